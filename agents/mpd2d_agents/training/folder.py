"""The folder of a training run: its settings, its checkpoint, its progress and its curves."""

import csv
import hashlib
import io
import json
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from filelock import FileLock, Timeout
from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.record_writer import RecordWriter

from mpd2d_agents import storage
from mpd2d_agents.runs import FORMAT, RUN, read_run
from mpd2d_agents.training.stage import Stage
from mpd2d_env.atomic import write_atomically
from mpd2d_env.errors import InputError
from mpd2d_env.migrations import migrated_weights

_LOCK, _CHECKPOINT = ".lock", "checkpoint.safetensors"
Row = dict[str, Any]


@contextmanager
def claimed(path: Path, identity: dict[str, Any], notes: Sequence[str] = ()) -> Iterator["RunFolder"]:
    """Lock the folder for this run alone. It must be new or empty, or hold the same run."""
    identity = json.loads(json.dumps(identity))
    _check(path, identity)
    path.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(path / _LOCK).acquire(blocking=False)
    except Timeout:
        raise InputError(f"{path}: another run is training in this folder now") from None
    with lock:
        _check(path, identity)
        if not (path / RUN).exists():
            run = {"format": FORMAT} | identity | ({"notes": notes} if notes else {})
            write_atomically(path / RUN, json.dumps(run, indent=2) + "\n")
        for draft in path.glob(".draft-*"):  # A run that was killed leaves these behind.
            draft.unlink()
        yield RunFolder(path)


def _check(path: Path, identity: dict[str, Any]) -> None:
    if (found := read_run(path)) is None:
        if path.exists() and (not path.is_dir() or any(entry.name[0] != "." for entry in path.iterdir())):
            raise InputError(f"{path}: holds something other than a training run; give another --out")
        return
    for name in identity:
        if found.get(name) != identity[name]:
            raise InputError(
                f"{path}: holds another run, with {name} = {found.get(name)!r} and not {identity[name]!r}; "
                "give another --out"
            )


@dataclass(frozen=True)
class RunFolder:
    path: Path

    def save_checkpoint(self, stages: Sequence[Stage], rounds: int, history: list[Row]) -> None:
        """Save the networks, the optimisers and the run's progress in one file, so that they always agree."""
        tensors: storage.Weights = {}
        for stage in stages:
            weights = stage.module.state_dict()
            tensors |= {f"{stage.name}/weights/{key}": value for key, value in weights.items()}
            for number, optimiser in enumerate(stage.optimisers):
                for index, state in optimiser.state_dict()["state"].items():
                    tensors |= {f"{stage.name}/{number}/{index}/{key}": value for key, value in state.items()}
        notes = json.dumps({"rounds": rounds, "history": history, "sha256": _digest(tensors)})
        tensors["notes"] = torch.tensor(list(notes.encode()), dtype=torch.uint8)
        write_atomically(self.path / _CHECKPOINT, storage.as_bytes(tensors))

    def load_checkpoint(self, stages: Sequence[Stage], policy: str) -> tuple[int, list[Row]]:
        """Put the stages back as they were, and return the rounds done and the validations so far."""
        path = self.path / _CHECKPOINT
        if not path.exists():
            return 0, []
        try:
            tensors = storage.from_bytes(path.read_bytes(), path)
            notes = json.loads(tensors.pop("notes").numpy().tobytes())
            if notes["sha256"] != _digest(tensors):
                raise ValueError
        except (KeyError, ValueError):
            raise InputError(f"{path}: is damaged; delete it to train from the start") from None
        tensors = migrated_weights(policy, {}, tensors)[1]
        for stage in stages:
            storage.fill(stage.module, _under(f"{stage.name}/weights/", tensors), path)
            for number, optimiser in enumerate(stage.optimisers):
                state: dict[int, storage.Weights] = {}
                for name, value in _under(f"{stage.name}/{number}/", tensors).items():
                    index, key = name.split("/")
                    state.setdefault(int(index), {})[key] = value.clone()
                optimiser.load_state_dict(optimiser.state_dict() | {"state": state})
        return notes["rounds"], notes["history"]

    def write_progress(self, history: list[Row]) -> None:
        writer = csv.DictWriter(text := io.StringIO(), list(history[0] | history[-1]), lineterminator="\n")
        writer.writeheader()
        for row in history:
            writer.writerow({k: "" if isinstance(v, float) and math.isnan(v) else v for k, v in row.items()})
        write_atomically(self.path / "progress.csv", text.getvalue())


def _under(prefix: str, tensors: storage.Weights) -> storage.Weights:
    return {name.removeprefix(prefix): value for name, value in tensors.items() if name.startswith(prefix)}


def _digest(tensors: storage.Weights) -> str:
    return hashlib.sha256(storage.as_bytes(tensors)).hexdigest()


class Curves:
    """A new file of TensorBoard's events, which replaces what earlier files have from `first_step` on.

    torch's `SummaryWriter` writes from a thread, which a full disk ends with a traceback that names no file.
    """

    def __init__(self, folder: Path, first_step: int) -> None:
        folder.mkdir(exist_ok=True)
        self._path = folder / f"events.out.tfevents.{time.time():.6f}.mpd2d"
        self._append(file_version="brain.Event:2")
        self._append(step=first_step, session_log=SessionLog(status=SessionLog.START))

    def log(self, group: str, metrics: dict[str, float], steps: int) -> None:
        """Add a point to the curve of each metric that exists."""
        known = {name: value for name, value in metrics.items() if math.isfinite(value)}
        values = [Summary.Value(tag=f"{group}/{name}", simple_value=value) for name, value in known.items()]
        self._append(step=steps, summary=Summary(value=values))

    def _append(self, **fields: object) -> None:
        try:
            with self._path.open("ab") as file:
                RecordWriter(file).write(Event(wall_time=time.time(), **fields).SerializeToString())
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self._path)) from error
