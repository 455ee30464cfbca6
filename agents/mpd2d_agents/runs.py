"""The settings of a training run, as its run.json has them. Reading them needs no torch."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from mpd2d_env.errors import InputError
from mpd2d_env.migrations import migrated_run
from mpd2d_env.readers.documents import read_document
from mpd2d_env.readers.inputs import inputs_of

FORMAT, RUN = "mpd2d-training/2", "run.json"
BUDGETS = ("imitation_steps", "self_imitation_steps", "steps")
EPISODE_FILES = ("trace", "layout")  # The episodes themselves come from the files that these parameters name.
MOST_MARKS = 32  # of the networks of one layout, in an agent's card
_OF_ONE_RUN = ("format", "seed", "validations", "validation_episodes", "start_from", "start", "notes")


def read_run(folder: Path) -> dict[str, Any] | None:
    """Return the settings of the run in a folder, or None if it holds none."""
    if not (folder / RUN).is_file():
        return None
    if (run := migrated_run(read_document(folder / RUN))).get("format") != FORMAT:
        raise InputError(f"{folder / RUN}: format: this release reads {FORMAT!r}, got {run.get('format')!r}")
    return run


def data_marks(config: Any) -> list[str]:
    """Return the sorted hashes of a cell's trace or of each of its networks, whatever file held them."""
    if getattr(config, "has_arrays", False):
        networks = inputs_of(config)["mean_gains"]
        return sorted(hashlib.sha256(each.astype(np.float32, "C")).hexdigest()[:16] for each in networks)
    if getattr(config, "trace", None):
        from mpd2d_env.readers.traces.reading import read_trace  # The readers are slow to import.

        trace = read_trace(config)
        return [hashlib.sha256(trace.time_s.tobytes() + trace.bounds.tobytes()).hexdigest()[:16]]
    return []


def why_unfinished(folder: Path) -> str | None:
    """Return the sentence that says how far the run in a folder has come, unless it is finished."""
    if (run := read_run(folder)) is None:
        return None
    done = read_document(card).get("steps") if (card := folder / "agent.json").is_file() else 0
    whole = sum(run.get(name, 0) for name in BUDGETS)
    is_short = isinstance(done, int) and done < whole
    return f"{folder} has had only {done:,} of its {whole:,} steps of training" if is_short else None


def check_alike(folders: list[Path]) -> None:
    """Refuse to pool runs as one agent unless all are finished, and differ in nothing but their seeds."""
    runs = {folder: run for folder in folders if (run := read_run(folder))}
    runs = {folder: run | {"a start_from": bool(run.get("start_from"))} for folder, run in runs.items()}
    for cause in filter(None, map(why_unfinished, runs)):
        raise InputError(f"{cause}; finish it with the command that began it, or name the other runs")
    for (one, first), (two, second) in zip(runs.items(), list(runs.items())[1:], strict=False):
        for name in (name for name in first | second if name not in _OF_ONE_RUN):
            if first.get(name) != second.get(name):
                raise InputError(
                    f"{one} has {name} = {first.get(name)!r} and {two} has {second.get(name)!r}, so they are "
                    "not runs of one agent; give each a label of its own"
                )
