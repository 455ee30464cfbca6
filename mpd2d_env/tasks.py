"""Makes the environment that a command or an adapter is asked for, be it a built-in id or a user's own task.

A user's *task* is one of our environments under any Gymnasium wrappers that keep its action. It is given as a
registered id, as `module:id`, as `module:function`, or as a function that makes it.
"""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.envs.registration import load_env_creator
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from mpd2d_env.arrays import Floats
from mpd2d_env.errors import InputError, unknown
from mpd2d_env.families import FAMILIES, Family, Rows, UserView, family_inside, plain_id
from mpd2d_env.plugins import load_object
from mpd2d_env.settings.base import validated

Env = str | Callable[..., gym.Env[Any, Any]]
_ADDED_BY_MAKE = (gym.wrappers.PassiveEnvChecker, gym.wrappers.OrderEnforcing)


class TaskView(NamedTuple):
    """What a user's wrappers last gave. An agent finds it in `problem.task`."""

    observation: Any
    info: dict[str, Any]
    reward: float
    """The reward of the step before, or 0 at the start."""
    extra_reward: float
    """That reward less the cell's own."""
    action: Any
    """The action that reached the cell in the step before, or None at the start."""
    space: gym.Space[Any]
    added: spaces.Dict
    """The keys that the wrappers add to the cell's observation."""
    wrappers: tuple[str, ...]
    """Their class names, with the innermost first."""

    def of_users(self) -> "TaskView":
        """Return only the added keys, which are all that an agent with local knowledge may see."""
        seen = {key: self.observation[key] for key in self.added}
        return self._replace(
            observation=seen, info={}, reward=np.nan, extra_reward=np.nan, action=None, space=self.added
        )


class OwnTask(gym.Wrapper[Any, Any, Any, Any]):
    """A user's wrapped environment with the methods of a plain one. It refuses what cannot be honoured.

    With `keeps_keys`, as for one policy for all users, the wrappers may only add keys to the observation.
    Those keys are then given flat.
    """

    def __init__(self, env: gym.Env[Any, Any], keeps_keys: bool = False) -> None:
        family, self.wrappers = family_inside(env), wrappers_of(env)
        super().__init__(env)
        self.cell: Any = env.unwrapped
        self.config: Any = env.get_wrapper_attr("config")
        self._named = " or ".join(self.wrappers)
        plain = family.make(self.config) if wrappers_of(self.cell) else self.cell
        if env.action_space != plain.action_space:
            raise InputError(
                f"env: {self._named} changes the action space, and built-in agents need ours. Leave that "
                "wrapper out of the task, and give it to agent_from_model or agent_from_policy as wrappers="
            )
        ours, theirs = (getattr(each.observation_space, "spaces", {}) for each in (plain, env))
        theirs = theirs if isinstance(theirs, Mapping) else {}
        self.added = spaces.Dict({key: theirs[key] for key in theirs if key not in ours})
        self._keeps_keys = keeps_keys and self.wrappers != ("TimeLimit",)
        if self._keeps_keys:
            for key in (key for key in ours if theirs.get(key) != ours[key]):
                raise self._changed_observation(key)
            self.observation_space = spaces.Dict({**ours, **flat_spaces(self.added)})

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        observation, info = self.env.reset(seed=seed, options=options)
        if seed is not None and self.cell.np_random_seed != seed:
            raise InputError(f"env: the reset of {self._named} should pass its seed on unchanged")
        return self._seen(observation, info, 0.0, 0.0, None), info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        before = getattr(self.cell, "n_played", None)
        if len(given := self.env.step(action)) != 5:
            raise InputError(f"env: the step of {self._named} should return Gymnasium's five values")
        observation, reward, terminated, truncated, info = given
        if before is not None and self.cell.n_played != before + 1:
            raise InputError(f"env: each step of {self._named} should play one interval, and reset nothing")
        if not np.isfinite(reward := float(reward)):
            raise InputError(f"env: the reward of {self._named} should be a finite number, got {reward}")
        extra = reward - getattr(self.cell, "last_reward", reward)
        seen = self._seen(observation, info, reward, extra, getattr(self.cell, "last_action", action))
        return seen, reward, bool(terminated), bool(truncated), info

    def problem(self) -> Any:
        return self._with_the_task(self.cell.problem())

    def true_problem(self) -> Any:
        return self._with_the_task(self.cell.true_problem())

    def last_outcome(self) -> Any:
        return self.cell.last_outcome()

    def action_masks(self) -> Any:
        return self.env.get_wrapper_attr("action_masks")()

    def _with_the_task(self, problem: Any) -> Any:
        problem.task = self.view
        return problem

    def _seen(self, observation: Any, info: dict[str, Any], reward: float, extra: float, action: Any) -> Any:
        space = self.env.observation_space
        self.view = TaskView(observation, info, reward, extra, action, space, self.added, self.wrappers)
        if not self._keeps_keys:
            return observation
        ours = self.cell.problem().observation()
        for key in (key for key in ours if not np.allclose(observation[key], ours[key], atol=1e-5)):
            raise self._changed_observation(key)
        return ours | flat_additions(self.view)

    def _changed_observation(self, key: str) -> InputError:
        return InputError(
            f"env: {self._named} changes the cell's own observation at {key!r}, which a user's view and "
            "mpd2d train would ignore. Have it add new keys instead, or wrap the users' environment"
        )


