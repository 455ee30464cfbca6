"""What to evaluate: checked before any work starts, described for the record, and cut into tasks."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from mpd2d_env.errors import InputError, unknown
from mpd2d_env.families import family_of
from mpd2d_env.memory import machine_bytes
from mpd2d_env.readers.inputs import inputs_of
from mpd2d_env.settings.parameters import OBJECT_NAME
from mpd2d_experiments.engine.identity import Identity, code_digest, modules_identity, object_identity
from mpd2d_experiments.engine.processes import usable_cores
from mpd2d_experiments.engine.running import Engine
from mpd2d_experiments.engine.sources import WithSources
from mpd2d_experiments.engine.tasks import Task, Work
from mpd2d_experiments.evaluation.entrants import Entrant
from mpd2d_experiments.evaluation.episode import Episode
from mpd2d_experiments.evaluation.outline import MOST_TASKS, Outline, Place, episode_label, places
from mpd2d_experiments.evaluation.sweep import Setting, plain
from mpd2d_experiments.studies import study_of
from mpd2d_experiments.studies.study import Study


@dataclass(frozen=True)
class Experiment:
    """An evaluation that is ready to be played."""

    env: str
    settings: list[Setting]
    entrants: list[Entrant]
    episodes: int
    seed: int
    optimum_every: int
    time_limit_s: float | None
    allow_pickle: bool
    reference: str | None = None
    notes: Sequence[str] = ()

    def __post_init__(self) -> None:
        for name, least in (("episodes", 1), ("seed", 0), ("optimum_every", 0)):
            value = getattr(self, name)
            if not isinstance(value, Integral) or int(value) < least:
                raise InputError(f"{name}: should be a whole number from {least}, got {value!r}")
            object.__setattr__(self, name, int(value))
        if self.reference not in (None, *self.labels):
            raise unknown("reference", self.reference, self.labels)
        limit = self.time_limit_s
        if limit is not None and not (isinstance(limit, Real) and limit > 0):
            raise InputError(f"time limit: should be a positive number of seconds, got {limit!r}")
        object.__setattr__(self, "time_limit_s", None if limit in (None, math.inf) else float(limit or 0))
        if len(self.settings) * len(self.entrants) * self.episodes > MOST_TASKS:
            raise InputError(
                f"episodes: agents, episodes and swept values make more than {MOST_TASKS:,} tasks"
            )
        for setting in self.settings:
            _refuse_repeats(setting, self.episodes)

    @property
    def labels(self) -> list[str]:
        return list(dict.fromkeys(entrant.run_of or entrant.label for entrant in self.entrants))

    @property
    def study(self) -> Study:
        return study_of(self.env)

    def fitted(self, engine: Engine) -> Engine:
        """Return the engine with a job for each core as far as memory allows, unless it has been told."""
        if engine.jobs is None and engine.scheduler is None:
            return replace(engine, jobs=min(usable_cores(), self.jobs_that_fit()))
        return engine

    def jobs_that_fit(self) -> int:
        """Return how many of its episodes this machine's memory can hold at once."""
        needed = max(self.study.bytes_needed(each.config) for each in self.settings)
        return max(int(min(machine_bytes() / needed, MOST_TASKS)), 1)

    def description(self) -> dict[str, Any]:
        """Return everything that decides the results. Two experiments are the same if this is."""
        first = self.settings[0]
        knowledge = {entrant.label: entrant.knowledge for entrant in self.entrants if entrant.knowledge}
        runs = {entrant.label: entrant.run_of for entrant in self.entrants if entrant.run_of}
        optional: dict[str, Any] = {"knowledge": knowledge, "runs": runs, "chosen_reference": self.reference}
        # A default that follows from a swept parameter differs from setting to setting.
        derived = [name for name in first.given.derived if name not in first.swept]
        derived = [name for name in derived if len({getattr(own.given, name) for own in self.settings}) > 1]
        by_setting = {name: [getattr(own.given, name) for own in self.settings] for name in derived}
        optional |= {"by_setting": by_setting, "notes": list(self.notes)}
        varied = {*first.swept, *derived, "allow_unusual"}
        return {
            "command": "evaluate",
            "env": self.env,
            "agents": [entrant.label for entrant in self.entrants],
            **{key: value for key, value in optional.items() if value},
            "episodes": self.episodes,
            "first_seed": self.seed,
            "optimum_every": self.optimum_every,
            "time_limit_s": self.time_limit_s,
            "paired_interval": "student",
            "sweep": [setting.swept for setting in self.settings if setting.swept],
            "config": {name: plain(value) for name, value in first.given if name not in varied},
            "content": {
                "mpd2d": code_digest(),
                "agents": {entrant.label: entrant.content for entrant in self.entrants},
                "inputs": self._inputs(),
            },
        }

    def episodes_to_play(self) -> dict[Place, Episode]:
        """Return the episode of every setting, agent and seed, in the order in which they are played."""
        episodes, directory, outline = {}, str(Path.cwd()), Outline(**self.description())
        sets = [tuple(each.name for each in outline.sets_of(swept)) for swept in outline.settings]
        for at in places(len(self.settings), len(self.entrants), self.episodes):
            setting, entrant = self.settings[at.setting], self.entrants[at.agent]
            episodes[at] = Episode(
                entrant.family, dict(setting.config), setting.held, sets[at.setting], entrant,
                self.seed + at.episode, self.optimum_every, self.time_limit_s, self.allow_pickle,
                keeps_frames=at.episode == 0 and at.setting == len(self.settings) - 1, directory=directory,
            )  # fmt: skip
        return episodes

    def tasks(self, work_of: Callable[[Episode], Work] = lambda episode: episode) -> list[Task]:
        """Return a task for every episode, which takes along the user's own modules."""
        modules = {name: code for model in self._own_models.values() for name, code in model.sources.items()}
        return [
            Task(
                at.key,
                episode_label(
                    episode.entrant.label, self.settings[at.setting].swept, at.episode, episode.seed
                ),
                WithSources(modules | episode.entrant.modules, work_of(episode)),
            )
            for at, episode in self.episodes_to_play().items()
        ]

    @functools.cached_property
    def _own_models(self) -> dict[str, Identity]:
        """The user's own code in the cell, such as a reward or a family, by its name in experiment.json."""
        found: dict[str, Identity] = {}
        if (family := modules_identity(family_of(self.env).modules)).sources:
            found[self.env] = family
        configs = [setting.config for setting in self.settings]
        for model in (getattr(config, name) for config in configs for name in config.own_models):
            if not isinstance(model, str | None):  # several can have one name
                earlier, own = found.get(plain(model), Identity("", {})), object_identity(model)
                found[plain(model)] = Identity(earlier.digest + own.digest, earlier.sources | own.sources)
            elif isinstance(model, str) and OBJECT_NAME.fullmatch(model) and model not in found:
                found[model] = modules_identity([model.partition(":")[0]])
        return found

    def _inputs(self) -> dict[str, str]:
        """Return the digests of traces, of tables of sites and of users' own models."""
        files = {path: digest[:16] for each in self.settings for path, digest in each.held.digests.items()}
        return files | {name: identity.digest for name, identity in self._own_models.items()}


def _refuse_repeats(setting: Setting, episodes: int) -> None:
    """Refuse to play the same networks again without fading, as the intervals would count them twice."""
    config: Any = setting.config
    if getattr(config, "has_arrays", False) and config.fading == "none" and not config.allow_unusual:
        with setting.held:
            count = len(inputs_of(config)["mean_gains"])
        if episodes > count > 1:
            raise InputError(
                f"episodes: the layout has {count} networks and no fading, so more episodes would repeat "
                f"them and make the intervals too narrow; ask for {count}"
            )
