"""This module puts a user's Gymnasium wrappers round the stand-in, either new or copied with their state."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import gymnasium as gym
from gymnasium import wrappers as stock

from mpd2d_agents.imported.copying import BYSTANDERS, class_name, copy_replacing
from mpd2d_agents.imported.plain_stand_in import stand_in_for
from mpd2d_agents.imported.stand_in import StandIn
from mpd2d_agents.imported.subclasses import check_behaves_plainly
from mpd2d_env import InputError, MPD2DEnv, MPD2DVectorEnv, Problem, UserByUser
from mpd2d_env.spectrum import SpectrumEnv, SpectrumVectorEnv

Wrap = Callable[[Any], Any]
Wrappers = Wrap | Sequence[Wrap]  # The innermost wrapper comes first.

_STATELESS = (
    "gymnasium.FlattenObservation", "gymnasium.FilterObservation", "gymnasium.NormalizeObservation",
    "gymnasium.TransformObservation", "gymnasium.RescaleObservation", "gymnasium.DtypeObservation",
    "gymnasium.ReshapeObservation", "gymnasium.TransformAction", "gymnasium.ClipAction",
    "gymnasium.RescaleAction", "gymnasium.NormalizeReward", "sb3_contrib.ActionMasker",
    "mpd2d_agents.ScoresAsAction", "mpd2d_env.UserByUser",
)  # fmt: skip


def listed(wrappers: Wrappers | None, name: str) -> list[Wrap]:
    """Return one function that wraps an environment, or several of them, as a list."""
    each = [] if wrappers is None else list(wrappers) if isinstance(wrappers, list | tuple) else [wrappers]
    for wrap in each:
        if not callable(wrap):
            raise InputError(
                f"{name}: should be functions or classes that wrap an environment, got "
                f"{type(wrap).__name__}; pass an environment that is already wrapped as env="
            )
    return each  # type: ignore[return-value]


def built(wrappers: Sequence[Wrap], env: Any) -> Any:
    """Return `env` under newly made wrappers."""
    for wrap in wrappers:
        env = wrap(env)
        if env is None:
            raise InputError(
                f"wrappers: {getattr(wrap, '__name__', wrap)} should return the wrapped environment"
            )
    for layer in layers(env):
        if isinstance(layer, stock.NormalizeObservation):
            if layer.obs_rms.count < 1:
                raise InputError(
                    "wrappers: a new NormalizeObservation lacks the statistics that the policy was trained "
                    "with; pass the training environment as env=, or set obs_rms in your wrapping function"
                )
            layer.update_running_mean = False
    return env


def layers(env: Any) -> Iterator[gym.Wrapper[Any, Any, Any, Any]]:
    """Yield the Gymnasium wrappers of an environment, with the outermost first."""
    while isinstance(env, gym.Wrapper):
        yield env
        env = env.env


class Spaces(gym.Env[Any, Any]):
    """This holds the place of an environment under copied wrappers, and has nothing but its spaces."""

    def __init__(self, observations: gym.Space[Any], actions: gym.Space[Any]) -> None:
        self.observation_space, self.action_space = observations, actions


class CopiedWrappers:
    """A copy of a live environment's wrappers. Calling it puts a fresh copy of them round a stand-in."""

    def __init__(self, env: Any) -> None:
        while isinstance(env, gym.vector.VectorWrapper) and (
            class_name(env) in BYSTANDERS or _changes_rewards(env)
        ):
            env = env.env
        if isinstance(env, gym.vector.SyncVectorEnv):
            env = env.envs[0]
        elif isinstance(env, MPD2DVectorEnv):
            env = StandIn(env.config)
        elif isinstance(env, SpectrumVectorEnv):
            env = Spaces(env.single_observation_space, env.single_action_space)
        if not isinstance(env, gym.Env):
            raise InputError(
                f"env: the wrappers of {type(env).__name__} cannot be reproduced for one cell; pass their "
                "equivalents for a single environment as wrappers="
            )
        cell = env.unwrapped
        self._spaces = None  # They are kept only outside mode selection, where no key can be left out.
        if type(cell) in (SpectrumEnv, Spaces):
            self._spaces = cell.observation_space, cell.action_space
            self._keep(env, Spaces(*self._spaces))
            return
        if not isinstance(cell, MPD2DEnv):
            raise InputError(
                f"model: it was not trained on the observations of an MPD2D environment, but {cell}; if "
                "that is a subclass or of a family of your own, pass its wrappers as wrappers="
            )
        check_behaves_plainly(cell)
        # Of the parameters only those of the spaces are kept, so that no trace or model of training is
        # needed.
        self.n_users, self.max_neighbours = cell.config.n_users, cell.config.max_neighbours
        self.extra_keys = cell.extra_keys
        idle = StandIn(
            type(cell.config).of(n_users=self.n_users, max_neighbours=self.max_neighbours), self.extra_keys
        )
        self._keep(env, idle)

    def _keep(self, env: Any, idle: Any) -> None:
        self._idle_env = _copy_around(env, idle)
        for layer in layers(self._idle_env):
            if isinstance(layer, stock.NormalizeObservation):
                layer.update_running_mean = False

    @property
    def keeps_state(self) -> bool:
        return not all(
            class_name(layer) in _STATELESS or _changes_rewards(layer) for layer in layers(self._idle_env)
        )

    def stand_in(self, problem: Problem) -> StandIn:
        """Return a stand-in with the spaces of training, provided that the problem fits them."""
        if self._spaces or not isinstance(problem, Problem):
            return stand_in_for(
                problem, self._spaces or (self._idle_env.observation_space, self._idle_env.action_space)
            )
        any_size = any(isinstance(layer, UserByUser) for layer in layers(self._idle_env))
        check_size(problem, problem.n_users if any_size else self.n_users, self.max_neighbours)
        return StandIn(problem.env_config, self.extra_keys)

    def __call__(self, env: StandIn) -> Any:
        return _copy_around(self._idle_env, env)


def _changes_rewards(wrapper: Any) -> bool:
    """Return whether a wrapper changes the rewards and nothing else."""
    return any(
        type(wrapper).step is kind.step and type(wrapper).reset is kind.reset
        for kind in (gym.RewardWrapper, gym.vector.VectorRewardWrapper)
    )


def check_size(problem: Problem, n_users: int, max_neighbours: int) -> None:
    if (n_users, max_neighbours) != (problem.n_users, problem.config.max_neighbours):
        raise InputError(
            f"this agent is for n_users={n_users} and max_neighbours={max_neighbours}, "
            f"and the cell has {problem.n_users} and {problem.config.max_neighbours}"
        )


def _copy_around(env: Any, cell: StandIn) -> Any:
    try:
        return copy_replacing(env, env.unwrapped, cell)
    except Exception as error:  # Copying a user's wrapper can raise anything.
        culprit = "its wrappers"
        for layer in layers(env):
            try:
                copy_replacing(layer, env.unwrapped, cell)
            except Exception:
                culprit = type(layer).__name__  # The innermost wrapper that fails comes last.
        raise InputError(
            f"model: {culprit} cannot be copied ({type(error).__name__}: {error}); pass wrappers= instead"
        ) from None
