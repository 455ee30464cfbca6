"""This module reads a list of agents, in which one label can stand for several training runs."""

import glob
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from mpd2d_agents.names import runs_in, split_options
from mpd2d_env.errors import InputError

Agents = str | Iterable[object] | Mapping[str, object]
_LABELLED = re.compile(r"([^:=/\\]+)=(.+)")


def runs_by_label(agents: Agents) -> dict[str, list[object]]:
    """Return each label with its runs.

    Several runs are a list in a mapping, a label that is repeated as `LABEL=AGENT`, a pattern with `*`, or a
    folder that `mpd2d train --seeds` made.
    """
    if isinstance(agents, str):
        agents = [name.strip() for name in agents.split(",") if name.strip()]
    labelled: dict[str, list[object]] = {}
    if isinstance(agents, Mapping):
        entries = [(str(label), own, False) for label, own in agents.items()]
    else:
        entries = list(map(_labelled, agents if isinstance(agents, Iterable) else [agents]))
    single = {label for label, _, can_repeat in entries if not can_repeat}
    for label, own, _ in entries:
        if label in labelled and label in single:
            raise InputError(f"agents: {label!r} is there twice; each needs a name of its own")
        runs = labelled.setdefault(label, [])
        runs += [run for each in (own if isinstance(own, list | tuple) else [own]) for run in _expanded(each)]
        names = [_identity(str(run)) for run in runs if isinstance(run, str | Path)]
        if not runs or len(set(names)) < len(names):
            raise InputError(f"agents: {label!r} should have at least one run, and each run once")
    if not labelled:
        raise InputError("agents: name at least one, as in demm,search")
    return labelled


def _labelled(agent: object) -> tuple[str, object, bool]:
    """Return the label, the agent, and whether the label was written out."""
    if (
        isinstance(agent, str)
        and (match := _LABELLED.fullmatch(agent))
        and not _paths(split_options(agent)[0])
    ):
        rest, folder = split_options(match[2].strip())[0], Path(split_options(agent)[0]).parts[0]
        if "=" in rest and not _paths(rest) and Path(rest).name == rest:
            raise InputError(
                f"agents: {agent!r} is no file or folder, and a label cannot have = : / \\ or a comma"
            )
        if _paths(rest) or not _paths(folder):  # Otherwise it is a mistyped path in a folder such as lr=0.1.
            return match[1].strip(), match[2].strip(), True
    name = str(agent) if isinstance(agent, str | Path) else getattr(agent, "__name__", type(agent).__name__)
    return name, agent, False


def _expanded(agent: object) -> list[object]:
    if not isinstance(agent, str | Path):
        return [agent]
    head, options = split_options(str(agent))
    paths = _paths(head)
    if "*" in head and not paths:
        raise InputError(f"agents: no file or folder matches '{head}'")
    # A saved agent is two files, and a pattern may match both.
    kept = [path for path in paths if path.suffix != ".safetensors" or path.with_suffix(".json") not in paths]
    runs = [f"{run}{options}" for path in kept for run in runs_in(path) or [path]]
    return [*runs] if "*" in head or (paths and runs_in(paths[0])) else [agent]


def _identity(name: str) -> str:
    """Return a text that is the same for all spellings of one saved agent."""
    head, options = split_options(name)
    for path in _paths(head):
        stem = path / "agent" if path.is_dir() else path.with_suffix("") if path.suffix != ".zip" else path
        return f"{stem.resolve()}{options}"
    return name


def _paths(pattern: str) -> list[Path]:
    """Return the files and folders that a name matches, in which only `*` is special."""
    escaped = "*".join(map(glob.escape, re.sub("^~(?=/)", lambda _: str(Path.home()), pattern).split("*")))
    return sorted(map(Path, glob.glob(escaped)))  # noqa: PTH207 (the pattern may be absolute)
