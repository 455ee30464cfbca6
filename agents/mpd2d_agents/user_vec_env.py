"""This module offers the users of several cells to Stable-Baselines3, as one vector environment."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn

from mpd2d_agents.vec_env import EpisodeLog
from mpd2d_env import UserVectorEnv
from mpd2d_env.errors import fixed


class SB3UserVecEnv(VecEnv):
    """This is `UserVectorEnv` for Stable-Baselines3: every user of every cell is one of its environments.

    Args:
        env_id: The id of the environment.
        n_cells: The number of cells.
        **parameters: Further keywords for `gym.make_vec`, such as `n_users`.
    """

    def __init__(self, env_id: str = "MPD2D-City-v0", n_cells: int = 1, **parameters: Any) -> None:
        self.users = users = UserVectorEnv(env_id, n_cells, AutoresetMode.SAME_STEP, **parameters)
        self._episodes = EpisodeLog(users.num_envs)
        super().__init__(users.num_envs, users.single_observation_space, users.single_action_space)

    def reset(self) -> VecEnvObs:
        """Start a new episode in every cell, with the seed and options that were set for the first user.

        Returns:
            The observations, with a row for each user.
        """
        observations, _ = self.users.reset(seed=self._seeds[0], options=self._options[0])
        self._episodes.restart()
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        """Keep the actions, with a row for each user, for the next `step_wait`."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Play one interval in every cell, and reset the cells whose episodes end.

        Returns:
            The observations, the rewards, the flags that say whose episodes ended, and each user's `info`.
            That is empty except at the end of an episode, when it has the user's return, since so many copies
            of a cell's metrics would be slow.
        """
        observations, rewards, terminated, truncated, infos = self.users.step(self._actions)
        ended = terminated | truncated
        by_user: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for user in np.flatnonzero(ended).tolist():
            by_user[user]["terminal_observation"] = infos["final_obs"][user]
            by_user[user]["TimeLimit.truncated"] = not terminated[user]
        self._episodes.book(rewards, ended, by_user)
        return observations, rewards.astype(np.float32), ended, by_user

    def close(self) -> None:
        """Close the cells."""
        self.users.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Return an attribute of the `UserVectorEnv`, once for each of the chosen users."""
        return [getattr(self.users, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Raise an error whatever the arguments are, since a cell's attributes cannot be changed."""
        raise fixed(attr_name)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Raise an error whatever the arguments are, since a user is not an environment with methods."""
        raise AttributeError(f"a user has no method {method_name!r}; the cells are in users.cells")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """Say that each of the chosen users behaves as if under `Monitor`, and under no other wrapper."""
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]
