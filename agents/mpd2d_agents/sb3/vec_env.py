"""SB3's kind of vector environment, over the native one."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn

from mpd2d_agents.scores import ScoresAsActionVector
from mpd2d_env import InputError
from mpd2d_env.env import INFO_KEYS

_PER_CELL = {"action_masks": "action_masks", "problem": "problems", "render": "render"}
_SPACES = {"action_space": "single_action_space", "observation_space": "single_observation_space"}


class SB3VecEnv(VecEnv):
    """`n_envs` cells stepped in one compiled call. It equals a `DummyVecEnv` of `gym.make(env_id, ...)`.

    With `scores`, the action is that of `ScoresAsAction`. The other keywords go to `gym.make_vec`.
    """

    def __init__(
        self, env_id: str = "MPD2D-v0", n_envs: int = 1, *, scores: bool = False, **parameters: Any
    ) -> None:
        self.cells: Any = gym.make_vec(env_id, n_envs, autoreset_mode=AutoresetMode.SAME_STEP, **parameters)
        self._env: VectorEnv[Any, Any, Any] = ScoresAsActionVector(self.cells) if scores else self.cells
        super().__init__(n_envs, self._env.single_observation_space, self._env.single_action_space)
        self.metadata = dict(self.cells.metadata)

    def reset(self) -> VecEnvObs:
        options = self._options
        if all(own == options[0] for own in options):
            observations, infos = self._env.reset(seed=self._seeds, options=options[0])  # type: ignore[arg-type]
        else:
            observations, infos = self._reset_one_by_one()
        self.reset_infos = _by_cell(infos)
        self._reset_seeds()
        self._reset_options()
        return observations

    def _reset_one_by_one(self) -> tuple[VecEnvObs, dict[str, Any]]:
        if not self.cells._started:  # the first reset has to start every cell
            self.cells.reset()
        for mask, options in zip(np.eye(self.num_envs, dtype=np.bool_), self._options, strict=True):
            observations, _ = self.cells.reset(seed=self._seeds, options=options | {"reset_mask": mask})
        return observations, self.cells._infos(np.ones(self.num_envs, np.bool_))

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, _, truncated, infos = self._env.step(self._actions)
        by_cell = _by_cell(infos)
        if truncated.any():
            last = _by_cell(infos["final_info"])
            for cell in np.flatnonzero(truncated).tolist():
                self.reset_infos[cell] = by_cell[cell]
                by_cell[cell] = last[cell] | {"terminal_observation": infos["final_obs"][cell]}
        for info, ended in zip(by_cell, truncated.tolist(), strict=True):
            info["TimeLimit.truncated"] = ended
        return observations, rewards.astype(np.float32), truncated, by_cell

    def close(self) -> None:
        self._env.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self.cells.render() or [None] * self.num_envs

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """`action_masks`, `problem` or `render`, for each cell."""
        if method_name not in _PER_CELL:
            raise AttributeError(f"the cells have no method {method_name!r}, only {', '.join(_PER_CELL)}")
        results = getattr(self.cells, _PER_CELL[method_name])(*args, **kwargs)
        return [None if results is None else results[cell] for cell in self._get_indices(indices)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute that all cells share, such as `config`."""
        value = (
            getattr(self._env, _SPACES[attr_name]) if attr_name in _SPACES else getattr(self.cells, attr_name)
        )
        return [value for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise InputError(
            f"{attr_name}: the cells' parameters are fixed; make another SB3VecEnv with keywords"
        )

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def _by_cell(infos: dict[str, Any]) -> list[dict[str, Any]]:
    columns = [infos[key].tolist() for key in INFO_KEYS]
    return [dict(zip(INFO_KEYS, row, strict=True)) for row in zip(*columns, strict=True)]
