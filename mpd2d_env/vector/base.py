"""The vector environments of all families share their seeds, their autoreset modes and their attributes."""

from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from mpd2d_env.env import checked_render_mode, checked_step_limit
from mpd2d_env.errors import InputError, fixed, unknown

Mask = NDArray[np.bool_]
Seeds = int | Sequence[int | None] | None


def checked_autoreset_mode(mode: AutoresetMode | str) -> AutoresetMode:
    try:
        return AutoresetMode(mode)
    except ValueError:
        raise unknown("autoreset_mode", mode, [each.value for each in AutoresetMode]) from None


class CellsVectorEnv(gym.vector.VectorEnv[Any, Any, NDArray[Any]]):
    """A subclass keeps its cells in one batch, and behaves as a `SyncVectorEnv` of them would."""

    autoreset_mode: AutoresetMode
    _started: bool
    _step_limit: float

    def __init__(
        self,
        num_envs: int,
        render_mode: str | None,
        autoreset_mode: AutoresetMode | str,
        max_episode_steps: int | None,
    ) -> None:
        if not isinstance(num_envs, Integral) or num_envs < 1:
            raise InputError(f"num_envs: should be a whole number of at least 1, got {num_envs!r}")
        self.autoreset_mode = checked_autoreset_mode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.num_envs, self.render_mode = int(num_envs), checked_render_mode(render_mode)
        self._step_limit = checked_step_limit(max_episode_steps)
        self._rngs: dict[int, tuple[np.random.Generator, int]] = {}  # by cell, with its seed
        self._started = False

    def cell(self, index: int) -> Any:
        """Give a view of one cell."""
        raise NotImplementedError

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Read an attribute of every cell, as a `SyncVectorEnv` would.

        Args:
            name: An attribute of the single environment, such as "outcome".

        Returns:
            A tuple of the B values.
        """
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Refuse to set an attribute, since the cells have none that can be set.

        Args:
            name: The attribute, which the error names.
            values: These are ignored.

        Raises:
            InputError: This is always raised.
        """
        raise fixed(name)

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Call a method of every cell, or read an attribute that is not a method.

        Args:
            name: A method or attribute of the single environment, such as "snapshot".
            *args: The method's positional arguments.
            **kwargs: The method's keywords.

        Returns:
            A tuple of the B results.
        """
        found = (getattr(self.cell(index), name) for index in range(self.num_envs))
        return tuple(each(*args, **kwargs) if callable(each) else each for each in found)

    def _set_spaces(self, observations: gym.Space[Any], actions: gym.Space[Any]) -> None:
        """Finish the set-up, once the cells are known to fit into memory."""
        self.single_observation_space, self.single_action_space = observations, actions
        self.observation_space = batch_space(observations, self.num_envs)
        self.action_space = batch_space(actions, self.num_envs)
        self._ended = np.zeros(self.num_envs, np.bool_)  # the cells whose episode is over

    def _chosen_by(self, options: dict[str, Any]) -> Mask:
        """Take the `reset_mask` out of the options, and return the cells that are to start an episode."""
        mask = options.pop("reset_mask", np.ones(self.num_envs, np.bool_))
        if not isinstance(mask, np.ndarray) or mask.dtype != np.bool_ or mask.shape != (self.num_envs,):
            raise InputError(f"reset_mask: should be a Boolean array of shape ({self.num_envs},)")
        if not (self._started or mask.all()):
            raise InputError("reset_mask: the first reset should start every cell")
        return mask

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

    def _check_can_step(self) -> None:
        self._check_started()
        if self.autoreset_mode is AutoresetMode.DISABLED and self._ended.any():
            raise gym.error.ResetNeeded("call reset() with a reset_mask for the cells that are truncated")

    def _final(self, observe: Callable[[int], Any], infos: dict[str, Any], ended: Mask) -> dict[str, Any]:
        """Return the part of `info` that holds the last step of episodes which restart in the same step."""
        observations = np.full(self.num_envs, None, object)
        for cell in np.flatnonzero(ended).tolist():
            observations[cell] = observe(cell)
        return {
            "final_obs": observations,
            "_final_obs": ended.copy(),
            "final_info": infos,
            "_final_info": ended.copy(),
        }
