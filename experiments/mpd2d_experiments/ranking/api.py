"""`rank` places a user's agents on a board of the suite."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from mpd2d_baselines import decide
from mpd2d_env.errors import InputError, noting
from mpd2d_experiments.evaluation.agent_checks import checked_specs
from mpd2d_experiments.evaluation.agent_specs import Agents, runs_by_label
from mpd2d_experiments.evaluation.api import warn_of
from mpd2d_experiments.evaluation.episode import Episode
from mpd2d_experiments.evaluation.experiment import Experiment
from mpd2d_experiments.evaluation.sweep import settings_of
from mpd2d_experiments.metrics.tables import check_metric
from mpd2d_experiments.options import DEFAULT_ENV
from mpd2d_experiments.ranking.measuring import RankedEpisode, check_columns
from mpd2d_experiments.ranking.records import Record
from mpd2d_experiments.ranking.replay import MISMATCH
from mpd2d_experiments.ranking.result import Ranking, ranking_in
from mpd2d_experiments.ranking.suite import SUITE, Entry, Suite
from mpd2d_experiments.report.outputs import Outputs
from mpd2d_experiments.running.folder import folder_or_scratch, opened
from mpd2d_experiments.running.tasks import Runner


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
    metric: str | None = None,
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
        metric: The column that ranks the agents in place of the usual one, with `:min` or `:max` for its
            direction.

    Returns:
        The ranking, which `print` shows as the command does. An episode that fails is warned about.

    Raises:
        InputError: The id, an agent or the suite is wrong, or the replayed states are not the recorded ones.
    """
    runner, outputs = Runner(jobs, scheduler, progress), Outputs.of((), charts, latex)
    outputs.check_folder(out)
    planned = PlannedRanking.of(agents, env, parameters or {}, reference, suite, allow_pickle)
    ranking = planned.complete(runner, out, outputs, metric or "")
    warn_of("failed", ranking.failures)
    return ranking


@dataclass(frozen=True)
class PlannedRanking:
    """A ranking whose input has been checked, and which is ready to be played."""

    suite: Suite
    entry: Entry
    record: Record
    experiment: Experiment
    reference: str

    @classmethod
    def of(
        cls, agents: Agents | None, env: str, parameters: Mapping[str, Any], reference: str | None,
        folder_of_suite: str | Path | None, allow_pickle: bool,
    ) -> Self:  # fmt: skip
        suite = Suite.read(folder_of_suite)
        record = suite.record(entry := suite.entry_for(env, parameters))
        board, labelled = record.board, dict[str, list[object]]()
        for label, runs in ({} if agents is None else runs_by_label(agents)).items():
            while label in (*board.agents, *labelled):
                label += " (yours)"
            labelled[label] = runs
        reference, settings = board.reference(reference, list(labelled)), settings_of(env, board.keywords, {})
        with noting() as notes:
            specs = checked_specs(env, settings, labelled, allow_pickle) if labelled else []
        seeds = board.episodes, board.first_seed
        experiment = Experiment(
            env, settings, specs, *seeds, 0, board.time_limit_s, allow_pickle, notes=notes
        )
        for episode in experiment.episodes_to_play().values() if specs else ():
            if episode.seed == experiment.seed and (cause := _misfit(episode)):
                raise InputError(f"agents: {episode.spec.label} cannot play {entry.title}: {cause}")
        return cls(suite, entry, record, experiment, reference)

    def description(self) -> dict[str, Any]:
        """Return everything that decides the results. The reference does not, so it can be changed freely."""
        of_the_ranking = {"command": "rank", "suite": self.suite.name, "board": self.entry.title}
        return self.experiment.description() | of_the_ranking

    def complete(self, runner: Runner, out: str | Path | None, outputs: Outputs, metric: str = "") -> Ranking:
        """Play what the folder `out` lacks, and write the outputs there. Without one nothing is kept."""
        board = self.record.board
        replays = dict(zip(board.seeds, self.record.replays, strict=True))
        check_metric(metric, [self.record.tables(board.agents[0], metric=metric)] if metric else [])
        with (
            folder_or_scratch(out) as path,
            opened(path, self.description(), check_columns, self.experiment.results_to_keep) as folder,
        ):
            self.suite.copy_to(path / SUITE, [self.entry])  # A later release may ship other rows.
            failures = self.experiment.complete(
                runner, folder, lambda own: RankedEpisode(own, replays[own.seed], board.ranks_by_share)
            )
            for cause in (MISMATCH + line.partition(MISMATCH)[2] for line in failures if MISMATCH in line):
                versions = self.record.rows[board.agents[0]].versions
                raise InputError(
                    f"{cause}. So no agent can be compared with the leaderboard here. Its episodes were "
                    f"recorded with MPD2D {versions.get('mpd2d')} and NumPy {versions.get('numpy')}: install "
                    "the versions in constraints.txt, and undo any edit to the model"
                )
            ranking, _ = ranking_in(folder, self.record, self.reference, metric)
            if out is None:
                return replace(ranking, folder=None)
            folder.choose("reference", self.reference)
            folder.choose("metric", metric)
            ranking.write(path, outputs)
        return ranking


def _misfit(episode: Episode) -> str | None:
    """Have a spare copy of the agent decide once, and say if that shows it to be made for another task."""
    if episode.spec.is_baseline:  # Its family was checked as its name was read.
        return None
    agent = episode.spec.load(episode.time_limit_s, episode.allow_pickle)
    problem = episode.family.problem_for(episode.environment(), agent)
    try:
        decide(agent, problem, np.random.default_rng(0))
    except InputError as error:
        return str(error)
    except (Exception, SystemExit) as error:  # Its episodes will report any other fault, with a traceback.
        if isinstance(error, AttributeError) and isinstance(error.obj, type(problem) | type(problem.config)):
            return f"it asks for {error.name}, which a problem of {episode.family.name} does not have"
    return None
