"""`evaluate` and `load_evaluation`, and the steps of them that the commands share."""

import functools
import itertools
import tempfile
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from mpd2d_agents.runs import EPISODE_FILES, data_marks
from mpd2d_env.errors import InputError, InputWarning, KnowledgeError, noting
from mpd2d_env.families import family_of
from mpd2d_experiments.engine.folder import opened, stored
from mpd2d_experiments.engine.running import Engine
from mpd2d_experiments.engine.tasks import record_failures
from mpd2d_experiments.evaluation import defaults
from mpd2d_experiments.evaluation.entrants import Entrant, entrants_of, installed
from mpd2d_experiments.evaluation.episode import check_result
from mpd2d_experiments.evaluation.experiment import Experiment
from mpd2d_experiments.evaluation.findings import Findings, findings_of, stored_findings
from mpd2d_experiments.evaluation.locality import is_local
from mpd2d_experiments.evaluation.naming import Agents
from mpd2d_experiments.evaluation.outputs import write_outputs
from mpd2d_experiments.evaluation.sweep import Setting, settings_of
from mpd2d_experiments.evaluation.wishes import Wishes
from mpd2d_experiments.inputs.scenario import DEFAULT_ENV
from mpd2d_experiments.studies import study_of
from mpd2d_experiments.studies.study import Study


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The tables that docs/metrics.md describes. In a sweep, each starts with the swept parameters."""

    summary: pd.DataFrame
    """A row per agent: means over the episodes, with 95% intervals."""
    episodes: pd.DataFrame = field(repr=False)
    """A row per agent and episode."""
    intervals: pd.DataFrame = field(repr=False)
    """A row per agent, episode and interval."""
    differences: pd.DataFrame = field(repr=False)
    """A row per agent and metric: the paired difference from the reference agent."""
    flow_rates: pd.DataFrame = field(repr=False)
    """A histogram per agent of the flows' delivered rates."""
    failures: list[str]
    """A line for each episode that failed."""
    folder: Path | None
    missing: list[str] = field(default_factory=list)
    """A line for each episode that an unfinished folder lacks. `summary` then counts them under `missing`."""
    users: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    """A row per agent, episode and user: what it got, consumed and relayed, and with traffic what it lost."""
    sites: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    """With several sites, a row per agent, episode and site: its users, handovers and throughput."""
    ledgers: dict[str, pd.DataFrame] = field(default_factory=dict, repr=False)
    """Every further table of the environment's family by name, `flow_rates`, `users` and `sites` among them.
    """
    notes: list[str] = field(default_factory=list)
    """A line for each note on how an input or an agent was taken."""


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
    reference: str | None = None,
    charts: Sequence[str] = (),
    latex: bool = False,
    on_training_data: bool = False,
) -> Evaluation:
    """Play every agent on the cells of the seeds `seed`, `seed + 1`, ...

    Args:
        agents: Names, paths, agent objects or SB3 models; as a mapping, under labels of your choice. A list
            under one label is several training runs of one agent.
        env: The id of the environment.
        episodes: How many episodes each agent plays in each setting of the sweep.
        seed: The seed of the first episode.
        parameters: Keywords of `gym.make`.
        sweep: Lists of values by parameter. Every combination is evaluated. With traffic, `load` is a
            factor on the loads of all three kinds of flow.
        optimum_every: Solve for the optimum on one interval in so many; 0 for never. With traffic it is 0
            unless given.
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

    Returns:
        The tables. An episode that fails is warned about and listed in their `failures`; the others go on.
    """
    engine, wishes = Engine(jobs, scheduler, progress), Wishes.of(gif, charts, latex)
    with noting() as notes:
        settings = settings_of(env, parameters or {}, sweep or {})
        entrants = entrants_for(env, settings, agents, allow_pickle, on_training_data)
    optimum_every = optimum_every_for(
        study_of(env), settings, optimum_every, lambda note: warnings.warn(note, stacklevel=4)
    )
    experiment = Experiment(
        env, settings, entrants, episodes, seed, optimum_every, time_limit_s, allow_pickle, reference, notes
    )
    wishes.check_folder(out)
    if out is None:
        with tempfile.TemporaryDirectory(prefix="mpd2d-") as scratch:
            evaluation = replace(conduct(experiment, engine, Path(scratch), None)[0], folder=None)
    else:
        evaluation, _ = conduct(experiment, engine, Path(out), wishes)
    warn_of("failed", evaluation.failures)
    return evaluation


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
    findings = stored_findings(source)
    failures, missing, notes = findings.gaps
    warn_of("failed", failures)
    warn_of("are missing", missing)
    for note in notes:
        warnings.warn(note, RuntimeWarning, stacklevel=2)
    return _evaluation(findings, source.path)


