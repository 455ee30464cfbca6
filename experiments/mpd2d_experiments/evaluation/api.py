"""`evaluate`, and the steps of it that the command shares."""

import tempfile
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from mpd2d_env.errors import InputError, unknown
from mpd2d_experiments.engine.folder import opened
from mpd2d_experiments.engine.running import Engine
from mpd2d_experiments.engine.tasks import record_failures
from mpd2d_experiments.evaluation import defaults
from mpd2d_experiments.evaluation.entrants import Agents, default_agents, entrants_of, has_milp
from mpd2d_experiments.evaluation.experiment import Experiment, settings_of
from mpd2d_experiments.evaluation.tables import Tables, joined, tables_of
from mpd2d_experiments.options import DEFAULT_ENV
from mpd2d_experiments.text import write_csv

NO_MILP = (
    'No optimum and no shares of it: install the milp extra with pip install ".[milp]" in the MPD2D checkout.'
)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The tables that docs/evaluation.md describes. In a sweep, each starts with the swept parameters."""

    summary: pd.DataFrame
    """A row per agent: means over the episodes, with 95% intervals."""
    episodes: pd.DataFrame = field(repr=False)
    """A row per agent and episode."""
    intervals: pd.DataFrame = field(repr=False)
    """A row per agent, episode and interval."""
    differences: pd.DataFrame = field(repr=False)
    """A row per agent and metric: the paired difference from DEMM, or without it from the first agent."""
    flow_rates: pd.DataFrame = field(repr=False)
    """A histogram per agent of the flows' delivered rates."""
    failures: list[str]
    """A line for each episode that failed."""
    folder: Path | None


def evaluate(
    agents: Agents | None = None,
    env: str = DEFAULT_ENV,
    *,
    episodes: int = defaults.EPISODES,
    seed: int = 0,
    parameters: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    optimum_every: int = defaults.OPTIMUM_EVERY,
    time_limit_s: float | None = defaults.TIME_LIMIT_S,
    out: str | Path | None = None,
    gif: Sequence[str] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    allow_pickle: bool = False,
    progress: bool = False,
) -> Evaluation:
    """Play every agent on the cells of the seeds `seed`, `seed + 1`, ...

    Args:
        agents: Names, paths, agent objects or SB3 models; as a mapping, under labels of your choice.
        parameters: Keywords of `gym.make`.
        sweep: Lists of values by parameter. Every combination is evaluated.
        optimum_every: Solve for the optimum on one interval in so many; 0 for never.
        time_limit_s: For each MILP solve; None for no limit.
        out: A folder for the tables and the report, from which an interrupted call resumes.
        gif: Agents whose first episode is saved in `out` as an animation.
        jobs: Local processes: one per core by default. With 0 the episodes run in this process.
        scheduler: The address of a Dask scheduler, instead of local processes.

    An episode that fails is warned about and listed in the result's `failures`; the others go on.
    """
    engine = Engine(jobs, scheduler, progress)
    settings = settings_of(env, parameters or {}, sweep or {})
    entrants = entrants_of(default_agents() if agents is None else agents, allow_pickle)
    if optimum_every and not has_milp():
        warnings.warn(NO_MILP, stacklevel=2)
        optimum_every = 0
    experiment = Experiment(
        env, settings, entrants, episodes, seed, optimum_every, time_limit_s, allow_pickle
    )
    if out is None:
        if gif:
            raise InputError("gif: animations are saved in a folder, so give out as well")
        with tempfile.TemporaryDirectory(prefix="mpd2d-") as scratch:
            evaluation = replace(conduct(experiment, engine, Path(scratch), publishes=False)[0], folder=None)
    else:
        evaluation, _ = conduct(experiment, engine, Path(out), [gif] if isinstance(gif, str) else gif)
    if failures := evaluation.failures:
        warnings.warn(f"{len(failures)} episodes failed, first {failures[0]}", RuntimeWarning, stacklevel=2)
    return evaluation


def conduct(
    experiment: Experiment, engine: Engine, path: Path, gif: Sequence[str] = (), publishes: bool = True
) -> tuple[Evaluation, list[Tables]]:
    """Play what the folder lacks and write the outputs. Also returns each setting's own tables."""
    for label in set(gif) - set(experiment.labels):
        raise unknown("agent for a GIF", label, experiment.labels)
    tasks = experiment.tasks()
    with opened(path, experiment.description()) as folder:
        failed = engine.complete(list(tasks.values()), folder)
        failures = record_failures(tasks.values(), failed, path)
        by_setting = []
        for s in range(len(experiment.settings)):
            keys = {
                (label, episode): tasks[s, a, episode].key
                for a, label in enumerate(experiment.labels)
                for episode in range(experiment.episodes)
            }
            results = {
                at: failed[key].cause if key in failed else folder.load(key) for at, key in keys.items()
            }
            by_setting.append(tables_of(experiment, results))
        tables = joined(experiment.settings, by_setting)
        if publishes:
            from mpd2d_experiments.evaluation.report import publish  # matplotlib is slow to import

            for name, table in tables._asdict().items():
                write_csv(table, path / f"{name}.csv")
            firsts = {label: results[label, 0] for label in experiment.labels}  # of the last setting
            films = {label: first["frames"] for label, first in firsts.items() if isinstance(first, dict)}
            publish(folder, experiment, by_setting, films, failures, gif)
    return Evaluation(*tables, failures, path), by_setting
