"""This module makes a suite and a page of a leaderboard's folder, finished or not. It needs no torch."""

from pathlib import Path
from typing import Any

from pydantic import Json

from mpd2d_env.errors import InputError
from mpd2d_experiments.engine.folder import MANIFEST, Folder
from mpd2d_experiments.engine.inventory import Inventory, Rebuilt
from mpd2d_experiments.leaderboard.frames import BySeed, Finished, frames_of
from mpd2d_experiments.leaderboard.page import write_page
from mpd2d_experiments.leaderboard.plan import EXACT, REPLAY, Plan, TrainingGroup
from mpd2d_experiments.leaderboard.updating import Kept
from mpd2d_experiments.suite.board import Board
from mpd2d_experiments.suite.files import SUITE, Ablations, Curves, Suite
from mpd2d_experiments.suite.playing import check_columns
from mpd2d_experiments.suite.records import Optima, Record, Row
from mpd2d_experiments.suite.replay import Replay

KEPT = "kept"  # An update's folder has a copy of the earlier suite in this folder.
Labels = dict[str, str]  # by task key, in the order of the seeds

_OF_A_RUN = {"steps", "share_of_search", "demm_share_of_search"}


class _Description(Ablations):
    plan: Json[Plan]
    """This is what the folder's tasks measure."""
    whole: Json[Plan] | None = None
    """An update has this too, which is what its suite has."""
    suite_version: str = "1.0"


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


def check_result(result: Any) -> None:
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


def rebuild(folder: Folder, pages: Path, suite: Path | None = None) -> Rebuilt:
    """Write a page of the boards and trainings that have all their seeds. If all do, write the suite too."""
    described = folder.description(_Description)
    plan, whole = described.plan, described.whole or described.plan
    kept = Kept.of(described.whole and Suite.read(folder.path / KEPT))
    of_boards, of_trainings = board_tasks(plan), training_tasks(plan)
    labels = {key: label for group in (*of_trainings, *of_boards) for key, label in group.items()}
    inventory, left_out = Inventory(Folder(folder.path, folder.manifest, check_result), labels), list[str]()

    def finished(name: str, keys: Labels) -> BySeed:
        results = list(filter(None, map(inventory.load, keys)))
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
    parts = records, list(filter(None, curves)), Ablations.model_validate(dict(described))
    is_a_suite = not left_out and all(record.replays for record in records)
    name = Suite.write(suite or pages / SUITE, described.suite_version, *parts).name if is_a_suite else None
    write_page(pages, *parts, name, left_out)
    measured = [Finished(own, played[own.board.title]) for own in records if own.board.title in played]
    return Rebuilt(frames_of(measured, trained), inventory.gaps(), left_out)


def _record(board: Board, by_seed: BySeed, kept: Kept, versions: dict[str, str]) -> Record:
    """Return a board's record, with the rows that have been measured and any that are kept."""
    new = [row for row in board.agents if by_seed and row in by_seed[0]]
    rows = {row: Row.of(board, [result[row] for result in by_seed], versions) for row in new}
    if earlier := kept.record_for(board, new):
        replays, optima, rows = earlier.replays, earlier.optima, earlier.rows | rows
    else:
        replays = [result[REPLAY] for result in by_seed if REPLAY in result]
        optima = [Optima.of(result[board.agents[0]]) for result in by_seed if board.ranks_by_share]
    if replays or board.agents[0] in EXACT:  # Releases 1 and 2 took shares of any other first row as it was.
        for row in new:
            optima = [own.improved_by(Optima.of(by_seed[seed][row])) for seed, own in enumerate(optima)]
    return Record(board=board, replays=replays, optima=optima, rows={row: rows[row] for row in board.agents})


def _named(training: TrainingGroup) -> str:
    return f"{training.label} on {training.options['env']}" if "env" in training.options else training.label
