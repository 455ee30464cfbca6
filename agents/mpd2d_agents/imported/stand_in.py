"""An environment whose intervals are problems that somebody else hands it."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.typing import NDArray

from mpd2d_agents.imported.keys import check_keys
from mpd2d_env import Config, InputError, MPD2DEnv, Outcome, Problem, plugins
from mpd2d_env.arrays import Allocation, Ints
from mpd2d_env.outcome import info_keys, info_of
from mpd2d_env.spaces import ExtraKeys, Layout, Observation

MOST_RESETS = 100  # in one interval; a wrapper that ends every episode at once would never let it be played
Exchange = Callable[[Allocation], Problem]  # hands in the links asked for, and waits for the next interval


class StandIn(MPD2DEnv):
    """To wrappers it is an MPD2D environment with the spaces of `config`.

    Its observation has the `extra_keys` of a policy's training, if they are given. A reset keeps the present
    problem.
    """

    def __init__(self, config: Config, extra_keys: ExtraKeys | None = None) -> None:
        self._config, self.extra_keys = config, extra_keys or ExtraKeys.of(config)
        self._layout = Layout(config.n_users, config.max_neighbours, *self.extra_keys)
        self.action_space, self.observation_space = (
            self._layout.action_space(),
            self._layout.observation_space(),
        )
        self.spec = EnvSpec("MPD2D-v0")  # where wrappers look for the limit of a `TimeLimit` round this
        self._problem: Problem | None = None
        self._outcome: Outcome | None = None

    def start(self, problem: Problem, exchange: Exchange, seed: int) -> None:
        check_keys(self.extra_keys, problem.env_config)
        self._problem, self._config, self._exchange, self._resets = problem, problem.env_config, exchange, 0
        self._rewards = plugins.load_models(problem.config, "reward", 1)
        for reward in self._rewards:
            reward.start_episode(seed)
        gym.Env.reset(self, seed=seed)

    def problem(self) -> Problem:
        if self._problem is None:
            raise gym.error.ResetNeeded("there is no cell before the agent's first decision")
        return self._problem

    def last_outcome(self) -> Outcome | None:
        return self._outcome

    def action_masks(self) -> NDArray[np.bool_]:
        return self.problem().action_masks()

    def render(self) -> None:
        return None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        observation, self._outcome = self._observation(), None
        self._resets += 1
        if self._resets > MOST_RESETS:
            raise InputError(
                "agent: its loop or its wrappers keep resetting the environment, and never step it"
            )
        return observation, info_of(keys=info_keys(self.config))

    def step(self, action: Ints) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Returns once the agent is asked about the next interval, so never after an episode's last."""
        problem = self.problem()
        requested = problem.requested_by(action)
        self._problem, self._resets = self._exchange(requested), 0
        check_keys(self.extra_keys, self._problem.env_config)
        applied = problem.repair(requested)
        self._outcome = outcome = problem.score(applied, following=self._problem)
        void = np.count_nonzero(action) - np.count_nonzero(requested)  # entries that name no candidate
        outcome.info["repairs"] = int(void + np.count_nonzero(applied != requested))
        if self._rewards:
            reward = plugins.reward_from(self._rewards[0], problem, outcome)
        else:
            reward = outcome.rewards[str(problem.config.reward)]
        return self._observation(), reward, False, False, dict(outcome.info)

    def _observation(self) -> Observation:
        problem = self.problem()
        seen = problem.observation() | {"present": problem.present[1:].astype(np.float32)}
        return {key: seen[key] for key in self._layout.columns}
