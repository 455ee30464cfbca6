"""This module has `rank`, and the steps of it that the command shares."""

import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from mpd2d_baselines import decide
from mpd2d_env.atomic import write_atomically
from mpd2d_env.errors import InputError, noting
from mpd2d_experiments.engine.folder import opened
from mpd2d_experiments.engine.running import Engine
from mpd2d_experiments.engine.tasks import Task, record_failures
from mpd2d_experiments.evaluation.api import entrants_for, warn_of
from mpd2d_experiments.evaluation.episode import Episode
from mpd2d_experiments.evaluation.experiment import Experiment
from mpd2d_experiments.evaluation.naming import Agents, runs_by_label
from mpd2d_experiments.evaluation.sweep import settings_of
from mpd2d_experiments.evaluation.wishes import Wishes
from mpd2d_experiments.inputs.scenario import DEFAULT_ENV
from mpd2d_experiments.ranking.outputs import REFERENCE, write_outputs
from mpd2d_experiments.ranking.placing import Ranking, ranking_in
from mpd2d_experiments.suite.files import SUITE, Entry, Suite
from mpd2d_experiments.suite.playing import RankedEpisode, check_columns
from mpd2d_experiments.suite.records import Record
from mpd2d_experiments.suite.replay import MISMATCH
from mpd2d_experiments.suite.tables import reference_of


def rank(
    agents: Agents | None = None,
    env: str = DEFAULT_ENV,
    *,
    parameters: Mapping[str, Any] | None = None,
    reference: str | None = None,
    out: str | Path | None = None,
    charts: Sequence[str] = (),
    latex: bool = False,
    suite: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    allow_pickle: bool = False,
    progress: bool = False,
) -> Ranking:
    """Place agents on the leaderboard of an environment. Only they are played, and no optimum is solved for.

    Args:
        agents: The agents, in any form that `evaluate` takes. A list under one label is several training
            runs of one agent. A label that the leaderboard already has gets the ending "(yours)". Without
            agents, the result is the leaderboard as it stands.
        env: The id of the environment.
        parameters: Keywords of `gym.make`. They must be those of one of the leaderboard's tables.
        reference: The label of the row from which differences are taken. It can be one of `agents`.
        out: A folder for the tables and the chart, from which an interrupted call resumes.
        charts: The formats, of `pdf` and `svg`, in which the chart is saved in `out` for a paper.
        latex: Whether the ranked table is saved in `out` for LaTeX.
        suite: A folder with another suite than the one that ships with MPD2D, such as an earlier version.
        jobs: The number of local processes, one per core by default. With 0 the episodes run in this one.
        scheduler: The address of a Dask scheduler, instead of local processes.
        allow_pickle: Whether zips of Stable-Baselines3 are loaded, which can run code.
        progress: Whether progress is shown on standard error.

    Returns:
        The ranking, which `print` shows as the command does. An episode that fails is warned about.

    Raises:
        InputError: The id, an agent or the suite is wrong, or the replayed states are not the recorded ones.
    """
    engine, wishes = Engine(jobs, scheduler, progress), Wishes.of((), charts, latex)
    wishes.check_folder(out)
    contest = Contest.of(agents, env, parameters or {}, reference, suite, allow_pickle)
    ranking = contest.hold(engine, None if out is None else Path(out), wishes)
    warn_of("failed", ranking.failures)
    return ranking