class OwnTaskVector(SyncVectorEnv):
    """Several cells of a user's task, with the methods of our own vector environments."""

    envs: list[Any]

    @property
    def config(self) -> Any:
        return self.envs[0].config

    def cell(self, index: int) -> Any:
        return self.envs[index].unwrapped

    def problems(self) -> list[Any]:
        return [env.problem() for env in self.envs]

    def true_problems(self) -> list[Any]:
        return [env.true_problem() for env in self.envs]

    def action_masks(self) -> np.ndarray:
        return np.stack([env.action_masks() for env in self.envs])


def wrappers_of(env: Any) -> tuple[str, ...]:
    """Return the names of all that stands between a plain environment and its user, innermost first."""
    if isinstance(env, gym.Wrapper):
        is_counted = not isinstance(env, (*_ADDED_BY_MAKE, OwnTask))
        return (*wrappers_of(env.env), *[type(env).__name__] * is_counted)
    plain = family_inside(env).environment
    return (type(env).__name__,) if isinstance(env, plain) and type(env) is not plain else ()


def as_task(env: Any, keeps_keys: bool = False) -> Any:
    """Return an environment that has `problem()`: the cell itself unless a wrapper changes anything."""
    if isinstance(env, OwnTask):
        return env
    return OwnTask(env, keeps_keys) if wrappers_of(env) else env.unwrapped


def task_maker(env: Env) -> Callable[..., Any] | None:
    """Return the function that makes a user's task and can be sent to a worker, or None for a built-in id."""
    if callable(env):
        return env
    module, _, name = str(env).rpartition(":")
    if module:
        load_object(f"{module}:__name__", "env")  # The module registers the id, as Gymnasium expects.
    if name in FAMILIES:
        return None
    if spec := gym.registry.get(name):
        entry = spec.entry_point
        found: Any = load_env_creator(entry) if isinstance(entry, str) else entry
        spec = type(spec)(**{name: vars(spec)[name] for name in inspect.signature(type(spec)).parameters})
        spec.entry_point, spec.disable_env_checker = found, True
        return functools.partial(gym.make, spec)
    if module and name.isidentifier():
        return load_object(str(env), "env")
    raise unknown("environment", env, FAMILIES)


def name_of_task(env: Env) -> str:
    return env if isinstance(env, str) else getattr(env, "__name__", type(env).__name__)


def make(env: Env, keeps_keys: bool = False, /, **parameters: Any) -> Any:
    """Return the environment of an id or a task with these keywords, as `as_task` gives it."""
    if (maker := task_maker(env)) is None:
        return as_task(gym.make(plain_id(str(env)), **parameters | {"disable_env_checker": True}), keeps_keys)
    try:
        made = maker(**parameters)
    except InputError:
        raise
    except Exception as error:  # A user's function can raise anything.
        given = f" with {', '.join(parameters)}" if parameters else ""
        raise InputError(f"env: cannot be made{given}: {type(error).__name__}: {error}") from error
    family_inside(made)
    config = made.unwrapped.config
    known = {name: value for name, value in parameters.items() if name in type(config).model_fields}
    wanted = validated(type(config), config.model_dump(exclude_unset=True) | known, "parameter")
    for name in (name for name in known if getattr(wanted, name) != getattr(config, name)):
        raise InputError(f"env: the task ignores {name}; have it pass its keywords on to gym.make")
    return as_task(made, keeps_keys)


