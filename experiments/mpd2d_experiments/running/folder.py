"""The folder of an experiment, which records what made it and holds the result of every finished task."""

import contextlib
import functools
import json
import os
import re
import reprlib
import shlex
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import filelock
from pydantic import BaseModel

from mpd2d_env.atomic import write_atomically
from mpd2d_env.errors import InputError
from mpd2d_env.migrations import migrated_experiment
from mpd2d_env.readers.documents import read_document
from mpd2d_env.settings.base import validated
from mpd2d_experiments.running.identity import code_digest, fingerprint, versions

if TYPE_CHECKING:
    import pandas as pd

FORMAT, RESULT_FORMAT = "mpd2d-experiment/1", "mpd2d-result/1"
BUNDLE_FORMAT, BUNDLE = "mpd2d-results/1", "from-"  # Such a file has the results of several tasks.
MANIFEST, LOCK, RESULTS, DRAFTS = "experiment.json", ".lock", "tasks", ".draft-*"
_ADVICE = "choose another folder, or delete this one"

Check = Callable[[Any], None]  # raises ValueError for a result that lacks the shape of its kind
FAILURES = "failures.txt"
PARTIAL = "<!-- This page shows a part of its experiment. -->"  # so it never takes the place of a whole one
Model = TypeVar("Model", bound=BaseModel)


