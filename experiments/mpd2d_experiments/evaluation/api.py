"""The Python interface to evaluations: `evaluate` plays one, and `load_evaluation` reads one."""

import functools
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from mpd2d_env.atomic import write_atomically
from mpd2d_env.errors import InputError
from mpd2d_env.tasks import Env
from mpd2d_experiments.evaluation.agent_specs import Agents
from mpd2d_experiments.evaluation.episode import check_result
from mpd2d_experiments.evaluation.experiment import Experiment
from mpd2d_experiments.evaluation.results import Results, results_of
from mpd2d_experiments.options import DEFAULT_ENV, EPISODES, TIME_LIMIT_S
from mpd2d_experiments.report.outputs import Outputs
from mpd2d_experiments.report.terminal import as_text
from mpd2d_experiments.report.text import write_csv
from mpd2d_experiments.report.wording import footnotes, standings_of, verdict
from mpd2d_experiments.running.folder import Folder, Report, folder_or_scratch, opened, stored
from mpd2d_experiments.running.tasks import Runner


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """The tables of an evaluation, which start with any swept parameters. Printing it gives the answer."""

    summary: pd.DataFrame
    """A row per agent: means over the episodes, with 95% intervals."""
    episodes: pd.DataFrame
    """A row per agent and episode."""
    intervals: pd.DataFrame
    """A row per agent, episode and interval."""
    differences: pd.DataFrame
    """A row per agent and metric: the paired difference from the reference agent."""
    flow_rates: pd.DataFrame
    """A histogram per agent of the flows' delivered rates."""
    failures: list[str]
    """A line for each episode that failed."""
    folder: Path | None
    missing: list[str] = field(default_factory=list)
    """A line for each episode that an unfinished folder lacks. `summary` then counts them under `missing`."""
    users: pd.DataFrame = field(default_factory=pd.DataFrame)
    """A row per agent, episode and user: what it got, consumed and relayed, and with traffic what it lost."""
    sites: pd.DataFrame = field(default_factory=pd.DataFrame)
    """With several sites, a row per agent, episode and site: its users, handovers and throughput."""
    ledgers: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Every further table of the environment's family by name, `flow_rates`, `users` and `sites` among them.
    """
    notes: list[str] = field(default_factory=list)
    """A line for each note on how an input or an agent was taken."""
    _results: Results | None = None

    def show(self, everything: bool = False) -> None:
        """Print the ranked table and the verdict as the command does, and with `everything` every metric."""
        if self._results:
            self._results.show(everything)

    def __repr__(self) -> str:
        return as_text(functools.partial(self._results.show, False)) if self._results else repr(self.summary)


def evaluate(
    agents: Agents | None = None,
    env: Env = DEFAULT_ENV,
    *,
    episodes: int = EPISODES,
    seed: int = 0,
    parameters: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    optimum_every: int | None = None,
    time_limit_s: float | None = TIME_LIMIT_S,
    out: str | Path | None = None,
    gif: Sequence[str] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    allow_pickle: bool = False,
    progress: bool = False,
    reference: str | None = None,
    charts: Sequence[str] = (),
    latex: bool = False,
    on_training_data: bool = False,
    metric: str | None = None,
) -> Evaluation:
    """Play every agent on the cells of the seeds `seed`, `seed + 1`, ...

    Args:
        agents: Names, paths, agent objects or SB3 models; as a mapping, under labels of your choice. A list
            under one label is several training runs of one agent.
        env: The id of the environment. For your own task, that is its registered id or a function that makes
            it.
        episodes: How many episodes each agent plays in each setting of the sweep.
        seed: The seed of the first episode.
        parameters: Keywords of `gym.make`.
        sweep: Lists of values by parameter. Every combination is evaluated. With traffic, `load` is a
            factor on the loads of all three kinds of flow.
        optimum_every: Solve for the optimum on one interval in so many; 0 for never. The default is 5, or
            with traffic 0.
        time_limit_s: For each exact solve; None for no limit.
        out: A folder for the tables and the report, from which an interrupted call resumes.
        gif: Agents whose first episode is saved in `out` as an animation.
        jobs: Local processes: one per core by default. With 0 the episodes run in this process.
        scheduler: The address of a Dask scheduler, instead of local processes.
        allow_pickle: Whether zips of Stable-Baselines3 are loaded, which can run code.
        progress: Whether progress is shown on standard error.
        reference: The label of the agent from which differences are taken.
        charts: The formats, of `pdf` and `svg`, in which every chart is saved in `out` for a paper.
        latex: Whether the ranked summary is saved in `out` as a table for LaTeX.
        on_training_data: Whether an agent that `mpd2d train` made may be evaluated on the trace or the file
            of networks that it was trained on.
        metric: The column or key of `info` that ranks the agents, with `:min` or `:max` for its direction.
            With a reward of your own the default is `return`.

    Returns:
        The tables. An episode that fails is warned about and listed in their `failures`; the others go on.
    """
    runner, outputs = Runner(jobs, scheduler, progress), Outputs.of(gif, charts, latex)
    outputs.check_folder(out)
    experiment = Experiment.of(
        agents, env, parameters or {}, sweep or {}, optimum_every, allow_pickle, on_training_data,
        episodes=episodes, seed=seed, time_limit_s=time_limit_s, reference=reference,
    )  # fmt: skip
    with folder_or_scratch(out) as path:
        results = run_evaluation(experiment, runner, path, outputs if out is not None else None, metric)
    warn_of("failed", results.gaps.failures)
    return _evaluation(results, None if out is None else path)


def load_evaluation(folder: str | Path) -> Evaluation:
    """Return the evaluation that this or any earlier release stored in `folder`, finished or not.

    Nothing is played or written, and no agent, model or trace is needed. Episodes that failed or are missing
    are warned about, and listed in the result's `failures` and `missing`.

    Args:
        folder: The folder that `evaluate` was given as `out`, or that `mpd2d evaluate` named.

    Returns:
        The tables that `evaluate` returned, as far as their episodes are stored.
    """
    source = stored(folder)
    if (command := source.manifest["experiment"].get("command")) in ("rank", "paper", "leaderboard"):
        raise InputError(f"{source.path}: mpd2d {command} made this folder; rebuild_report gives its tables")
    results = results_of(source)
    failures, missing, notes = results.gaps
    warn_of("failed", failures)
    warn_of("are missing", missing)
    for note in notes:
        warnings.warn(note, RuntimeWarning, stacklevel=2)
    return _evaluation(results, source.path)


def run_evaluation(
    experiment: Experiment, runner: Runner, path: Path, outputs: Outputs | None, metric: str | None = None
) -> Results:
    """Play what the folder lacks. Unless `outputs` is None, write the tables and the report too."""
    (outputs or Outputs()).check(experiment.labels)
    experiment.check_metric(metric or "")
    check = functools.partial(check_result, experiment.study)
    with opened(path, experiment.description(), check, experiment.results_to_keep) as folder:
        experiment.complete(replace(runner, head_start=experiment.study.head_start), folder)
        folder.choose("metric", None)
        results = results_of(folder, metric=metric)
        folder.choose("metric", metric)
        for line in _write(results, path, outputs) if outputs is not None else ():
            warnings.warn(f"left out {line}", RuntimeWarning, stacklevel=3)
    return results


def rebuild_evaluation(
    folder: Folder, path: Path, outputs: Outputs, reference: str | None, metric: str | None
) -> Report:
    results = results_of(folder, reference, metric)
    outputs.check(results.description.labels)
    return Report(results.tables.by_name(), *results.gaps, _write(results, path, outputs), show=results.show)


def _write(results: Results, path: Path, outputs: Outputs) -> list[str]:
    """Write the tables and the report into the folder `path`. Return what had to be left out, and why."""
    from mpd2d_experiments.evaluation.page import publish  # Matplotlib is slow to import.

    own = results.description
    for name, table in results.tables.by_name().items():
        write_csv(table, path / f"{name}.csv")
    if outputs.latex:
        parts = []
        for swept, tables in zip(own.settings, results.by_setting, strict=True):
            caption = f"{own.title(swept)}: means with 95% intervals, over {own.episodes} episodes."
            notes = [caption, *verdict(tables), *footnotes(tables)]
            parts.append(standings_of(tables, own.reference).as_latex(notes))
        write_atomically(path / "summary.tex", "\n".join(parts))
    return publish(results, path, outputs)


def _evaluation(results: Results, path: Path | None) -> Evaluation:
    tables, gaps, notes = results.tables, results.gaps, list(results.description.notes)
    named = {name: tables.ledgers.get(name, pd.DataFrame()) for name in ("flow_rates", "users", "sites")}
    return Evaluation(
        tables.summary, tables.episodes, tables.intervals, tables.differences, failures=gaps.failures,
        folder=path, missing=gaps.missing, ledgers=tables.ledgers, notes=notes, _results=results, **named,
    )  # fmt: skip


def warn_of(fate: str, episodes: list[str]) -> None:
    if episodes:
        warnings.warn(f"{len(episodes)} episodes {fate}, first {episodes[0]}", RuntimeWarning, stacklevel=3)
