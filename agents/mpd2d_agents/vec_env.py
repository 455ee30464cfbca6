"""Our vector environments in the form of Stable-Baselines3's (SB3) own `VecEnv`."""

import abc
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from numpy.typing import NDArray
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn

from mpd2d_agents.scores import ScoresAsActionVector
from mpd2d_env import UserVectorEnv
from mpd2d_env.errors import fixed
from mpd2d_env.tasks import Env, OwnTaskVector, make_vec

_SPACES = {"action_space": "single_action_space", "observation_space": "single_observation_space"}


class _MonitoredVecEnv(VecEnv):
    """One of our vector environments, which sums up its episodes as SB3's `Monitor` does."""

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        self._env, self._made_at = env, time.time()
        self._returns, self._lengths = np.zeros(env.num_envs), np.zeros(env.num_envs, np.int64)
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> VecEnvObs:
        """Start a new episode in every cell, with the seeds and options that were set."""
        observations = self._start()
        self._reset_seeds()
        self._reset_options()
        self._returns[:], self._lengths[:] = 0, 0
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        """Keep the actions, with a row for each environment, for the next `step_wait`."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Play one interval and restart the episodes that end, whose `info` then has their return."""
        observations, rewards, terminated, truncated, infos = self._env.step(self._actions)
        ended = terminated | truncated
        by_env = self._split(infos, ended)
        self._returns += rewards
        self._lengths += 1
        for i in np.flatnonzero(ended).tolist():
            total, seconds = round(self._returns.item(i), 6), round(time.time() - self._made_at, 6)
            by_env[i]["episode"] = {"r": total, "l": self._lengths.item(i), "t": seconds}
            by_env[i]["terminal_observation"] = infos["final_obs"][i]
            by_env[i]["TimeLimit.truncated"] = not terminated[i]
        self._returns[ended], self._lengths[ended] = 0, 0
        return observations, rewards.astype(np.float32), ended, by_env

    def close(self) -> None:
        self._env.close()

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Raise an error, since a cell's attributes cannot be changed."""
        raise fixed(attr_name)

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """Say that each environment behaves as if under `Monitor`, and under no other wrapper."""
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

    @abc.abstractmethod
    def _start(self) -> VecEnvObs:
        """Reset the vector environment, and return its observations."""

    @abc.abstractmethod
    def _split(self, infos: dict[str, Any], ended: NDArray[np.bool_]) -> list[dict[str, Any]]:
        """Return an `info` for each environment."""


class SB3VecEnv(_MonitoredVecEnv):
    """A vector environment for Stable-Baselines3 that steps all its cells in one compiled call.

    It behaves as a `DummyVecEnv` of `Monitor(gym.make(env_id, ...))` does, so the last `info` of an episode
    has the episode's return.

    Args:
        env_id: The id of the environment, or a function that makes your own task.
        n_envs: The number of cells.
        scores: Whether the action is the link scores of `ScoresAsAction`.
        **parameters: Further keywords for `gym.make_vec`, such as `n_users`.
    """

    def __init__(
        self, env_id: Env = "MPD2D-v0", n_envs: int = 1, *, scores: bool = False, **parameters: Any
    ) -> None:
        self.cells: Any = make_vec(env_id, n_envs, AutoresetMode.SAME_STEP, False, **parameters)
        self.scores, self._was_reset = scores, False
        super().__init__(ScoresAsActionVector(self.cells) if scores else self.cells)
        self.metadata = dict(self.cells.metadata)

    def get_images(self) -> Sequence[np.ndarray | None]:
        """Return a picture of each cell, or None for each without a `render_mode`."""
        return self.cells.render() or [None] * self.num_envs

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call a method that leaves a cell as it is, such as `snapshot`, in the chosen cells or in all."""
        # MaskablePPO asks at every step, and one call serves all cells.
        if method_name == "action_masks" and hasattr(self.cells, method_name):
            return list(self.cells.action_masks()[list(self._get_indices(indices))])
        return [method(*args, **kwargs) for method in self.get_attr(method_name, indices)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Return an attribute of the chosen cells, such as `links`, or else one of the vector environment."""
        cells = [self.cells.cell(index) for index in self._get_indices(indices)]
        if attr_name in _SPACES:
            return [getattr(self._env, _SPACES[attr_name]) for _ in cells]
        if attr_name in ("reset", "step", "close"):
            raise AttributeError(f"the cells have no {attr_name!r} of their own: call the SB3VecEnv's")
        return [getattr(cell if attr_name in dir(cell) else self.cells, attr_name) for cell in cells]

    def _start(self) -> VecEnvObs:
        options, everyone = self._options, np.ones((1, self.num_envs), np.bool_)
        # The options are compared by identity, since they can hold arrays.
        are_alike = all(own is options[0] for own in options) or not any(options)
        if not (are_alike or self._was_reset):  # The first reset has to start every cell.
            self.cells.reset()
        masks = everyone if are_alike else np.eye(self.num_envs, dtype=np.bool_)
        for own, mask in zip(options, masks, strict=False):
            masked = (own or {}) | {"reset_mask": mask}
            observations, infos = self.cells.reset(seed=self._seeds, options=masked)
            by_cell = _by_cell(infos)
            for cell in np.flatnonzero(mask).tolist():
                self.reset_infos[cell] = by_cell[cell]
        self._was_reset = True
        return observations

    def _split(self, infos: dict[str, Any], ended: NDArray[np.bool_]) -> list[dict[str, Any]]:
        by_cell, last = _by_cell(infos), _by_cell(infos.get("final_info", {}))
        for cell in np.flatnonzero(ended).tolist():
            self.reset_infos[cell], by_cell[cell] = by_cell[cell], last[cell]
        for info in by_cell:
            info["TimeLimit.truncated"] = False
        return by_cell


def _by_cell(infos: dict[str, Any]) -> list[dict[str, Any]]:
    keys = [key for key in infos if not (key.startswith(("_", "final_")) or isinstance(infos[key], dict))]
    columns = [infos[key].tolist() for key in keys]
    return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]


class SB3UserVecEnv(_MonitoredVecEnv):
    """`UserVectorEnv` for Stable-Baselines3: every user of every cell is one of its environments.

    A user's `info` is empty until its episode ends, since so many copies of a cell's metrics would be slow.
    In a task of your own it has the wrappers' `info`.

    Args:
        env_id: The id of the environment, or a function that makes your own task.
        n_cells: The number of cells.
        **parameters: Further keywords for `gym.make_vec`, such as `n_users`.
    """

    def __init__(self, env_id: Env = "MPD2D-City-v0", n_cells: int = 1, **parameters: Any) -> None:
        self.users = UserVectorEnv(env_id, n_cells, AutoresetMode.SAME_STEP, **parameters)
        super().__init__(self.users)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Return an attribute of the `UserVectorEnv`, once for each of the chosen users."""
        return [getattr(self.users, attr_name) for _ in self._get_indices(indices)]

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Raise an error, since a user is not an environment with methods."""
        raise AttributeError(f"a user has no method {method_name!r}; the cells are in users.cells")

    def _start(self) -> VecEnvObs:
        return self.users.reset(seed=self._seeds[0], options=self._options[0])[0]

    def _split(self, infos: dict[str, Any], ended: NDArray[np.bool_]) -> list[dict[str, Any]]:
        if isinstance(self.users.cells, OwnTaskVector):
            return _by_cell(infos)
        return [{} for _ in range(self.num_envs)]
