"""Training, then measuring, then writing the page."""

import json
from pathlib import Path
from typing import Any

from mpd2d_agents.shipped import WEIGHTS
from mpd2d_agents.training.settings import Settings
from mpd2d_env.files.documents import read_document
from mpd2d_experiments.engine.folder import opened
from mpd2d_experiments.engine.identity import code_digest, files_digest
from mpd2d_experiments.engine.running import Engine
from mpd2d_experiments.engine.tasks import Task, record_failures
from mpd2d_experiments.leaderboard import ablations, measuring, stored
from mpd2d_experiments.leaderboard.measuring import BoardEpisode, Training
from mpd2d_experiments.leaderboard.plan import NOISE, Board, Plan


def description(plan: Plan) -> dict[str, Any]:
    """Return everything that decides the results."""
    files = [*sorted(WEIGHTS.iterdir()), Path(measuring.__file__), Path(ablations.__file__)]
    content = {"mpd2d": code_digest(), "weights and trials": files_digest(files)}
    card = read_document(WEIGHTS / "gnn.json")
    rivals = {"noise": NOISE, "samples": card["samples"], "by_parts": card.get("by_parts", False)}
    return {"command": "leaderboard", "plan": json.dumps(plan), **rivals, "content": content}


def compete(plan: Plan, engine: Engine, path: Path, pages: Path) -> list[str]:
    """Do what the folder `path` lacks, and return the failures. If there are none, write into `pages`."""
    runs = [
        [
            Task(
                key,
                label,
                Training(Settings.of(**training.options, seed=seed), path.resolve() / "runs" / key),
            )
            for seed, (key, label) in enumerate(labels.items())
        ]
        for training, labels in zip(plan.trainings, stored.training_tasks(plan), strict=True)
    ]
    played = [
        [
            Task(key, label, BoardEpisode(board, _trained(plan, runs, board), seed))
            for seed, (key, label) in enumerate(labels.items())
        ]
        for board, labels in zip(plan.boards, stored.board_tasks(plan), strict=True)
    ]
    with opened(path, description(plan), stored.check_result) as folder:
        for groups in (runs, played):
            tasks = [task for group in groups for task in group]
            if failures := record_failures(tasks, engine.complete(tasks, folder), path):
                return failures
        stored.rebuild(folder, pages)
    return []


def _trained(plan: Plan, runs: list[list[Task]], board: Board) -> dict[str, Path]:
    """Return each label's first run that fits the board. A stock policy fits only the id of its training."""
    folders = {}
    for training, (first, *_) in zip(plan.trainings, runs, strict=True):
        assert isinstance(first.work, Training)
        if first.work.settings.policy != "mlp" or first.work.settings.env == board.env:
            folders[training.label] = first.work.folder
    return folders