@dataclass(frozen=True)
class Folder:
    """An experiment's folder. Get one from `opened` to add results, or from `stored` to read them."""

    path: Path
    manifest: dict[str, Any]
    check: Check | None = None

    def described_as(self, model: type[Model]) -> Model:
        """Return what the manifest says of the experiment, checked against `model`."""
        try:
            return validated(model, migrated_experiment(self.manifest["experiment"]), "key")
        except InputError as error:
            raise InputError(f"{self.path / MANIFEST}: it is damaged: {error}") from None

    def save(self, results: Mapping[str, Any]) -> None:
        """Write the results of tasks, by their keys, into one file."""
        for key, result in list(results.items())[:1]:
            bundle = {"format": BUNDLE_FORMAT, "experiment": self.manifest["fingerprint"], "results": results}
            single = self._stamp(key) | {"result": result}
            name, content = (f"{BUNDLE}{key}-{len(results)}", bundle) if len(results) > 1 else (key, single)
            write_atomically(self._file(name), json.dumps(content, separators=(",", ":")))

    @functools.cached_property
    def _bundled(self) -> dict[str, Any]:
        """The results in the files of several tasks, as they were when this was first read."""
        results: dict[str, Any] = {}
        for file in sorted((self.path / RESULTS).glob(f"{BUNDLE}*.json"), key=os.path.getmtime):
            with contextlib.suppress(ValueError, RecursionError, LookupError, TypeError, IsADirectoryError):
                content = json.loads(file.read_bytes())
                stamp = content["format"], content["experiment"]
                if stamp == (BUNDLE_FORMAT, self.manifest["fingerprint"]):
                    results |= content["results"]
        return results

    def load(self, key: str) -> tuple[Any, str]:
        """Return a task's result or None, and what is wrong with its file, which is empty if nothing is."""
        if (bundled := self._bundled.get(key)) and self._is_sound(bundled):
            return bundled, ""
        name = f"{RESULTS}/{key}.json"
        try:
            content = json.loads(self._file(key).read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            return None, ""
        except (ValueError, RecursionError, IsADirectoryError):
            content = None
        if isinstance(content, dict) and content.get("result") is not None:
            refuse_later(self._file(key), content.get("format"), RESULT_FORMAT)
            if not content.items() >= self._stamp(key).items():
                return None, f"{name} belongs to another task or experiment"
            if self._is_sound(content["result"]):
                return content["result"], ""
        return None, f"{name} is damaged"

    def _is_sound(self, result: Any) -> bool:
        with contextlib.suppress(ValueError):
            if self.check:
                self.check(result)
            return True
        return False

    def choose(self, name: str, value: str | None) -> None:
        """Remember a choice that changes no result, such as the metric, for later reports."""
        if value:
            write_atomically(self.path / f"{name}.txt", f"{value}\n")
        else:
            (self.path / f"{name}.txt").unlink(missing_ok=True)

    def chosen(self, name: str) -> str:
        file = self.path / f"{name}.txt"
        return file.read_text("utf-8", "replace").rstrip("\r\n") if file.is_file() else ""

    def _stamp(self, key: str) -> dict[str, str]:
        return {"format": RESULT_FORMAT, "experiment": self.manifest["fingerprint"], "key": key}

    def _file(self, key: str) -> Path:
        return self.path / RESULTS / f"{key}.json"


class Gaps(NamedTuple):
    """What a folder lacks, in lines for people to read."""

    failures: list[str]
    missing: list[str]  # tasks that have neither a result nor a recorded failure
    notes: list[str]


class TaskResults:
    """Reads the results of tasks, given their `labels` by key, and remembers those that have none."""

    def __init__(self, folder: Folder, labels: Mapping[str, str], check: Check) -> None:
        self._folder, self._labels = replace(folder, check=check), labels
        self._faults: dict[str, str] = {}
        self._causes: dict[str, str] = {}
        keys = {" ".join(label.split()): key for key, label in labels.items()}
        with contextlib.suppress(FileNotFoundError):
            for line in (folder.path / FAILURES).read_text("utf-8-sig", "replace").split("\n"):
                for colon in re.finditer(": ", line):  # Both a label and a cause can hold colons.
                    if key := keys.get(" ".join(line[: colon.start()].split())):
                        self._causes[key] = line[colon.end() :]
                        break

    def __call__(self, key: str) -> Any:
        """Return a task's result, or else the cause of its failure as text, or None if it is missing."""
        result, fault = self._folder.load(key)
        if result is None:
            self._faults[key] = fault
        return self._causes.get(key) if result is None and not fault else result

    def gaps(self) -> Gaps:
        """List the failed and the missing tasks among those that were asked for."""
        gaps, manifest = Gaps([], [], []), self._folder.manifest
        if fingerprint(manifest["experiment"]) != manifest["fingerprint"]:
            gaps.notes.append(
                f"{MANIFEST} was edited after the run began, so it may not describe the stored results."
            )
        for key in filter(self._faults.__contains__, self._labels):
            label, fault = self._labels[key], self._faults[key]
            if key in self._causes and not fault:
                gaps.failures.append(f"{label}: {self._causes[key]}")
            else:
                gaps.missing.append(f"{label}: {fault}" if fault else label)
        return gaps


@dataclass(frozen=True, eq=False)
class Report:
    """What `rebuild_report` made of a folder."""

    tables: "dict[str, pd.DataFrame]" = field(repr=False)
    """The tables by name, such as `summary` of an evaluation or `figure-2a` of the paper."""
    failures: list[str]
    """A line for each task that failed."""
    missing: list[str]
    """A line for each task that has neither a usable result nor a recorded failure."""
    notes: list[str]
    """Whatever else a reader of the results should know."""
    left_out: list[str] = field(default_factory=list)
    """A line for each output that could not be rebuilt, with the reason."""
    written: list[Path] = field(default_factory=list)
    """The files that were written."""
    show: Callable[..., None] = field(default=lambda everything=False: None, repr=False)
    """Prints the answer as the command does, and with `everything=True` every table of an evaluation."""


def default_path(name: str, experiment: dict[str, Any]) -> Path:
    """Return a path that depends only on the name and the experiment, so that a repeated command resumes."""
    return Path("results", f"{name}-{fingerprint(experiment)[:8]}")


@contextmanager
def folder_or_scratch(out: str | Path | None) -> Iterator[Path]:
    """Give the folder that a user named, or else one that is deleted afterwards."""
    with tempfile.TemporaryDirectory(prefix="mpd2d-") if out is None else contextlib.nullcontext(out) as path:
        yield Path(path)


def stored(place: str | Path) -> Folder:
    """Open any experiment's folder for reading. That takes no lock, as every file there appears whole."""
    path = Path(place).expanduser()
    if path.name == MANIFEST and path.is_file():
        path = path.parent
    if not path.is_dir():
        fault = "should be an experiment's folder, and this is a file" if path.exists() else "no such folder"
        raise InputError(f"{path}: {fault}")
    if not (path / MANIFEST).exists():
        near = [*sorted(path.glob(f"*/{MANIFEST}"))[:5], *filter(Path.exists, [path.parent / MANIFEST])]
        hint = f"; did you mean {' or '.join(str(found.parent) for found in near)}?" if near else ""
        raise InputError(
            f"{path}: it has no {MANIFEST}, so it is no folder of mpd2d evaluate, rank, paper or "
            f"leaderboard{hint}"
        )
    return Folder(path, _read_manifest(path / MANIFEST))


@contextmanager
def opened(
    path: Path,
    experiment: dict[str, Any],
    check: Check | None = None,
    results_to_keep: Callable[[Folder], list[str] | None] = lambda earlier: None,
) -> Iterator[Folder]:
    """Lock a folder that is new, empty, or this very experiment's. Any other is refused untouched.

    A folder whose failures the user has mended becomes this experiment's, with its `results_to_keep`.
    """
    experiment = json.loads(json.dumps(experiment))
    earlier = None
    with contextlib.suppress(InputError):
        earlier = stored(path)
    kept = results_to_keep(earlier) if earlier else None
    if kept is None:
        _manifest_for(path, experiment)
    path.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(path / LOCK)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(f"{path}: another run is writing to this folder") from None
    try:
        if earlier and kept is not None:
            _take_over(earlier, experiment, kept)
        manifest = _manifest_for(path, experiment)  # again, now that nobody else can write it
        if versions() not in manifest["versions"]:
            manifest["versions"].append(versions())
            write_atomically(path / MANIFEST, json.dumps(manifest, indent=1) + "\n")
        for draft in (*path.glob(DRAFTS), *(path / RESULTS).glob(DRAFTS)):  # left by a kill
            draft.unlink()
        yield Folder(path, manifest, check)
    finally:
        lock.release()


def _take_over(earlier: Folder, experiment: dict[str, Any], kept: list[str]) -> None:
    """Stamp these results as another experiment's. The others then count as missing, and are played again."""
    manifest = earlier.manifest | {"fingerprint": fingerprint(experiment), "experiment": experiment}
    results = {key: result for key in kept if (result := earlier.load(key)[0]) is not None}
    Folder(earlier.path, manifest).save(results)
    write_atomically(earlier.path / MANIFEST, json.dumps(manifest, indent=1) + "\n")


def _manifest_for(path: Path, experiment: dict[str, Any]) -> dict[str, Any]:
    if path.exists() and not path.is_dir():
        raise InputError(f"{path}: the output should be a folder, and this is a file")
    if not (path / MANIFEST).exists():
        if path.exists() and any(not entry.name.startswith(".") for entry in path.iterdir()):
            raise InputError(f"{path}: it holds other files and no {MANIFEST}; choose a new or empty folder")
        identity = {"fingerprint": fingerprint(experiment), "experiment": experiment}
        return {"format": FORMAT, **identity, "versions": []}
    try:
        manifest = _read_manifest(path / MANIFEST)
    except InputError as error:
        raise InputError(f"{error}. For a new run, choose another folder") from None
    if difference := next(_differences(manifest["experiment"], experiment, ""), None):
        match manifest["experiment"]:
            case {"content": {"mpd2d": digest}} if digest != code_digest():
                raise InputError(
                    f"{path}: another release of MPD2D, or edited code, made this folder, so no run can add "
                    f"to it. `mpd2d report {shlex.quote(str(path))}` rebuilds its report from what is "
                    "stored. For a new run, choose another folder"
                )
        raise InputError(f"{path}: it holds a different experiment ({difference}); {_ADVICE}")
    return manifest


def _read_manifest(file: Path) -> dict[str, Any]:
    try:
        manifest = read_document(file)
    except InputError as error:
        raise InputError(f"{error}; it is damaged, or not an MPD2D experiment's") from None
    refuse_later(file, manifest.get("format"), FORMAT)
    match manifest:
        case {"format": version, "fingerprint": str(), "experiment": dict(), "versions": list()}:
            if version == FORMAT:
                return manifest
    raise InputError(f"{file}: it is damaged, or not an MPD2D experiment's")


def refuse_later(
    file: Path,
    version: object,
    ours: str,
    remedy: str = "upgrade MPD2D and open the folder with `mpd2d report`",
) -> None:
    """Raise an `InputError` if a file has a later version of the format `ours`."""
    kind, _, number = ours.partition("/")
    if (found := re.fullmatch(rf"{kind}/(\d{{1,9}})", str(version))) and int(found[1]) > int(number):
        raise InputError(
            f"{file}: this release reads {ours!r}, got {version!r}; a later release wrote it, so {remedy}"
        )


def _differences(held: Any, wanted: Any, place: str) -> Iterator[str]:
    if isinstance(held, dict) and isinstance(wanted, dict):
        for name in wanted | held:
            yield from _differences(held.get(name), wanted.get(name), f"{place} {name}".strip())
    elif held != wanted:
        yield f"{place}: {reprlib.repr(held)} there, {reprlib.repr(wanted)} here"
