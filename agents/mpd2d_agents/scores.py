"""Wrappers that make link scores the action, so that an algorithm for continuous actions can be used."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorActionWrapper, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from mpd2d_baselines import decode
from mpd2d_baselines.decoder.vector import decode_cells
from mpd2d_env import REWARDS, Config, InputError, MPD2DVectorEnv, Problem
from mpd2d_env.arrays import Allocation, Floats, Ints
from mpd2d_env.env import cell_inside
from mpd2d_env.kernels import CELLULAR, ENB


class ScoresAsAction(gym.ActionWrapper[Any, Any, Ints], gym.utils.RecordConstructorArgs):
    """The action is a score for every possible link, and is decoded into a feasible one.

    With N users and K = `max_neighbours`, the action has the shape (N · (2 + 3K),) and goes user by user. A
    user has a score for its downlink, one for its uplink, and then K each for underlay, overlay and WiFi to
    its neighbour slots. Only the order and the signs of the scores count. The decoder is that of the baseline
    `greedy`.

    Args:
        env: An environment from `gym.make`, whose action is still the environment's own.
    """

    def __init__(self, env: gym.Env[Any, Ints]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._cell = cell_inside(env)
        self.action_space = score_space(self._cell.config)

    def action(self, action: ArrayLike) -> Ints:
        """Return the feasible action, of shape (3N,), that these scores decode to."""
        problem = self._cell.problem()
        return problem.action_for(decoded(problem, _checked(action, self.action_space)))


class ScoresAsActionVector(VectorActionWrapper):
    """`ScoresAsAction` for all cells in one compiled call.

    Args:
        env: A vector environment from `gym.make_vec`.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(env)
        if not isinstance(env.unwrapped, MPD2DVectorEnv):
            raise InputError(
                f"env: should be an environment of mode selection from gym.make_vec, got {env!r}"
            )
        self._cells = env.unwrapped
        self.single_action_space = score_space(self._cells.config)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._room = self._cells.spare_scores()

    def actions(self, actions: Any) -> Any:
        """Return a feasible action for each cell, given scores of shape (cells, N · (2 + 3K))."""
        scores = np.require(_checked(actions, self.action_space), requirements=["C", "W"])
        chosen = np.empty((self.num_envs, 3 * self._cells.config.n_users), np.int64)
        self._cells.run_kernel(decode_cells, self._room, scores, chosen)
        return chosen


def score_space(config: Config) -> gym.spaces.Box:
    return gym.spaces.Box(-1, 1, (config.n_users * (2 + 3 * config.max_neighbours),), np.float32)


def score_places(problem: Problem) -> Ints:
    """Return the index of each candidate link's score in the action, with the shape (links,)."""
    problem.check_slots()
    p, n_slots = problem.tables(), problem.config.max_neighbours
    tx, rx, mode = p.links["tx"], p.links["rx"], p.links["mode"]
    slot = p.links["slot"] - p.nodes["first_slot"][tx]
    within = np.where(mode == CELLULAR, rx == ENB, 2 + (mode - 1) * n_slots + slot)
    return (np.where(tx == ENB, rx, tx) - 1) * (2 + 3 * n_slots) + within


def decoded(problem: Problem, action: Floats) -> Allocation:
    """Return the allocation that an action of link scores stands for.

    The environment's reward chooses how the band is split, or the objective z does if the reward is a user's
    own. Links are judged as if they were already set up. Otherwise overlay, which takes its band at once,
    would rarely start.
    """
    reward = problem.config.reward
    if problem.config.has_set_up:
        tables = problem.tables()
        tables.links["was_on"] = tables.links["mode"] != CELLULAR
        problem = Problem(problem.config, tables)
    return decode(problem, action[score_places(problem)], str(reward) if reward in REWARDS else "dema")


def _checked(action: ArrayLike, space: gym.Space[Any]) -> Floats:
    try:
        scores = np.asarray(action, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"action: should be numbers, in an array of shape {space.shape}") from None
    if scores.shape != space.shape:
        raise InputError(f"action: should have shape {space.shape}, a score per link, got {scores.shape}")
    if np.isnan(scores).any():
        raise InputError(f"action{np.argwhere(np.isnan(scores))[0].tolist()}: should be a number, got NaN")
    return scores
