"""`mpd2d leaderboard` trains and measures our own rows, and makes the suite and the page of them."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import Json

from mpd2d_agents.shipped import WEIGHTS
from mpd2d_env.errors import InputError
from mpd2d_env.readers.documents import read_document
from mpd2d_experiments.options import DEFAULT_ENV
from mpd2d_experiments.ranking.measuring import check_columns
from mpd2d_experiments.ranking.page import write_page
from mpd2d_experiments.ranking.plan import EXACT, NOISE, REPLAY, SUITE_VERSION, Earlier, Plan, TrainingGroup
from mpd2d_experiments.ranking.records import FIXED_SHARE, Board, Optima, Record, Row
from mpd2d_experiments.ranking.replay import Replay
from mpd2d_experiments.ranking.suite import SUITE, Curves, NoiseSettings, Suite
from mpd2d_experiments.running.folder import MANIFEST, Folder, Report, TaskResults, opened
from mpd2d_experiments.running.identity import code_digest, contents_digest
from mpd2d_experiments.running.tasks import Runner, Task, bundle_of

KEPT = "kept"  # An update's folder has a copy of the earlier suite in this folder.
BySeed = list[dict[str, Any]]  # the results of one board or one group of training runs
Labels = dict[str, str]  # by task key, in the order of the seeds

_OF_A_RUN = {"steps", "share_of_search", "demm_share_of_search"}


@dataclass(frozen=True)
class LeaderboardRun:
    """Measures `plan`. In an update that is a part of `whole`, and `earlier` has the rest."""

    plan: Plan
    whole: Plan
    earlier: Suite | None = None

    def description(self) -> dict[str, Any]:
        """Return everything that decides the results."""
        files = [*sorted(WEIGHTS.glob("*.json")), Path(__file__).with_name("our_rows.py")]
        digest = contents_digest(file.read_bytes() for file in files)
        card = read_document(WEIGHTS / "gnn.json")
        return {
            "command": "leaderboard", "plan": json.dumps(self.plan), "suite_version": SUITE_VERSION,
            **({"whole": json.dumps(self.whole), "kept": self.earlier.name} if self.earlier else {}),
            "noise": NOISE, "samples": card["samples"], "by_parts": card["by_parts"],
            "content": {"mpd2d": code_digest(), "weights and trials": digest},
        }  # fmt: skip

    def complete(self, runner: Runner, path: Path, pages: Path, suite: Path) -> list[str]:
        """Do what the folder `path` lacks and return the failures, or else write the page and the suite."""
        with opened(path, self.description(), _check_result) as folder:
            if self.earlier:
                self.earlier.copy_to(path / KEPT)
            for tasks in self._stages(path.resolve() / "runs") if any(self.plan) else ():
                if failures := runner.complete(tasks, folder):
                    return failures
            rebuild_leaderboard(folder, pages, suite)
        return []

    def _stages(self, runs: Path) -> tuple[list[Task], list[Task]]:
        """Return the training runs, and then the episodes, some of which play what has been trained."""
        from mpd2d_agents.training.recipes import settings_for
        from mpd2d_experiments.ranking.our_rows import BoardEpisode, Training  # Torch is slow to import.

        trainings, episodes, firsts = [], [], []
        for group, labels in zip(self.plan.trainings, training_tasks(self.plan), strict=True):
            for seed, (key, label) in enumerate(labels.items()):
                work = Training(settings_for(**group.options, seed=seed), runs / key)
                trainings.append(Task(key, label, work))
                if seed == 0:
                    firsts.append((group.label, work))
        kept, whole = Earlier.of(self.earlier), {board.title: board for board in self.whole.boards}
        for board, labels in zip(self.plan.boards, board_tasks(self.plan), strict=True):
            envs = (DEFAULT_ENV, board.env)
            trained = {row: work.folder for env in envs for row, work in firsts if work.settings.env == env}
            record = kept.record_for(whole[board.title], board.agents)
            for seed, (key, label) in enumerate(labels.items()):
                episode = BoardEpisode(board, trained, seed, record.replays[seed] if record else None)
                episodes.append(Task(key, label, episode, {}, bundle_of(board.title, seed, board.episodes)))
        return trainings, episodes


class _Description(NoiseSettings):
    plan: Json[Plan]
    """What the folder's tasks measure."""
    whole: Json[Plan] | None = None
    """In an update, all that its suite has."""
    suite_version: str


def training_tasks(plan: Plan) -> list[Labels]:
    return [
        {f"course{c}-seed{seed}": f"training {training.label}, seed {seed}" for seed in range(training.seeds)}
        for c, training in enumerate(plan.trainings)
    ]


def board_tasks(plan: Plan) -> list[Labels]:
    return [
        {f"board{b}-seed{i}": f"{board.title}, seed {seed}" for i, seed in enumerate(board.seeds)}
        for b, board in enumerate(plan.boards)
    ]