@dataclass(frozen=True)
class Contest:
    """A contest is a ranking whose input has been checked, and which is ready to be played."""

    suite: Suite
    entry: Entry
    record: Record
    experiment: Experiment
    reference: str

    @classmethod
    def of(
        cls,
        agents: Agents | None,
        env: str,
        parameters: Mapping[str, Any],
        reference: str | None,
        folder_of_suite: str | Path | None,
        allow_pickle: bool,
    ) -> Self:
        suite = Suite.read(folder_of_suite)
        record = suite.record(entry := suite.entry_for(env, parameters))
        board, labelled = record.board, dict[str, list[object]]()
        for label, runs in ({} if agents is None else runs_by_label(agents)).items():
            while label in (*board.agents, *labelled):
                label += " (yours)"
            labelled[label] = runs
        reference = reference_of(board, list(labelled), reference)
        settings = settings_of(env, board.keywords, {})
        with noting() as notes:
            entrants = entrants_for(env, settings, labelled, allow_pickle) if labelled else []
        experiment = Experiment(
            env,
            settings,
            entrants,
            board.episodes,
            board.first_seed,
            0,
            board.time_limit_s,
            allow_pickle,
            notes=notes,
        )
        return cls(suite, entry, record, experiment, reference)

    def description(self) -> dict[str, Any]:
        """Return everything that decides the results. The reference does not, so it can be changed freely."""
        return self.experiment.description() | {
            "command": "rank",
            "suite": self.suite.name,
            "board": self.entry.title,
        }

    def hold(self, engine: Engine, path: Path | None, wishes: Wishes) -> Ranking:
        """Play what the folder `path` lacks, and write the outputs there. Without one nothing is kept."""
        if path is not None:
            return self._held(engine, path, wishes)
        with tempfile.TemporaryDirectory(prefix="mpd2d-") as scratch:
            return replace(self._held(engine, Path(scratch), None), folder=None)

    def _held(self, engine: Engine, path: Path, wishes: Wishes | None) -> Ranking:
        tasks = self._tasks()
        with opened(path, self.description(), check_columns) as folder:
            self.suite.copy_to(path / SUITE, [self.entry])  # A later release may ship other rows.
            failed = self.experiment.fitted(engine).complete(tasks, folder)
            record_failures(tasks, failed, path)
            causes = {key: failure.cause for key, failure in failed.items()}
            self._refuse_a_mismatch(causes.values())
            ranking = ranking_in(folder, self.reference, self.record, causes)
            if wishes is not None:
                write_atomically(path / REFERENCE, f"{self.reference}\n")
                write_outputs(ranking, path, wishes)
        return ranking

    def _refuse_a_mismatch(self, causes: Iterable[str]) -> None:
        versions = self.record.rows[self.record.board.agents[0]].versions
        for cause in (cause for cause in causes if cause.startswith(MISMATCH)):
            raise InputError(
                f"{cause}. So no agent can be compared with the leaderboard here. Its episodes were "
                f"recorded with MPD2D {versions.get('mpd2d')} and NumPy {versions.get('numpy')}: install "
                "the versions in constraints.txt, and undo any edit to the model"
            )

    def _tasks(self) -> list[Task]:
        """Return a task for each agent and episode, or refuse an agent that is made for another cell."""
        if not self.experiment.entrants:
            return []
        for episode in self.experiment.episodes_to_play().values():
            if episode.seed == self.experiment.seed and (cause := _misfit(episode)):
                raise InputError(f"agents: {episode.entrant.label} cannot play {self.entry.title}: {cause}")
        board = self.record.board
        replays, by_share = dict(zip(board.seeds, self.record.replays, strict=True)), board.ranks_by_share
        return self.experiment.tasks(lambda episode: RankedEpisode(episode, replays[episode.seed], by_share))


def _misfit(episode: Episode) -> str | None:
    """Have a spare copy of the agent decide once, and say if that shows it to be made for another task."""
    if episode.entrant.is_baseline:  # Its family was checked as its name was read.
        return None
    agent = episode.entrant.load(episode.time_limit_s, episode.allow_pickle)
    problem = episode.family.problem_for(episode.environment(), agent)
    try:
        decide(agent, problem, np.random.default_rng(0))
    except InputError as error:
        return str(error)
    except (Exception, SystemExit) as error:  # Its episodes will report any other fault, with a traceback.
        if isinstance(error, AttributeError) and isinstance(error.obj, type(problem) | type(problem.config)):
            return f"it asks for {error.name}, which a problem of {episode.family.name} does not have"
    return None
