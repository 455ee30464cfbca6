"""This module plans and loads the runs behind the figures and claims.

Figures and claims are functions of a `Runs`, and say what they need only by asking for it. Calling them
first on a `Survey`, which notes the questions, gives the tasks.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from pydantic import StrictFloat, TypeAdapter

from mpd2d_env.arrays import Floats
from mpd2d_experiments.engine.identity import fingerprint
from mpd2d_experiments.engine.tasks import Task
from mpd2d_experiments.paper.trials import RING_USERS, Batch, Trial

_BATCH = TypeAdapter(dict[str, list[list[StrictFloat | None]]])


class Runs(Protocol):
    def __call__(self, trial: Trial, metric: str, /) -> Floats:
        """Return a trial's metric with shape (runs, intervals), and NaN where there is no value.

        Row i of every trial has the same seed.
        """


class Survey:
    def __init__(self) -> None:
        self.trials: set[Trial] = set()

    def __call__(self, trial: Trial, metric: str, /) -> Floats:
        self.trials.add(trial)
        return np.ones((2, trial.parameter("n_intervals")))


@dataclass(frozen=True)
class Sampling:
    """A sampling says how many seeds a trial is played with, from which seed, and under what time limit."""

    runs: int
    seed: int
    time_limit_s: float | None

    def tasks_of(self, trial: Trial) -> list[Task]:
        """Split a trial's seeds into tasks that take some seconds each.

        Stored folders are read by these keys and sizes, so neither may change.
        """
        is_long = trial.parameter("n_intervals") > 1
        is_hard = trial.agent.startswith("milp") and (is_long or trial.parameter("n_users") > 60)
        size, runs = (2 if is_hard else 50 if is_long else 100), self.runs
        # The ring's symmetry makes every proof slow, and one network holds as many users as dozens of cells.
        if trial.is_network or (is_hard and trial.parameter("n_users") == RING_USERS):
            runs = max(2, runs // 5)
        seeds = range(self.seed, self.seed + runs)
        return [
            Task(
                f"{fingerprint(trial)}-{batch[0]}",
                f"{trial}, seeds {batch[0]} to {batch[-1]}",
                Batch(trial, batch, self.time_limit_s),
            )
            for batch in (seeds[start : start + size] for start in range(0, runs, size))
        ]

    def tasks(self, trials: Iterable[Trial]) -> list[Task]:
        """Return the tasks in order of hash, which mixes long and short ones and steadies the time left."""
        tasks = (task for trial in trials for task in self.tasks_of(trial))
        return sorted(tasks, key=lambda task: fingerprint(task.key))


def check_batch(result: Any) -> None:
    """Check that a stored batch has equally long rows for each metric, and as many rows for all."""
    metrics = _BATCH.validate_python(result).values()
    if len(set(map(len, metrics))) != 1 or any(len(set(map(len, rows))) != 1 for rows in metrics):
        raise ValueError("every metric should be a table with a row for each seed")


class UnmeasuredError(LookupError):
    """The release that played a trial did not store this metric of it."""


class StoredRuns:
    def __init__(self, sampling: Sampling, load: Callable[[str], Any]) -> None:
        self._sampling, self._load = sampling, load
        self._loaded: dict[Trial, dict[str, Floats]] = {}

    def __call__(self, trial: Trial, metric: str, /) -> Floats:
        if trial not in self._loaded:
            batches = [self._load(task.key) for task in self._sampling.tasks_of(trial)]
            self._loaded[trial] = {
                name: np.array([run for batch in batches for run in batch[name]], float)
                for name in batches[0]
                if all(name in batch for batch in batches)
            }
        if metric not in self._loaded[trial]:
            raise UnmeasuredError(f"the stored runs of {trial} lack {metric}")
        return self._loaded[trial][metric]
