"""Every user of several cells as one environment of a vector, so that one policy learns from them all."""

import copy
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space, iterate
from numpy.typing import NDArray

from mpd2d_env.adapters.autoreset import checked_autoreset_mode
from mpd2d_env.adapters.cell import checked_options
from mpd2d_env.arrays import Floats
from mpd2d_env.errors import InputError
from mpd2d_env.families import Rows
from mpd2d_env.tasks import Env, contributions, family_of, make_vec, user_rows, user_space


class UserVectorEnv(gym.vector.VectorEnv[Rows, Any, NDArray[Any]]):
    """A vector environment with one entry for each user of `n_cells` cells, cell after cell.

    A user sees itself and its neighbours by their roles, and is rewarded with its own contribution to the
    cell's reward. So any algorithm for a single agent trains one policy for all users. The users of a cell
    end their episode together.

    Args:
        env_id: The id of the environment, or a function that makes your own task.
        n_cells: The number of cells, which makes `num_envs` that many times the users of one.
        autoreset_mode: When they start the next episode, as in Gymnasium. Its wrappers of observations need
            `"NextStep"`.
        **parameters: Further keywords for `gym.make_vec`, such as `n_users`.
    """

    def __init__(
        self,
        env_id: Env = "MPD2D-City-v0",
        n_cells: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.SAME_STEP,
        **parameters: Any,
    ) -> None:
        if not (isinstance(n_cells, int | np.integer) and n_cells >= 1):
            raise InputError(f"n_cells: should be a whole number of at least 1, got {n_cells!r}")
        self.autoreset_mode = mode = checked_autoreset_mode(autoreset_mode)
        # The users' last observations are made of the cells' last problems, which a restart would replace.
        of_cells = AutoresetMode.DISABLED if mode is AutoresetMode.SAME_STEP else mode
        self._family = family_of(env_id)
        self.cells = cells = make_vec(env_id, n_cells, of_cells, True, **parameters)
        """The vector environment of the cells themselves."""
        self.metadata = cells.metadata | {"autoreset_mode": self.autoreset_mode}
        self.render_mode = cells.render_mode
        self._view = self._family.role_view(cells.config.as_numbers())
        self.single_observation_space = user_space(self._view, getattr(cells, "envs", [cells])[0])
        self.single_action_space = self._view.action_space()
        self.state_space = gym.spaces.flatten_space(cells.single_observation_space)
        """The space of a row of `state()`."""
        self.num_envs = n_cells * cells.config.n_users
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._was_reset, self._restarting = False, np.zeros(n_cells, np.bool_)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Rows, dict[str, Any]]:
        """Start an episode in every cell, or in some of them.

        Args:
            seed: Cell i takes the seed `seed + i`. Without one, the first reset draws the seeds at random.
            options: The options of the cells' own `reset`, such as a `snapshot` to start from. A `reset_mask`
                has a Boolean for each user or for each cell.

        Returns:
            The observations, of shape (num_envs, features), and the info. Each user has its cell's metrics.
        """
        if seed is None and not self._was_reset:
            seed = self.np_random_seed
        options = checked_options(options)
        if np.shape(mask := options.get("reset_mask", ())) == (self.num_envs,):
            options["reset_mask"] = np.reshape(mask, (self.cells.num_envs, -1)).any(axis=1)
        wholes, infos = self.cells.reset(seed=seed, options=dict(options))
        self._was_reset = True
        self._restarting &= ~options.get("reset_mask", np.True_)
        return self._observe(wholes), self._by_user(infos)

    def step(self, actions: Any) -> tuple[Rows, Floats, NDArray[np.bool_], NDArray[np.bool_], dict[str, Any]]:
        """Play one interval in every cell.

        Args:
            actions: An action for each user, in a leading axis of `num_envs`.

        Returns:
            The observations; the rewards, terminations and truncations, each of shape (num_envs,); and the
            info, which has the metrics of the interval just played. When episodes end and restart in the same
            step, its `final_info` has those too, and `final_obs` the observations that followed the interval.
        """
        self._check_reset()
        if np.shape(actions) != self.action_space.shape:
            raise InputError(f"actions: should have shape {self.action_space.shape}, got {np.shape(actions)}")
        view, problems = self._view, self._problems
        joint = list(map(view.action, problems, np.split(np.asarray(actions), len(problems))))
        before = [(own := self.cells.cell(cell).own_reward) and own.copy() for cell in range(len(problems))]
        wholes, _, terminated, truncated, infos = self.cells.step(np.stack(joint))
        observations, infos, ended = self._observe(wholes), self._by_user(infos), terminated | truncated
        rewards = [
            view.emphasis(problem) * contributions(view, problem, action, kept, getattr(after, "task", None))
            for problem, action, kept, after in zip(problems, joint, before, self._problems, strict=True)
        ]
        earned = np.where(self._repeated(self._restarting), 0, np.concatenate(rewards))
        if self.autoreset_mode is not AutoresetMode.SAME_STEP:
            self._restarting = ended
        elif ended.any():
            infos |= {"final_obs": observations, "final_info": copy.deepcopy(infos)}
            infos |= {key: self._repeated(ended) for key in ("_final_obs", "_final_info")}
            observations = self._observe(self.cells.reset(options={"reset_mask": ended})[0])
        return observations, earned, self._repeated(terminated), self._repeated(truncated), infos

    def state(self) -> Rows:
        """Return each cell's whole observation, in shape (n_cells, features), for a central critic."""
        self._check_reset()
        space = self.cells.single_observation_space
        wholes = iterate(self.cells.observation_space, self._wholes)
        return np.array([gym.spaces.flatten(space, own) for own in wholes])

    def render(self) -> Any:
        """Return a picture of each cell, or None unless `render_mode="rgb_array"` was among the keywords."""
        return self.cells.render()

    def close_extras(self, **kwargs: Any) -> None:
        self.cells.close()

    def _check_reset(self) -> None:
        if not self._was_reset:
            raise gym.error.ResetNeeded("call reset() first: no episode is running")

    def _observe(self, wholes: Any) -> Rows:
        """Take the cells' own observations, and return the users'."""
        self._wholes = wholes
        # Rewards need the true gains. A view shows each user no more of such a problem than it may know.
        cells = self.cells
        self._problems = cells.true_problems() if self._family.hides_the_present else cells.problems()
        return np.concatenate([user_rows(self._view, problem) for problem in self._problems])

    def _repeated(self, by_cell: NDArray[Any]) -> NDArray[Any]:
        return by_cell.repeat(self.num_envs // len(by_cell), axis=0)

    def _by_user(self, infos: dict[str, Any]) -> dict[str, Any]:
        return {
            key: self._by_user(own) if isinstance(own, dict) else self._repeated(own)
            for key, own in infos.items()
        }
