"""What to evaluate: checked before any work starts, described for the record, and cut into tasks."""

import functools
import json
import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Self

import gymnasium as gym
import loky

from mpd2d_env.errors import InputError, noting, unknown
from mpd2d_env.memory import machine_bytes
from mpd2d_env.readers.inputs import inputs_of
from mpd2d_env.settings.parameters import OBJECT_NAME
from mpd2d_env.tasks import Env, built_in_id, family_of, name_of_task, task_maker
from mpd2d_experiments.evaluation.agent_checks import checked_specs
from mpd2d_experiments.evaluation.agent_specs import Agents, AgentSpec
from mpd2d_experiments.evaluation.episode import Episode
from mpd2d_experiments.evaluation.results import MOST_TASKS, Description, Place, episode_label, places
from mpd2d_experiments.evaluation.sweep import Setting, plain, settings_of
from mpd2d_experiments.metrics.declaring import RETURN, by_name
from mpd2d_experiments.metrics.tables import metric_and_direction
from mpd2d_experiments.running.extras import install_if_missing
from mpd2d_experiments.running.folder import FAILURES, Folder, TaskResults
from mpd2d_experiments.running.identity import Identity, code_digest, modules_identity, object_identity
from mpd2d_experiments.running.tasks import Runner, Task, bundle_of
from mpd2d_experiments.running.workers import Work
from mpd2d_experiments.studies import study_of
from mpd2d_experiments.studies.study import Study

OPTIMUM_EVERY = 5


