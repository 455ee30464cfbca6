"""Stable-Baselines3 (SB3) has its own kind of vector environment, which this module builds on ours."""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn

from mpd2d_agents.scores import ScoresAsActionVector
from mpd2d_env.errors import fixed

_SPACES = {"action_space": "single_action_space", "observation_space": "single_observation_space"}


class EpisodeLog:
    """Sums up the episodes of a vector as SB3's `Monitor` does, for its `rollout/ep_rew_mean`."""

    def __init__(self, n_envs: int) -> None:
        self._returns, self._lengths, self._made_at = (
            np.zeros(n_envs),
            np.zeros(n_envs, np.int64),
            time.time(),
        )

    def restart(self, chosen: Any = slice(None)) -> None:
        self._returns[chosen], self._lengths[chosen] = 0, 0

    def book(self, rewards: np.ndarray, ended: np.ndarray, infos: list[dict[str, Any]]) -> None:
        """Add a step, and give the key `episode` to the `info` of each episode that it ends."""
        self._returns += rewards
        self._lengths += 1
        for i in np.flatnonzero(ended).tolist():
            seconds = round(time.time() - self._made_at, 6)
            infos[i]["episode"] = {
                "r": round(self._returns.item(i), 6),
                "l": self._lengths.item(i),
                "t": seconds,
            }
        self.restart(ended)


class SB3VecEnv(VecEnv):
    """A vector environment for Stable-Baselines3 that steps all its cells in one compiled call.

    It behaves as a `DummyVecEnv` of `Monitor(gym.make(env_id, ...))` does, so the last `info` of an episode
    has the episode's return.

    Args:
        env_id: The id of the environment.
        n_envs: The number of cells.
        scores: Whether the action is the link scores of `ScoresAsAction`.
        **parameters: Further keywords for `gym.make_vec`, such as `n_users`.
    """

    def __init__(
        self, env_id: str = "MPD2D-v0", n_envs: int = 1, *, scores: bool = False, **parameters: Any
    ) -> None:
        self.cells: Any = gym.make_vec(env_id, n_envs, autoreset_mode=AutoresetMode.SAME_STEP, **parameters)
        self.scores, self._was_reset = scores, False
        self._env: VectorEnv[Any, Any, Any] = ScoresAsActionVector(self.cells) if scores else self.cells
        super().__init__(n_envs, self._env.single_observation_space, self._env.single_action_space)
        self.metadata = dict(self.cells.metadata)
        self._episodes = EpisodeLog(n_envs)

    def reset(self) -> VecEnvObs:
        """Start a new episode in every cell, with the seeds and options that were set for it.

        Returns:
            The observations. Each key has an array with one row for each cell.
        """
        options = self._options
        # The options are compared by identity, since they can hold arrays.
        if all(own is options[0] for own in options) or not any(options):
            observations, infos = self._env.reset(seed=self._seeds, options=options[0])  # type: ignore[arg-type]
            self.reset_infos = _by_cell(infos)
        else:
            observations = self._reset_one_by_one()
        self._reset_seeds()
        self._reset_options()
        self._episodes.restart()
        self._was_reset = True
        return observations

    def _reset_one_by_one(self) -> VecEnvObs:
        if not self._was_reset:  # The first reset has to start every cell.
            self.cells.reset()
        for cell, mask in enumerate(np.eye(self.num_envs, dtype=np.bool_)):
            options = (self._options[cell] or {}) | {"reset_mask": mask}
            observations, infos = self.cells.reset(seed=self._seeds, options=options)
            self.reset_infos[cell] = _by_cell(infos)[cell]
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        """Keep the actions for the next `step_wait`.

        Args:
            actions: One row for each cell, of shape (n_envs, 3N) for N users, or of link scores with
                `scores`.
        """
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Play one interval in every cell, and reset the cells whose episodes end.

        Returns:
            The observations, the rewards of shape (n_envs,), the flags of shape (n_envs,) that say which
            episodes ended, and a list with each cell's `info`.
        """
        observations, rewards, _, truncated, infos = self._env.step(self._actions)
        by_cell = _by_cell(infos)
        if truncated.any():
            last = _by_cell(infos["final_info"])
            for cell in np.flatnonzero(truncated).tolist():
                self.reset_infos[cell] = by_cell[cell]
                by_cell[cell] = last[cell] | {"terminal_observation": infos["final_obs"][cell]}
        self._episodes.book(rewards, truncated, by_cell)
        for info, ended in zip(by_cell, truncated.tolist(), strict=True):
            info["TimeLimit.truncated"] = ended
        return observations, rewards.astype(np.float32), truncated, by_cell

    def close(self) -> None:
        """Close the vector environment inside this one."""
        self._env.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        """Draw every cell.

        Returns:
            An RGB array of shape (height, width, 3) for each cell, or None for each without a `render_mode`.
        """
        return self.cells.render() or [None] * self.num_envs

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call a method of `MPD2DEnv` that leaves a cell as it is, such as `snapshot` or `action_masks`.

        Args:
            method_name: The name of the method.
            *args: The method's positional arguments.
            indices: The index of a cell, several of them, or None for all cells.
            **kwargs: The method's keyword arguments.

        Returns:
            The result for each of those cells.
        """
        # MaskablePPO asks at every step, and one call serves all cells.
        if method_name == "action_masks" and hasattr(self.cells, method_name):
            return list(self.cells.action_masks()[list(self._get_indices(indices))])
        return [method(*args, **kwargs) for method in self.get_attr(method_name, indices)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Read an attribute of `MPD2DEnv`, such as `links`, or else one of the vector environment.

        Args:
            attr_name: The name of the attribute.
            indices: The index of a cell, several of them, or None for all cells.

        Returns:
            The value for each of those cells.
        """
        cells = [self.cells.cell(index) for index in self._get_indices(indices)]
        if attr_name in _SPACES:
            return [getattr(self._env, _SPACES[attr_name]) for _ in cells]
        if attr_name in ("reset", "step", "close"):
            raise AttributeError(f"the cells have no {attr_name!r} of their own: call the SB3VecEnv's")
        return [getattr(cell if attr_name in dir(cell) else self.cells, attr_name) for cell in cells]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Raise an error whatever the arguments are, since a cell's attributes cannot be changed."""
        raise fixed(attr_name)

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """Tell Stable-Baselines3 that the cells behave as if under `Monitor`, and under no other wrapper.

        Args:
            wrapper_class: The class of wrapper to look for.
            indices: The index of a cell, several of them, or None for all cells.

        Returns:
            The answer for each of those cells.
        """
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]


def _by_cell(infos: dict[str, Any]) -> list[dict[str, Any]]:
    keys = [key for key in infos if not key.startswith(("_", "final_"))]
    columns = [infos[key].tolist() for key in keys]
    return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]
