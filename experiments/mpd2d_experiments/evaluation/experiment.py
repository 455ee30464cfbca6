"""What to evaluate: checked before any work starts, described for the record, and cut into tasks."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from mpd2d_env.errors import InputError
from mpd2d_env.parameters import OBJECT_NAME
from mpd2d_experiments.engine.identity import code_digest, files_digest, modules_digest, object_digest
from mpd2d_experiments.engine.tasks import Task
from mpd2d_experiments.evaluation.entrants import Entrant
from mpd2d_experiments.evaluation.episode import Episode
from mpd2d_experiments.evaluation.outline import MOST_TASKS, episode_label, places
from mpd2d_experiments.evaluation.sweep import Setting, plain

_OWN_MODELS = ("reward", "path_loss", "mobility")


@dataclass(frozen=True)
class Experiment:
    env: str
    settings: list[Setting]
    entrants: list[Entrant]
    episodes: int
    seed: int
    optimum_every: int
    time_limit_s: float | None
    allow_pickle: bool

    def __post_init__(self) -> None:
        for name, least in (("episodes", 1), ("seed", 0), ("optimum_every", 0)):
            value = getattr(self, name)
            if not isinstance(value, Integral) or int(value) < least:
                raise InputError(f"{name}: should be a whole number from {least}, got {value!r}")
            object.__setattr__(self, name, int(value))
        limit = self.time_limit_s
        if limit is not None and not (isinstance(limit, Real) and limit > 0):
            raise InputError(f"time limit: should be a positive number of seconds, got {limit!r}")
        object.__setattr__(self, "time_limit_s", None if limit in (None, math.inf) else float(limit or 0))
        if len(self.settings) * len(self.entrants) * self.episodes > MOST_TASKS:
            raise InputError(
                f"episodes: agents, episodes and swept values make more than {MOST_TASKS:,} tasks"
            )

    @property
    def labels(self) -> list[str]:
        return [entrant.label for entrant in self.entrants]

    def description(self) -> dict[str, Any]:
        """Everything that decides the results. Two experiments are the same if this is."""
        first = self.settings[0]
        return {
            "command": "evaluate",
            "env": self.env,
            "agents": self.labels,
            "episodes": self.episodes,
            "first_seed": self.seed,
            "optimum_every": self.optimum_every,
            "time_limit_s": self.time_limit_s,
            "sweep": [setting.swept for setting in self.settings if setting.swept],
            "config": {name: plain(value) for name, value in first.given if name not in first.swept},
            "content": {
                "mpd2d": code_digest(),
                "agents": {entrant.label: entrant.content for entrant in self.entrants},
                "inputs": self._inputs(),
            },
        }

    def tasks(self) -> list[Task]:
        tasks, directory = [], str(Path.cwd())
        has_sites = any(setting.config.has_sites for setting in self.settings)
        for at in places(len(self.settings), len(self.entrants), self.episodes):
            setting, entrant, seed = (
                self.settings[at.setting],
                self.entrants[at.agent],
                self.seed + at.episode,
            )
            work = Episode(
                dict(setting.config), entrant, seed, self.optimum_every, self.time_limit_s, self.allow_pickle,
                keeps_frames=at.episode == 0 and at.setting == len(self.settings) - 1, directory=directory,
                measures_sites=has_sites,
            )  # fmt: skip
            tasks.append(Task(at.key, episode_label(entrant.label, setting.swept, at.episode, seed), work))
        return tasks

    def _inputs(self) -> dict[str, str]:
        """The content of traces, of tables of sites and of users' own models."""
        configs = [setting.config for setting in self.settings]
        files = {path for config in configs for path in config.input_files.values()}
        inputs = {path: files_digest([Path(path).expanduser()]) for path in sorted(files)}
        for model in (getattr(config, name) for config in configs for name in _OWN_MODELS):
            if callable(model):
                inputs[plain(model)] = inputs.get(plain(model), "") + object_digest(model)
            elif model and OBJECT_NAME.fullmatch(model):
                inputs[model] = modules_digest([model.partition(":")[0]])
        return inputs