@dataclass(frozen=True)
class Experiment:
    """An evaluation that is ready to be played."""

    env: Env
    settings: list[Setting]
    specs: list[AgentSpec]
    episodes: int
    seed: int
    optimum_every: int
    time_limit_s: float | None
    allow_pickle: bool
    reference: str | None = None
    notes: Sequence[str] = ()

    @classmethod
    def of(
        cls,
        agents: Agents | None,
        env: Env,
        parameters: Mapping[str, Any],
        sweep: Mapping[str, Iterable[Any]],
        optimum_every: int | None,
        allow_pickle: bool,
        on_training_data: bool = False,
        **fields: Any,
    ) -> Self:
        """Read and check the inputs and the agents. Without `optimum_every`, the cells decide it."""
        study = study_of(env)
        with noting() as notes:
            settings = settings_of(env, parameters, sweep)
            configs = [setting.config for setting in settings]
            if optimum_every is None:
                optimum_every = OPTIMUM_EVERY * study.solves_by_default(configs)
            if agents is None and "milp" in study.default_agents(configs):
                install_if_missing("milp")
            for place, extra in enumerate(study.solver_extras if optimum_every else ()):
                if place == 0 or study.exact_solver(None) is None:  # The others only stand in for the first.
                    install_if_missing(extra)
            specs = checked_specs(env, settings, agents, allow_pickle, on_training_data)
        if optimum_every and study.exact_solver(None) is None:
            extras = " or ".join(f'".[{extra}]"' for extra in study.solver_extras)
            way = f"install a solver with pip install {extras} in the MPD2D checkout"
            warnings.warn(
                f"No optimum and no shares of it: {way if extras else 'this family has no exact solver'}.",
                stacklevel=3,
            )
            optimum_every = 0
        fields |= {"optimum_every": optimum_every, "allow_pickle": allow_pickle, "notes": notes}
        return cls(env, settings, specs, **fields)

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
        if len(self.settings) * len(self.specs) * self.episodes > MOST_TASKS:
            raise InputError(
                f"episodes: agents, episodes and swept values make more than {MOST_TASKS:,} tasks"
            )
        for setting in self.settings:
            _refuse_repeats(setting, self.episodes)

    @property
    def labels(self) -> list[str]:
        return list(dict.fromkeys(spec.run_of or spec.label for spec in self.specs))

    @functools.cached_property
    def study(self) -> Study:
        return study_of(self.env)

    def complete(
        self, runner: Runner, folder: Folder, work_of: Callable[[Episode], Work] = lambda own: own
    ) -> list[str]:
        """Play what the folder lacks, by default with a job for each core as far as memory allows."""
        if runner.jobs is None and runner.scheduler is None:
            needed = max(self.study.bytes_needed(each.config) for each in self.settings)
            runner = replace(runner, jobs=max(int(min(machine_bytes() / needed, loky.cpu_count())), 1))
        return runner.complete(self.tasks(work_of), folder)

    def check_metric(self, metric: str) -> None:
        """Refuse an unknown metric before any work. What wrappers report is known only afterwards."""
        name, known = metric_and_direction(metric)[0], [RETURN, *by_name(self.study.all_sets)]
        if name and name not in known and not task_maker(self.env):
            for setting in self.settings:
                with setting.held:
                    known += setting.make().reset(seed=0)[1]
            if name not in known:
                raise unknown("metric", name, [*dict.fromkeys(known)])

    def results_to_keep(self, earlier: Folder) -> list[str] | None:
        """Return the tasks whose results still hold after failing code was mended, or None if it was not."""
        then, now = earlier.manifest["experiment"], json.loads(json.dumps(self.description()))
        if not (earlier.path / FAILURES).exists() or "content" not in then:
            return None
        if any(then.get(key) != now[key] for key in now.keys() - {"content", "command", "notes"}):
            return None
        labels = Description(**now).task_labels()
        every = list(places(len(self.settings), len(self.specs), self.episodes))
        stored = TaskResults(earlier, labels, lambda result: None)
        failed = {at.agent for at in every if isinstance(stored(at.key), str)}
        then, now = then["content"], now["content"]
        changed = {
            at for at, spec in enumerate(self.specs)
            if then["agents"].get(spec.label) != spec.content or then.get("inputs") != now["inputs"]
        }  # fmt: skip
        is_mended = then["mpd2d"] == now["mpd2d"] and changed and changed <= failed
        return [at.key for at in every if at.agent not in changed] if is_mended else None

    def description(self) -> dict[str, Any]:
        """Return everything that decides the results. Two experiments are the same if this is."""
        first = self.settings[0]
        knowledge = {spec.label: spec.knowledge for spec in self.specs if spec.knowledge}
        runs = {spec.label: spec.run_of for spec in self.specs if spec.run_of}
        optional: dict[str, Any] = {"knowledge": knowledge, "runs": runs, "chosen_reference": self.reference}
        # A default that follows from a swept parameter differs from setting to setting.
        derived = [name for name in first.given.derived if name not in first.swept]
        derived = [name for name in derived if len({getattr(own.given, name) for own in self.settings}) > 1]
        by_setting = {name: [getattr(own.given, name) for own in self.settings] for name in derived}
        optional |= {"by_setting": by_setting, "notes": list(self.notes)}
        if task_maker(self.env):
            optional |= {"task": name_of_task(self.env), "task_keywords": first.keywords}
        varied = {*first.swept, *derived, "allow_unusual"}
        return {
            "command": "evaluate",
            "env": built_in_id(self.env),
            "agents": [spec.label for spec in self.specs],
            **{key: value for key, value in optional.items() if value},
            "episodes": self.episodes,
            "first_seed": self.seed,
            "optimum_every": self.optimum_every,
            "time_limit_s": self.time_limit_s,
            "sweep": [setting.swept for setting in self.settings if setting.swept],
            "config": {name: plain(value) for name, value in first.given if name not in varied},
            "content": {
                "mpd2d": code_digest(),
                "agents": {spec.label: spec.content for spec in self.specs},
                "inputs": self._inputs(),
            },
        }

    def episodes_to_play(self) -> dict[Place, Episode]:
        """Return the episode of every setting, agent and seed, in the order in which they are played."""
        episodes, directory, described = {}, str(Path.cwd()), Description(**self.description())
        sets = [tuple(each.name for each in described.sets_of(swept)) for swept in described.settings]
        for at in places(len(self.settings), len(self.specs), self.episodes):
            setting, spec = self.settings[at.setting], self.specs[at.agent]
            episodes[at] = Episode(
                spec.family, setting.make, setting.held, sets[at.setting], spec,
                self.seed + at.episode, self.optimum_every, self.time_limit_s, self.allow_pickle,
                keeps_frames=at.episode == 0 and at.setting == len(self.settings) - 1, directory=directory,
            )  # fmt: skip
        return episodes

    def tasks(self, work_of: Callable[[Episode], Work] = lambda episode: episode) -> list[Task]:
        """Return a task for every episode, which takes along the user's own modules."""
        modules = {name: code for model in self._own_models.values() for name, code in model.sources.items()}
        tasks = []
        for at, played in self.episodes_to_play().items():
            label = episode_label(played.spec.label, self.settings[at.setting].swept, at.episode, played.seed)
            bundle = bundle_of(f"setting{at.setting}-agent{at.agent}", at.episode, self.episodes)
            tasks.append(Task(at.key, label, work_of(played), modules | played.spec.modules, bundle))
        return tasks

    @functools.cached_property
    def _own_models(self) -> dict[str, Identity]:
        """The user's own code in the cell, such as a reward or a family, by its name in experiment.json."""
        found: dict[str, Identity] = {}
        family = modules_identity({type(family_of(self.env)).__module__, type(self.study).__module__})
        if family.sources:
            found[built_in_id(self.env)] = family
        if task := task_maker(self.env):
            named = [self.env] if isinstance(self.env, str) and ":" in self.env else []
            spec = gym.registry.get(str(self.env).rpartition(":")[2])
            named += [each.entry_point for each in spec.additional_wrappers] if spec else []
            own, code = object_identity(task), modules_identity(name.partition(":")[0] for name in named)
            found[name_of_task(self.env)] = Identity(own.digest + code.digest, own.sources | code.sources)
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
