"""The stand-in for mode selection, which also gives the rewards, `info` and masks of the real cell."""

from typing import Any, Self

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.typing import NDArray

from mpd2d_agents.imported.keys import check_keys, explained
from mpd2d_agents.imported.plain_stand_in import Exchange, one_more_reset
from mpd2d_env import Config, MPD2DEnv, Outcome, Problem, plugins
from mpd2d_env.arrays import Ints
from mpd2d_env.outcome import info_keys, info_of
from mpd2d_env.spaces import ExtraKeys, Layout, Observation


class StandIn(MPD2DEnv):
    """To a user's wrappers, this is an `MPD2DEnv` with the spaces of `config`.

    If `extra_keys` are given, its observation has those keys of a policy's training in place of the cell's.
    Its methods are described in `PlainStandIn`.
    """

    def __init__(self, config: Config, extra_keys: ExtraKeys | None = None) -> None:
        self._config, self.extra_keys = config, extra_keys or ExtraKeys.of(config)
        self._layout = Layout(config.n_users, config.max_neighbours, *self.extra_keys)
        self.action_space, self.observation_space = (
            self._layout.action_space(),
            self._layout.observation_space(),
        )
        self.spec = EnvSpec("MPD2D-v0")  # Wrappers look here for the limit of a `TimeLimit`.
        self._problem: Problem | None = None
        self._outcome: Outcome | None = None

    @classmethod
    def for_problem(cls, problem: Problem) -> Self:
        return cls(problem.env_config)

    def explained(self, error: BaseException) -> BaseException:
        return explained(error, self.config)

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
        self._resets = one_more_reset(self._resets)
        return observation, info_of(keys=info_keys(self.config))

    def step(self, action: Ints) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        problem = self.problem()
        requested = problem.requested_by(action)
        self._problem, self._resets = self._exchange(requested), 0
        check_keys(self.extra_keys, self._problem.env_config)
        applied = problem.repair(requested)
        self._outcome = outcome = problem.score(applied, following=self._problem)
        void = np.count_nonzero(action) - np.count_nonzero(requested)  # These entries name no candidate.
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
