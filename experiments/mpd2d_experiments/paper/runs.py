"""The cells of the paper's section 6, and the runs of them behind the figures and claims.

Figures and claims are functions of a `Runs`, and say what they need only by asking for it. Calling them
first on a `Survey`, which notes the questions, gives the tasks.
"""

import functools
from collections.abc import Callable, Iterable
from typing import Any, Protocol

import numpy as np
from pydantic import BaseModel, Field, StrictFloat, TypeAdapter

from mpd2d_env.arrays import Floats
from mpd2d_env.settings.presets import ENVIRONMENTS
from mpd2d_experiments.paper.trials import RING_USERS, Batch, Trial
from mpd2d_experiments.running.identity import fingerprint
from mpd2d_experiments.running.tasks import Task

SMALL_SIZES = (15, 20, 25, 30, 35, 40)  # the numbers of users for which the paper solves exactly
SIZES = (15, 30, 40, 60, 80, 100, 120, 150)
BENCHMARKS = ("overlay", "underlay", "wifi", "cellular")
HALF_FLOWS: dict[str, Any] = {"downlink_share": 0.5, "uplink_share": 0.5}  # wherever FBD2D is compared
CARRIERS_MHZ = (800, 1800, 2600)
FLOW_POLICIES: dict[str, dict[str, Any]] = {
    "All D2D flows": {"d2d_flows": "all"},
    "Distance-based": {"d2d_flows": "by_distance"},
    "Probability 30%": {"d2d_flows": 0.3},
    "No D2D flows": {"d2d_flows": "none"},
    "D2D disabled": {"d2d_range_m": 0.0},
}


def first(agent: str, n_users: int, **parameters: Any) -> Trial:
    """Return a trial of one interval without history, in which z is plain network utility."""
    return Trial.of(agent, n_users=n_users, n_intervals=1, **parameters)


def network(agent: str, n_sites: int) -> Trial:
    """Return a trial of the first interval of `MPD2D-Sites-v0` with `n_sites`, at its users per site."""
    usual = ENVIRONMENTS["MPD2D-Sites-v0"]
    trial = first(agent, **usual | {"n_users": usual["n_users"] // usual["n_sites"] * n_sites, "n_sites": 1})
    return trial._replace(parameters=tuple(sorted((*trial.parameters, ("n_sites", n_sites)))))


def mobile(agent: str, **parameters: Any) -> Trial:
    return Trial.of(agent, n_users=35, **parameters)


def static(agent: str, **parameters: Any) -> Trial:
    return mobile(agent, speed_mps=0.0, **parameters)


def ring(agent: str, **parameters: Any) -> Trial:
    mobility = "mpd2d_experiments.paper.trials:ring"
    return Trial.of(agent, n_users=RING_USERS, mobility=mobility, neighbours="in_range", **parameters)


def churn(agent: str, **parameters: Any) -> Trial:
    return Trial.of(agent, **ENVIRONMENTS["MPD2D-Churn-v0"], **parameters)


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


class Sampling(BaseModel):
    """How many seeds a trial is played with, from which seed, and under what time limit."""

    runs: int = Field(ge=2, le=10_000)
    seed: int = Field(ge=0)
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
        tasks = []
        for batch in (seeds[start : start + size] for start in range(0, runs, size)):
            key, label = f"{fingerprint(trial)}-{batch[0]}", f"{trial}, seeds {batch[0]} to {batch[-1]}"
            tasks.append(Task(key, label, Batch(trial, batch, self.time_limit_s)))
        return tasks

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
    """The stored runs of a trial lack a metric."""


class StoredRuns:
    def __init__(self, sampling: Sampling, load: Callable[[str], Any]) -> None:
        self._sampling, self._load = sampling, functools.cache(load)
        self._loaded: dict[Trial, dict[str, Floats]] = {}

    def have(self, trials: Iterable[Trial]) -> bool:
        """Return whether every task of these trials has a result."""
        return all(isinstance(self._load(task.key), dict) for task in self._sampling.tasks(trials))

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
