"""A *competition* trains, then measures, and then writes the suite and the page."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpd2d_agents.shipped import WEIGHTS
from mpd2d_agents.training.settings import Settings
from mpd2d_env.readers.documents import read_document
from mpd2d_experiments.engine.folder import opened
from mpd2d_experiments.engine.identity import code_digest, files_digest
from mpd2d_experiments.engine.running import Engine
from mpd2d_experiments.engine.tasks import Task, record_failures
from mpd2d_experiments.inputs.scenario import DEFAULT_ENV
from mpd2d_experiments.leaderboard import stored
from mpd2d_experiments.leaderboard.plan import NOISE, SUITE_VERSION, Plan
from mpd2d_experiments.leaderboard.updating import Kept
from mpd2d_experiments.suite.files import Suite


@dataclass(frozen=True)
class Competition:
    """A competition measures `plan`. In an update that is a part of `whole`, and `earlier` has the rest."""

    plan: Plan
    whole: Plan
    earlier: Suite | None = None

    def description(self) -> dict[str, Any]:
        """Return everything that decides the results."""
        trials = [Path(__file__).with_name(name) for name in ("measuring.py", "ablations.py")]
        digest = files_digest([*sorted(WEIGHTS.iterdir()), *trials])
        card = read_document(WEIGHTS / "gnn.json")
        return {
            "command": "leaderboard", "plan": json.dumps(self.plan), "suite_version": SUITE_VERSION,
            **({"whole": json.dumps(self.whole), "kept": self.earlier.name} if self.earlier else {}),
            "noise": NOISE, "samples": card["samples"], "by_parts": card.get("by_parts", False),
            "content": {"mpd2d": code_digest(), "weights and trials": digest},
        }  # fmt: skip

    def hold(self, engine: Engine, path: Path, pages: Path, suite: Path) -> list[str]:
        """Do what the folder `path` lacks and return the failures, or else write the page and the suite."""
        with opened(path, self.description(), stored.check_result) as folder:
            if self.earlier:
                self.earlier.copy_to(path / stored.KEPT)
            for tasks in self._stages(path.resolve() / "runs") if any(self.plan) else ():
                if failures := record_failures(tasks, engine.complete(tasks, folder), path):
                    return failures
            stored.rebuild(folder, pages, suite)
        return []

    def _stages(self, runs: Path) -> tuple[list[Task], list[Task]]:
        """Return the training runs, and then the episodes, some of which play what has been trained."""
        from mpd2d_experiments.leaderboard.measuring import BoardEpisode, Training  # It imports torch.

        trainings, episodes, firsts = [], [], []
        for group, labels in zip(self.plan.trainings, stored.training_tasks(self.plan), strict=True):
            for seed, (key, label) in enumerate(labels.items()):
                work = Training(Settings.of(**group.options, seed=seed), runs / key)
                trainings.append(Task(key, label, work))
                if seed == 0:
                    firsts.append((group.label, work))
        kept, whole = Kept.of(self.earlier), {board.title: board for board in self.whole.boards}
        for board, labels in zip(self.plan.boards, stored.board_tasks(self.plan), strict=True):
            trained = {
                row: work.folder
                for env in (DEFAULT_ENV, board.env)
                for row, work in firsts
                if work.settings.env == env
            }
            record = kept.record_for(whole[board.title], board.agents)
            episodes += [
                Task(key, label, BoardEpisode(board, trained, seed, record.replays[seed] if record else None))
                for seed, (key, label) in enumerate(labels.items())
            ]
        return trainings, episodes
