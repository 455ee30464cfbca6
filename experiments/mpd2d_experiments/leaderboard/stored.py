"""The leaderboard's page from a stored folder, as far as it is finished. This needs no torch."""

from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import BaseModel, Json, StrictBool, StrictFloat, TypeAdapter

from mpd2d_experiments.engine.folder import Folder
from mpd2d_experiments.engine.inventory import Inventory, Rebuilt
from mpd2d_experiments.leaderboard.page import Origin, Results, write_page
from mpd2d_experiments.leaderboard.plan import Plan
from mpd2d_experiments.leaderboard.tables import episodes_of, intervals_of

Labels = dict[str, str]  # by task key, in the order of the seeds

_COLUMNS = TypeAdapter(dict[str, list[StrictFloat | StrictBool | None]])
_OF_A_RUN = {"steps", "share_of_search", "demm_share_of_search"}
_OF_AN_AGENT = {"z", "proved", "bound", "cpu_seconds"}


class _Noise(BaseModel):
    dema: float
    delivered: float


class _Description(BaseModel):
    plan: Json[Plan]
    noise: _Noise
    samples: int = 64  # release 1 did not record it, and its weights had this
    by_parts: bool = False


def training_tasks(plan: Plan) -> list[Labels]:
    return [
        {f"course{c}-seed{seed}": f"training {training.label}, seed {seed}" for seed in range(training.seeds)}
        for c, training in enumerate(plan.trainings)
    ]


def board_tasks(plan: Plan) -> list[Labels]:
    return [
        {f"board{b}-seed{seed}": f"{board.title}, seed {seed}" for seed in range(board.episodes)}
        for b, board in enumerate(plan.boards)
    ]


def check_result(result: Any) -> None:
    """Refuse a damaged result. A training run is a table of validations, and an episode has a table of
    intervals for each agent.
    """
    if not (isinstance(result, dict) and result):
        raise ValueError("should be a mapping")
    tables, needed = ([result], _OF_A_RUN) if "steps" in result else (list(result.values()), _OF_AN_AGENT)
    for columns in map(_COLUMNS.validate_python, tables):
        if not needed <= columns.keys() or len(set(map(len, columns.values()))) != 1:
            raise ValueError("should have all its columns, equally long")
        if needed is _OF_A_RUN and (not columns["steps"] or any(None in columns[name] for name in needed)):
            raise ValueError("should have validations, each with all its numbers")


def rebuild(folder: Folder, path: Path) -> Rebuilt:
    """Write the page into the folder `path`, with the boards and trainings that have all their seeds."""
    described = folder.description(_Description)
    plan, left_out = described.plan, []
    of_trainings, of_boards = training_tasks(plan), board_tasks(plan)
    labels = {key: label for group in (*of_trainings, *of_boards) for key, label in group.items()}
    inventory = Inventory(Folder(folder.path, folder.manifest, check_result), labels)

    def finished(names: list[str], groups: list[Labels]) -> dict[int, list[dict[str, Any]]]:
        whole = {}
        for place, (name, keys) in enumerate(zip(names, groups, strict=True)):
            results = list(filter(None, map(inventory.load, keys)))
            if len(results) < len(keys):
                left_out.append(f"{name}: {len(results)} of its {len(keys)} seeds have a result")
            elif results:
                whole[place] = results
        return whole

    played = finished([f"the table of {board.title}" for board in plan.boards], of_boards)
    curves = finished(
        [f"the training of {_named(*training[:2])}" for training in plan.trainings], of_trainings
    )
    shown = Plan(tuple(plan.boards[b] for b in played), tuple(plan.trainings[c] for c in curves))
    recorded = next((entry for entry in folder.manifest["versions"] if isinstance(entry, dict)), {})
    versions = dict.fromkeys(("mpd2d", "python", "torch", "platform"), "unknown") | recorded
    origin = Origin(versions, described.samples, dict(described.noise), described.by_parts)
    write_page(path, shown, list(curves.values()), list(played.values()), origin, left_out)
    return Rebuilt(_tables(shown, list(curves.values()), list(played.values())), inventory.gaps(), left_out)


def _named(label: str, options: dict[str, Any]) -> str:
    return f"{label} on {options['env']}" if "env" in options else label


def _tables(plan: Plan, curves: Results, played: Results) -> dict[str, pd.DataFrame]:
    """Return the tables of `rebuild_report`. One is there if any of its boards or training runs is."""
    tables = {}
    if played:
        boards = {board.title: board for board in plan.boards}
        by_board = {
            board.title: intervals_of(own, board.ranks_by_share)
            for board, own in zip(plan.boards, played, strict=True)
        }
        intervals = pd.concat(by_board, names=["board"]).reset_index("board").reset_index(drop=True)
        episodes = pd.concat(
            {title: episodes_of(boards[title], own) for title, own in by_board.items()}, names=["board"]
        )
        episodes = episodes[[*dict.fromkeys([*filter(episodes.__contains__, intervals), *episodes])]]
        tables["summary"] = episodes.groupby(["board", "agent"], sort=False).mean().reset_index()
        tables["intervals"] = intervals
    if curves:
        runs = [
            pd.DataFrame({"course": _named(*training[:2]), "seed": seed} | run)
            for training, own in zip(plan.trainings, curves, strict=True)
            for seed, run in enumerate(own)
        ]
        tables["curves"] = pd.concat(runs, ignore_index=True)
    return tables