def _check_result(result: Any) -> None:
    """Refuse a damaged result. A training run has one table, and an episode has one for each row."""
    if not (isinstance(result, dict) and result):
        raise ValueError("should be a mapping")
    if "steps" in result:
        check_columns(result, _OF_A_RUN)
        if not result["steps"] or any(None in result[name] for name in _OF_A_RUN):
            raise ValueError("should have validations, each with all its numbers")
        return
    for name, own in result.items():
        (Replay.model_validate if name == REPLAY else check_columns)(own)


def rebuild_leaderboard(folder: Folder, pages: Path, suite: Path | None = None) -> Report:
    """Write a page of the boards and trainings that have all their seeds. If all do, write the suite too."""
    described = folder.described_as(_Description)
    plan, whole = described.plan, described.whole or described.plan
    kept = Earlier.of(described.whole and Suite.read(folder.path / KEPT))
    of_boards, of_trainings = board_tasks(plan), training_tasks(plan)
    labels = {key: label for group in (*of_trainings, *of_boards) for key, label in group.items()}
    stored, left_out = TaskResults(folder, labels, _check_result), list[str]()

    def finished(name: str, keys: Labels) -> BySeed:
        results = [result for result in map(stored, keys) if isinstance(result, dict)]
        if len(results) < len(keys):
            left_out.append(f"{name}: {len(results)} of its {len(keys)} seeds have a result")
        return results * (len(results) == len(keys))

    played = {
        board.title: finished(f"the table of {board.title}", keys)
        for board, keys in zip(plan.boards, of_boards, strict=True)
    }
    trained = {
        _named(own): finished(f"the training of {_named(own)}", keys)
        for own, keys in zip(plan.trainings, of_trainings, strict=True)
    }
    versions = next((entry for entry in folder.manifest["versions"] if isinstance(entry, dict)), {})
    try:
        records = [
            _record(board, played.get(board.title, []), kept, versions)
            for board in whole.boards
            if played.get(board.title) != []
        ]
        curves = [
            Curves(label=own.label, options=own.options, runs=runs) if runs else kept.curves_for(own)
            for own in whole.trainings
            if (runs := trained.get(_named(own))) != []
        ]
    except (ValueError, LookupError):
        raise InputError(
            f"{folder.path / MANIFEST}: it is damaged, or the stored results are not those of its plan"
        ) from None
    parts = records, list(filter(None, curves)), NoiseSettings.model_validate(dict(described))
    is_a_suite = not left_out and all(record.replays for record in records)
    name = Suite.write(suite or pages / SUITE, described.suite_version, *parts).name if is_a_suite else None
    write_page(pages, *parts, name, left_out)
    measured = [(own, played[own.board.title]) for own in records if own.board.title in played]
    return Report(_frames(measured, trained), *stored.gaps(), left_out)


def _record(board: Board, by_seed: BySeed, kept: Earlier, versions: dict[str, str]) -> Record:
    """Return a board's record, with the rows that have been measured and any that are kept."""
    new = [row for row in board.agents if by_seed and row in by_seed[0]]
    rows = {row: Row.of(board, [result[row] for result in by_seed], versions) for row in new}
    if earlier := kept.record_for(board, new):
        replays, optima, rows = earlier.replays, earlier.optima, earlier.rows | rows
    else:
        replays = [result[REPLAY] for result in by_seed if REPLAY in result]
        optima = [Optima.of(result[board.agents[0]]) for result in by_seed if board.ranks_by_share]
    if replays or board.agents[0] in EXACT:  # Otherwise shares are of the first row as it played.
        for row in new:
            optima = [own.improved_by(Optima.of(by_seed[seed][row])) for seed, own in enumerate(optima)]
    return Record(board=board, replays=replays, optima=optima, rows={row: rows[row] for row in board.agents})


def _named(training: TrainingGroup) -> str:
    return f"{training.label} on {training.options['env']}" if "env" in training.options else training.label


def _frames(boards: list[tuple[Record, BySeed]], trained: dict[str, BySeed]) -> dict[str, pd.DataFrame]:
    """Return the tables of `rebuild_report`. One is there if any of its boards or training runs is."""
    summaries, intervals = [], []
    for record, by_seed in boards:
        board, optima = record.board, record.optima
        summary = record.tables(board.reference(None)).summary.drop(columns="missing")
        summaries.append(summary[summary["agent"].isin(by_seed[0])].assign(board=board.title))
        for i, (seed, result) in enumerate(zip(board.seeds, by_seed, strict=True)):
            for agent in (name for name in result if name != REPLAY):
                columns = dict(result[agent])
                if optima:
                    columns |= {FIXED_SHARE: optima[i].shares(columns["z"]), "best": optima[i].best}
                table = pd.DataFrame(columns, dtype=float)
                intervals.append(table.assign(board=board.title, agent=agent, seed=seed))
    runs = ((name, seed, run) for name in trained for seed, run in enumerate(trained[name]))
    curves = [pd.DataFrame({"course": name, "seed": seed} | run) for name, seed, run in runs]
    parts = {"summary": summaries, "intervals": intervals, "curves": curves}
    return {name: pd.concat(own, ignore_index=True) for name, own in parts.items() if own}
