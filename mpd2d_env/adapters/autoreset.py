"""The base of every family's vector environment: seeds, autoreset modes and the cells' attributes."""

import abc
import math
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from mpd2d_env.adapters.cell import CellView, Configured, checked_options, checked_render_mode
from mpd2d_env.arrays import Floats
from mpd2d_env.errors import InputError, fixed, unknown

Mask = NDArray[np.bool_]
Seeds = int | Sequence[int | None] | None


def checked_autoreset_mode(mode: AutoresetMode | str) -> AutoresetMode:
    try:
        return AutoresetMode(mode)
    except ValueError:
        raise unknown("autoreset_mode", mode, [each.value for each in AutoresetMode]) from None


def checked_step_limit(max_episode_steps: Any) -> float:
    """Return the steps after which Gymnasium's `TimeLimit` would truncate. None and -1 set no limit."""
    if max_episode_steps is None or max_episode_steps == -1:
        return math.inf
    if not isinstance(max_episode_steps, Integral) or int(max_episode_steps) < 1:
        raise InputError(f"max_episode_steps: should be a whole number from 1, got {max_episode_steps!r}")
    return int(max_episode_steps)


class CellsVectorEnv(gym.vector.VectorEnv[Any, Any, NDArray[Any]], Configured, abc.ABC):
    """B cells in one batch. With the same seeds and actions it equals a `SyncVectorEnv` of them exactly.

    Args:
        num_envs: B, the number of cells.
        render_mode: "rgb_array" to let `render` draw the cells, or None.
        autoreset_mode: When a cell whose episode is over starts its next one, as in Gymnasium.
        parallel: Whether compiled code may share the cells among the processor's cores.
        max_episode_steps: The steps after which an episode is truncated at the latest, as in `gym.make`.
        disable_env_checker: It is accepted as by `gym.make`, and has no effect.
        **parameters: The parameters of the single environment, which all cells share.
    """

    autoreset_mode: AutoresetMode
    _started: bool
    _ended: Mask  # the cells whose episode is over
    _step_limit: float

    def __init__(
        self,
        num_envs: int = 1,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        parallel: bool = True,
        max_episode_steps: int | None = None,
        disable_env_checker: bool | None = None,
        **parameters: Any,
    ) -> None:
        if not isinstance(num_envs, Integral) or num_envs < 1:
            raise InputError(f"num_envs: should be a whole number of at least 1, got {num_envs!r}")
        self.autoreset_mode = checked_autoreset_mode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.num_envs, self.render_mode = int(num_envs), checked_render_mode(render_mode)
        self._step_limit = checked_step_limit(max_episode_steps)
        self.single_observation_space, self.single_action_space = self._set_up(parameters, parallel)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._rngs: dict[int, tuple[np.random.Generator, int]] = {}  # by cell, with its seed
        self._started, self._ended = False, np.zeros(self.num_envs, np.bool_)

    def reset(
        self, *, seed: Seeds = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode in every cell, or in some of them.

        Args:
            seed: One number, in which case cell i takes `seed + i`, or a sequence with a seed for each cell.
            options: Those of the single environment, and "reset_mask", which chooses the cells by Booleans of
                shape (B,).

        Returns:
            The observations with a leading axis of B, and `info`, whose arrays have shape (B,).
        """
        options = checked_options(options)
        chosen = options.pop("reset_mask", np.ones(self.num_envs, np.bool_))
        if not isinstance(chosen, np.ndarray) or chosen.dtype != np.bool_ or chosen.shape != (self.num_envs,):
            raise InputError(f"reset_mask: should be a Boolean array of shape ({self.num_envs},)")
        if not (self._started or chosen.all()):
            raise InputError("reset_mask: the first reset should start every cell")
        snapshot = self._snapshot_in(options)
        self._reseed(seed, chosen)
        self._started = False  # If a user's model raises, every episode is over.
        self._restart(chosen, snapshot)
        self._started, self._ended = True, self._ended & ~chosen
        return self._observations(), self._infos(chosen)

    def step(self, actions: Any) -> tuple[Any, Floats, Mask, Mask, dict[str, Any]]:
        """Play one interval in every cell.

        Args:
            actions: A row for each cell, which is an action of the single environment.

        Returns:
            The observations as from `reset`; the rewards, terminations (all False) and truncations, each of
            shape (B,); and `info`, with an array of shape (B,) for each metric.
        """
        self._check_started()
        if self.autoreset_mode is AutoresetMode.DISABLED and self._ended.any():
            raise gym.error.ResetNeeded("call reset() with a reset_mask for the cells that are truncated")
        actions, final = self._checked(actions), {}
        self._started = False
        rewards, truncated = self._play(actions, self._ended)
        if self.autoreset_mode is not AutoresetMode.SAME_STEP:
            self._ended = truncated.copy()
        elif truncated.any():
            last, whole = np.full(self.num_envs, None, object), self._observations()
            for cell in np.flatnonzero(truncated).tolist():
                last[cell] = {key: rows[cell] for key, rows in whole.items()}
            final = {"final_obs": last, "final_info": self._infos(truncated)}
            final |= {f"_{key}": truncated.copy() for key in final}
            self._restart(truncated, None)
        self._started = True
        infos = self._infos(np.ones(self.num_envs, np.bool_)) | final
        return self._observations(), rewards, np.zeros_like(truncated), truncated, infos

    def render(self) -> Any:
        """Return a picture of each cell's last interval, or None unless `render_mode` is "rgb_array"."""
        return self.call("render") if self.render_mode else None

    def problems(self) -> list[Any]:
        """Return each cell's coming interval as agents take it, in copies that later steps do not change."""
        return list(self.call("problem"))

    @abc.abstractmethod
    def cell(self, index: int) -> CellView:
        """Return a view that follows one cell as it is stepped, with a single environment's methods."""

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Return an attribute of every cell, such as "outcome", as a `SyncVectorEnv` would."""
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Raise an `InputError`, since the cells have no attribute that can be set."""
        raise fixed(name)

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Call a method of every cell, such as "snapshot", or read an attribute that is not a method."""
        found = (getattr(self.cell(index), name) for index in range(self.num_envs))
        return tuple(each(*args, **kwargs) if callable(each) else each for each in found)

    @abc.abstractmethod
    def _set_up(self, parameters: dict[str, Any], parallel: bool) -> tuple[gym.Space[Any], gym.Space[Any]]:
        """Make the config and the batch, and return one cell's spaces of observations and actions."""

    @abc.abstractmethod
    def _snapshot_in(self, options: dict[str, Any]) -> Any:
        """Return the problem from which the options of `reset` ask to start, or None."""

    @abc.abstractmethod
    def _restart(self, chosen: Mask, snapshot: Any) -> None:
        """Start an episode in the chosen cells."""

    @abc.abstractmethod
    def _checked(self, actions: Any) -> Any:
        """Refuse actions outside the space, and return them as `_play` takes them."""

    @abc.abstractmethod
    def _play(self, actions: Any, ended: Mask) -> tuple[Floats, Mask]:
        """Step the running cells and restart the `ended` ones. Return the rewards and the truncations."""

    @abc.abstractmethod
    def _observations(self) -> dict[str, Any]:
        """Return the observations in arrays that no later step changes."""

    @abc.abstractmethod
    def _metrics(self) -> Iterable[tuple[str, NDArray[Any]]]:
        """Give each key of `info` with its values by cell, which are 0 after a restart."""

    def _infos(self, chosen: Mask) -> dict[str, Any]:
        infos, everyone = {}, chosen.all()
        for key, values in self._metrics():
            infos[key] = values.copy() if everyone else np.where(chosen, values, 0)
            infos[f"_{key}"] = chosen.copy()
        return infos

    def _reseed(self, seed: Seeds, chosen: Mask) -> None:
        if seed is None and not self._rngs:  # so that `np_random_seed` repeats these episodes too
            seed = self.np_random_seed
        for cell, own_seed in enumerate(self._seeds(seed)):
            if chosen[cell] and (own_seed is not None or cell not in self._rngs):
                self._rngs[cell] = seeding.np_random(own_seed)
        if chosen[0] and self._np_random_seed != self._rngs[0][1]:  # the first cell's seed, as `seed` is
            self._np_random, self._np_random_seed = seeding.np_random(self._rngs[0][1])

    def _seeds(self, seed: Any) -> Sequence[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if isinstance(seed, Integral):
            return range(int(seed), int(seed) + self.num_envs)
        if not hasattr(seed, "__len__") or len(seed) != self.num_envs:
            raise InputError(f"seed: should be a whole number, or {self.num_envs} of them, got {seed!r}")
        return [int(own) if isinstance(own, Integral) else own for own in seed]

    def _check_started(self) -> None:
        if not self._started:
            raise gym.error.ResetNeeded("call reset() first: no episode is running")
