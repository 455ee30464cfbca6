"""What an agent's name stands for, found without importing torch or opening a file."""

import re
from pathlib import Path, PureWindowsPath
from typing import Literal, NamedTuple

from mpd2d_agents.shipped import FAMILY_OF, SHIPPED, WEIGHTS
from mpd2d_baselines.families import BUILT_IN
from mpd2d_env.errors import InputError, unknown
from mpd2d_env.families import FAMILIES, Family
from mpd2d_env.migrations import migrated_card
from mpd2d_env.readers.documents import read_document
from mpd2d_env.registration import MODE_SELECTION
from mpd2d_env.settings.parameters import OBJECT_NAME

_DRIVE = re.compile(r"[A-Za-z]:(?=[\\/])")


class Trained(NamedTuple):
    """A trained agent's file or folder, and the `:OPTION=VALUE` words after its name."""

    path: Path
    options: dict[str, str]

    def files(self) -> list[Path]:
        """Return the paths of the files that hold the agent."""
        stem = self.path / "agent" if self.path.is_dir() else self.path
        suffixes = (".zip",) if stem.suffix == ".zip" else (".json", ".safetensors")
        return [path for path in map(stem.with_suffix, suffixes) if path.is_file()]


def kind_of(name: str, family: Family = MODE_SELECTION) -> Literal["baseline", "trained", "imported"]:
    """Return whether a name is that of a baseline, of a trained agent, or a user's `module:object`."""
    head, baselines = _parts(name)[0], BUILT_IN[family].names
    is_built_in = head in baselines or head in SHIPPED
    if is_built_in and OBJECT_NAME.fullmatch(name) and (file := Path(f"{head}.py")).is_file():
        raise InputError(f"agent: {head} is both a built-in agent and your module {file}; rename the module")
    if head in baselines:
        return "baseline"
    if head in SHIPPED or _exists(name):
        return "trained"
    if OBJECT_NAME.fullmatch(name):
        return "imported"
    if _exists(head):
        return "trained"
    if Path(head).suffix or len(PureWindowsPath(head).parts) > 1:  # A Windows path reads both kinds of slash.
        raise InputError(f"agent: there is no file or folder '{head}'")
    for other in (each for each, own in BUILT_IN.items() if head in own.names):
        raise _of_another(head, other, family)
    shipped = [own for own in SHIPPED if FAMILY_OF[own] is family]
    raise unknown("agent", name, [*baselines, *shipped, "the path of a trained agent", "module:callable"])


def check_family(name: str, family: Family) -> None:
    """Refuse a trained agent whose card says that it was made for another family of environments."""
    card = next((path for path in locate(name).files() if path.suffix == ".json"), None)
    own = FAMILIES.get(str(migrated_card(read_document(card)).get("env")), family) if card else family
    if own is not family:
        raise _of_another(name, own, family)


def _of_another(name: str, own: Family, family: Family) -> InputError:
    return InputError(
        f"agent: {name} is made for {own.name}, as in {next(iter(own.ids))}, and this environment is one of "
        f"{family.name}"
    )


def locate(name: str) -> Trained:
    """Return the shipped or saved agent that a name stands for."""
    parts = _parts(name)
    options: dict[str, str] = {}
    while (start := ":".join(parts)) not in SHIPPED and not _exists(start):
        if len(parts) == 1:
            raise InputError(f"agent: '{start}' is none of {', '.join(SHIPPED)}, nor a file or folder")
        option, equals, value = (word := parts.pop()).partition("=")
        if not equals or option in options:
            raise InputError(
                f"agent: options should be OPTION=VALUE, each once, as in gnn:samples=1; got {word!r}"
            )
        options[option] = value
    return Trained(WEIGHTS / f"{start}.json" if start in SHIPPED else Path(start).expanduser(), options)


def split_options(name: str) -> tuple[str, str]:
    """Return a name's start, which may be a path, and the rest from its first colon on."""
    return (head := _parts(name)[0]), name.removeprefix(head)


def folder_of_seed(out: Path, seed: int) -> Path:
    """Return where `mpd2d train --seeds` keeps one of its runs."""
    return out / f"seed-{seed}"


def runs_in(folder: Path) -> list[Path]:
    """Return the runs of `mpd2d train --seeds` in a folder, in the order of their seeds."""
    if (folder / "agent.json").exists():
        return []
    runs = {file.parent for name in ("run.json", "agent.json") for file in folder.glob(f"seed-*/{name}")}
    return sorted(runs, key=lambda run: (len(run.name), run.name))


def name_of(path: Path) -> str:
    """Return the name that stands for this file or folder, even if a built-in agent has the same name."""
    taken = [*SHIPPED, *(name for own in BUILT_IN.values() for name in own.names)]
    return f"./{path}" if _parts(str(path))[0] in taken else str(path)


def _parts(name: str) -> list[str]:
    """Split a name at its colons, apart from the colon of a Windows drive."""
    drive = name[:2] if _DRIVE.match(name) else ""
    first, *rest = name.removeprefix(drive).split(":")
    return [drive + first, *rest]


def _exists(name: str) -> bool:
    try:
        return bool(name) and Path(name).expanduser().exists()
    except (OSError, RuntimeError):  # The name is too long, or it names the home of an unknown user.
        return False
