"""Training, then measuring, then writing the page."""

import json
from pathlib import Path
from typing import Any

from mpd2d_agents.shipped import WEIGHTS
from mpd2d_agents.training.settings import Settings
from mpd2d_experiments.engine.folder import opened
from mpd2d_experiments.engine.identity import code_digest, files_digest
from mpd2d_experiments.engine.running import Engine
from mpd2d_experiments.engine.tasks import Task, record_failures
from mpd2d_experiments.leaderboard import ablations, trials
from mpd2d_experiments.leaderboard.page import write_page
from mpd2d_experiments.leaderboard.plan import NOISE, Board, Plan
from mpd2d_experiments.leaderboard.trials import Heat, Training


def description(plan: Plan) -> dict[str, Any]:
    """Everything that decides the results."""
    files = [*sorted(WEIGHTS.iterdir()), Path(trials.__file__), Path(ablations.__file__)]
    content = {"mpd2d": code_digest(), "weights and trials": files_digest(files)}
    return {"command": "leaderboard", "plan": json.dumps(plan), "noise": NOISE, "content": content}


def compete(plan: Plan, engine: Engine, path: Path, pages: Path) -> list[str]:
    """Do what the folder `path` lacks, and return the failures. If there are none, write into `pages`."""
    runs = [
        [
            Task(key := f"course{c}-seed{seed}", f"training {course.label}, seed {seed}",
                 Training(Settings.of(**course.options, seed=seed), path.resolve() / "runs" / key))
            for seed in range(course.seeds)
        ]
        for c, course in enumerate(plan.courses)
    ]  # fmt: skip
    heats = [
        [
            Task(
                f"board{b}-seed{seed}",
                f"{board.title}, seed {seed}",
                Heat(board, _trained(plan, runs, board), seed),
            )
            for seed in range(board.episodes)
        ]
        for b, board in enumerate(plan.boards)
    ]
    with opened(path, description(plan)) as folder:
        for groups in (runs, heats):
            tasks = [task for group in groups for task in group]
            if failures := record_failures(tasks, engine.complete(tasks, folder), path):
                return failures
        curves, results = (
            [[folder.load(task.key) for task in group] for group in groups] for groups in (runs, heats)
        )
        write_page(pages, plan, curves, results, folder.manifest["versions"][0])
    return []


def _trained(plan: Plan, runs: list[list[Task]], board: Board) -> dict[str, Path]:
    """By label, the first run that fits the board: a stock policy fits only the id that it was trained on."""
    folders = {}
    for course, (first, *_) in zip(plan.courses, runs, strict=True):
        assert isinstance(first.work, Training)
        if first.work.settings.policy != "mlp" or first.work.settings.env == board.env:
            folders[course.label] = first.work.folder
    return folders