def entrants_for(
    env: str,
    settings: Sequence[Setting],
    agents: Agents | None,
    allow_pickle: bool,
    on_training_data: bool = False,
) -> list[Entrant]:
    """Return the agents that were asked for, or else the default ones that are installed."""
    if agents is None:
        agents = installed(study_of(env).default_agents([setting.config for setting in settings]))
    entrants = entrants_of(agents, allow_pickle, family_of(env))
    for entrant, setting in itertools.product(entrants, settings):
        entrant.note(setting.config)
        for path in _met_in_training(entrant, setting):
            if not on_training_data:
                raise InputError(
                    f"agents: {entrant.label} was trained on {path}, so its result there would say little "
                    "of other data. Evaluate it on another file or, if this is meant, add "
                    "--on-training-data (on_training_data=True in Python)"
                )
            warnings.warn(
                f"{entrant.label} is evaluated on {path}, on which it was trained.", InputWarning, 3
            )
    not_local = {
        own.run_of or own.label for own in entrants if _only_claims_to_be_local(own, settings, allow_pickle)
    }
    for label in sorted(not_local):
        warnings.warn(
            f"{label} counts as central, and not as local: its answer for a pair changes with other pairs' "
            "observations or their random draws, or it draws from a generator that it was not given.",
            InputWarning,
            stacklevel=3,
        )
    return [
        replace(own, knowledge="central") if (own.run_of or own.label) in not_local else own
        for own in entrants
    ]


def _met_in_training(entrant: Entrant, setting: Setting) -> list[str]:
    """Return the setting's trace or layout, if the agent was trained on any of it."""
    if not entrant.trained_on:
        return []
    with setting.held:
        marks = {*setting.held.digests.values(), *data_marks(setting.config)}
    files = [path for name, path in setting.config.input_files.items() if name in EPISODE_FILES]
    return (files or ["these networks"]) if marks & {*entrant.trained_on} else []


def _only_claims_to_be_local(entrant: Entrant, settings: Sequence[Setting], allow_pickle: bool) -> bool:
    if entrant.knowledge != "local" or entrant.is_baseline or ".safetensors" in entrant.files:
        return False  # Our own rules and networks are what they say.
    size = entrant.family.part("study").bytes_needed
    for setting in sorted(settings, key=lambda own: size(own.config), reverse=True):
        with setting.held:
            env = entrant.family.make(setting.config)
        try:
            return not is_local(lambda: entrant.load(None, allow_pickle), env)
        except KnowledgeError as error:
            raise InputError(f"agents: {entrant.label}: {error}") from None
        except (Exception, SystemExit):  # It cannot play this setting, and its episodes will say why.
            continue
    return False


def wants_the_optimum(study: Study, settings: Sequence[Setting], optimum_every: int) -> bool:
    """Return whether the optimum was asked for, or is solved for by default in these cells."""
    if isinstance(optimum_every, defaults.Unasked):
        return study.judges_by_default([setting.config for setting in settings])
    return bool(optimum_every)


def optimum_every_for(
    study: Study, settings: Sequence[Setting], optimum_every: int, say: Callable[[str], None]
) -> int:
    """Return on one in how many intervals the optimum is solved for. If nothing can solve it, `say` so."""
    if not wants_the_optimum(study, settings, optimum_every):
        return 0 if isinstance(optimum_every, defaults.Unasked) else optimum_every
    if study.judge(None) is None:
        extras = " or ".join(f'".[{extra}]"' for extra in study.judge_extras)
        way = f"install a solver with pip install {extras} in the MPD2D checkout"
        say(f"No optimum and no shares of it: {way if extras else 'this family has no exact solver'}.")
        return 0
    return optimum_every


def conduct(
    experiment: Experiment, engine: Engine, path: Path, wishes: Wishes | None
) -> tuple[Evaluation, Findings]:
    """Play what the folder lacks. Unless `wishes` is None, write the outputs too."""
    (wishes or Wishes()).check(experiment.labels)
    tasks = experiment.tasks()
    engine = replace(experiment.fitted(engine), head_start=experiment.study.head_start)
    with opened(path, experiment.description(), functools.partial(check_result, experiment.study)) as folder:
        failed = engine.complete(tasks, folder)
        record_failures(tasks, failed, path)
        findings = findings_of(folder, {key: failure.cause for key, failure in failed.items()})
        if wishes is not None:
            for line in write_outputs(findings, path, wishes) or ():
                warnings.warn(f"left out {line}", RuntimeWarning, stacklevel=3)
    return _evaluation(findings, path), findings


def _evaluation(findings: Findings, path: Path) -> Evaluation:
    tables, gaps = findings.tables, findings.gaps
    named = {name: tables.ledgers.get(name, pd.DataFrame()) for name in ("flow_rates", "users", "sites")}
    return Evaluation(
        tables.summary, tables.episodes, tables.intervals, tables.differences, failures=gaps.failures,
        folder=path, missing=gaps.missing, ledgers=tables.ledgers, notes=findings.outline.notes, **named,
    )  # fmt: skip


def warn_of(fate: str, episodes: list[str]) -> None:
    if episodes:
        warnings.warn(f"{len(episodes)} episodes {fate}, first {episodes[0]}", RuntimeWarning, stacklevel=3)