def make_vec(env: Env, count: int, mode: AutoresetMode, keeps_keys: bool, /, **parameters: Any) -> Any:
    """Return a vector environment of so many cells."""
    if task_maker(env) is None:
        return gym.make_vec(str(env), count, autoreset_mode=mode, **parameters)
    parameters.pop("parallel", None)
    return OwnTaskVector([lambda: make(env, keeps_keys, **parameters)] * count, autoreset_mode=mode)


def family_of(env: Env) -> Family:
    """Return the family of an id or a task."""
    return family_inside(make(env)) if task_maker(env) else FAMILIES[plain_id(str(env))]


def built_in_id(env: Env) -> str:
    """Return the id itself, or for a task the first id of its family."""
    return next(iter(family_of(env).ids)) if task_maker(env) else plain_id(str(env))


def parameters_of(env_id: str) -> dict[str, Any]:
    """Return the keywords that a built-in id stands for."""
    return dict(family_of(env_id).ids[plain_id(env_id)])


def config_for(env: Env, parameters: Mapping[str, Any]) -> Any:
    """Return all the parameters of the cell that these keywords give, as one checked object."""
    return configs_for(env, [parameters])[0]


def configs_for(env: Env, cells: Sequence[Mapping[str, Any]]) -> list[Any]:
    """Return what `config_for` does for the cells of a sweep, in some of which a parameter may be idle."""
    if task_maker(env):
        return [make(env, **own).config for own in cells]
    family, whole = family_of(env), [parameters_of(str(env)) | dict(own) for own in cells]
    beside = [validated(family.parameters, own, "parameter") for own in whole] if whole[1:] else []
    return [family.parameters.from_mapping(own, beside) for own in whole]


def flat_spaces(added: spaces.Dict) -> dict[str, spaces.Box]:
    flat: dict[str, Any] = {key: spaces.flatten_space(own) for key, own in added.items()}
    return {
        key: spaces.Box(own.low.astype(np.float32), own.high.astype(np.float32)) for key, own in flat.items()
    }


def flat_additions(task: TaskView) -> dict[str, Rows]:
    return {
        key: np.asarray(spaces.flatten(own, task.observation[key]), np.float32)
        for key, own in task.added.items()
    }


def user_space(view: UserView, env: Any) -> spaces.Box:
    """Return the space of a user's observation, at whose end stand any keys that wrappers add."""
    own, added = view.observation_space(), getattr(env, "added", None)
    if not added:
        return own
    flat, n_users = flat_spaces(added), env.config.n_users
    lows = _by_user(added, {key: box.low for key, box in flat.items()}, n_users).min(axis=0)
    highs = _by_user(added, {key: box.high for key, box in flat.items()}, n_users).max(axis=0)
    return spaces.Box(np.append(own.low, lows), np.append(own.high, highs))


def user_rows(view: UserView, problem: Any) -> Rows:
    """Return each user's observation in `user_space`."""
    rows, task = view.observe(problem), getattr(problem, "task", None)
    if not (task and task.added):
        return rows
    return np.hstack([rows, _by_user(task.added, flat_additions(task), len(rows))])


def contributions(view: UserView, problem: Any, action: Any, reward: Any, task: TaskView | None) -> Floats:
    """Return what each user earns, given any `reward` of the user's own as it was before the step.

    The `task` is as after the step. Its wrappers may have changed the action and added to the reward.
    """
    if not task or task.action is None:
        return view.contributions(problem, action, reward)
    return view.contributions(problem, task.action, reward) + view.unit(problem) * task.extra_reward


def _by_user(added: spaces.Dict, flat: Mapping[str, Any], n_users: int) -> Rows:
    """Give each user its own row of a key whose first axis counts the users, and all of any other key."""
    rows = {key: n_users if (own.shape or ())[:1] == (n_users,) else 1 for key, own in added.items()}
    return np.hstack([flat[key].reshape(rows[key], -1).repeat(n_users // rows[key], 0) for key in rows])
