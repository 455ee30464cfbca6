"""An experiment's folder: what made it, and the result of every task that has ended."""

import json
import reprlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import filelock

from mpd2d_env.errors import InputError
from mpd2d_env.files.atomic import write_atomically
from mpd2d_experiments.engine.identity import fingerprint, versions

FORMAT, RESULT_FORMAT = "mpd2d-experiment/1", "mpd2d-result/1"
MANIFEST, LOCK, RESULTS, DRAFTS = "experiment.json", ".lock", "tasks", ".draft-*"
_ADVICE = "choose another folder, or delete this one"


class Folder:
    """Get one from `opened`."""

    def __init__(self, path: Path, manifest: dict[str, Any]) -> None:
        self.path, self.manifest = path, manifest
        self._stamp = {"format": RESULT_FORMAT, "experiment": manifest["fingerprint"]}

    def save(self, key: str, result: Any) -> None:
        content = json.dumps(self._stamp | {"key": key, "result": result}, separators=(",", ":"))
        write_atomically(self._file(key), content)

    def load(self, key: str) -> Any:
        """A task's result; None if it is missing, damaged or another's, and so has to be computed."""
        try:
            stored = json.loads(self._file(key).read_bytes())
            return stored["result"] if stored.items() >= (self._stamp | {"key": key}).items() else None
        except (FileNotFoundError, ValueError, AttributeError, KeyError):
            return None

    def _file(self, key: str) -> Path:
        return self.path / RESULTS / f"{key}.json"


def default_path(name: str, experiment: dict[str, Any]) -> Path:
    """The same for the same experiment, so that a command resumes, and another for any other."""
    return Path("results", f"{name}-{fingerprint(experiment)[:8]}")


@contextmanager
def opened(path: Path, experiment: dict[str, Any]) -> Iterator[Folder]:
    """Hold a folder that is new, empty, or this very experiment's. Any other is refused untouched."""
    experiment = json.loads(json.dumps(experiment))
    _manifest(path, experiment)
    path.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(path / LOCK)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(f"{path}: another run is writing to this folder") from None
    try:
        manifest = _manifest(path, experiment)  # again, now that nobody else can write it
        if versions() not in manifest["versions"]:
            manifest["versions"].append(versions())
            write_atomically(path / MANIFEST, json.dumps(manifest, indent=1) + "\n")
        for draft in (*path.glob(DRAFTS), *(path / RESULTS).glob(DRAFTS)):  # left by a kill
            draft.unlink()
        yield Folder(path, manifest)
    finally:
        lock.release()


def _manifest(path: Path, experiment: dict[str, Any]) -> dict[str, Any]:
    if path.exists() and not path.is_dir():
        raise InputError(f"{path}: the output should be a folder, and this is a file")
    if not (path / MANIFEST).exists():
        if path.exists() and any(not entry.name.startswith(".") for entry in path.iterdir()):
            raise InputError(f"{path}: it holds other files and no {MANIFEST}; choose a new or empty folder")
        identity = {"fingerprint": fingerprint(experiment), "experiment": experiment}
        return {"format": FORMAT, **identity, "versions": []}
    try:
        manifest = json.loads((path / MANIFEST).read_bytes())
    except (ValueError, RecursionError):
        manifest = None
    match manifest:
        case {"format": version} if version != FORMAT:
            raise InputError(f"{path / MANIFEST}: this release reads {FORMAT!r}, got {version!r}; {_ADVICE}")
        case {"format": _, "fingerprint": str(), "experiment": dict(held), "versions": list()}:
            if difference := next(_differences(held, experiment, ""), None):
                raise InputError(f"{path}: it holds a different experiment ({difference}); {_ADVICE}")
            return manifest
    raise InputError(f"{path / MANIFEST}: it is damaged, or not an MPD2D experiment's; {_ADVICE}")


def _differences(held: Any, wanted: Any, place: str) -> Iterator[str]:
    if isinstance(held, dict) and isinstance(wanted, dict):
        for name in wanted | held:
            yield from _differences(held.get(name), wanted.get(name), f"{place} {name}".strip())
    elif held != wanted:
        yield f"{place}: {reprlib.repr(held)} there, {reprlib.repr(wanted)} here"
