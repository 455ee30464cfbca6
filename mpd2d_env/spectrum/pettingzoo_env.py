"""The pairs are offered here as the agents of a PettingZoo parallel environment."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from mpd2d_env.env import checked_step_limit
from mpd2d_env.errors import InputError, require
from mpd2d_env.families import registered_keywords
from mpd2d_env.spectrum.env import METADATA, Observation, SpectrumEnv
from mpd2d_env.spectrum.observation import HIGHEST, Rows, local_size
from mpd2d_env.spectrum.roles import SubchannelRoles

if TYPE_CHECKING:
    from pettingzoo import ParallelEnv
else:
    ParallelEnv = require("pettingzoo", "pettingzoo").ParallelEnv

ByAgent = dict[str, Any]


class SpectrumParallelEnv(ParallelEnv):
    """Each pair is an agent, from `pair_1` to `pair_K`. It has a local view, and earns its contribution.

    Args:
        env_id: The registered environment whose parameters are the defaults.
        render_mode: Either `rgb_array` or None.
        contributions: Whether each agent's reward is its own contribution. Otherwise all get the whole
            reward.
        roles: Whether an agent sees and chooses sub-channels by their rank, as in `UserVectorEnv`.
        max_episode_steps: The number of steps after which an episode is truncated at the latest.
        discrete: It is accepted because the first family has it. An action under `levels` is always one
            number.
        disable_env_checker: It is accepted because `gym.make` has it, and has no effect.
        **parameters: Fields of `SpectrumConfig`, as for `gym.make`.
    """

    def __init__(
        self,
        env_id: str = "MPD2D-Spectrum-v0",
        render_mode: str | None = None,
        *,
        contributions: bool = True,
        roles: bool = False,
        max_episode_steps: int | None = None,
        discrete: bool = True,
        disable_env_checker: bool | None = None,
        **parameters: Any,
    ) -> None:
        keywords = registered_keywords(env_id) | parameters
        step_limit, drawn_as = keywords.pop("max_episode_steps", None), keywords.pop("render_mode", None)
        cell = SpectrumEnv(render_mode or drawn_as, **keywords)
        self._set_up(
            cell, contributions, roles, step_limit if max_episode_steps is None else max_episode_steps
        )

    @classmethod
    def around(
        cls,
        env: gym.Env[Any, Any],
        *,
        contributions: bool = False,
        roles: bool = False,
        discrete: bool = True,
    ) -> Self:
        """Make the pairs of an existing Gymnasium environment into agents.

        Args:
            env: An environment for sub-channels and power. Its wrappers are left out.
            contributions: Whether each agent gets its own contribution in place of the whole reward.
            roles: Whether an agent sees and chooses sub-channels by their rank.
            discrete: This has no effect.

        Returns:
            A parallel environment that steps the very network inside `env`.
        """
        parallel = cls.__new__(cls)
        cls._set_up(parallel, env.unwrapped, contributions, roles, None)
        return parallel

    def _set_up(self, cell: Any, contributions: bool, roles: bool, step_limit: int | None) -> None:
        self.cell, self._contributions, self._step_limit = cell, contributions, checked_step_limit(step_limit)
        self.metadata = {"name": "mpd2d_spectrum_v0", "is_parallelizable": True, **METADATA}
        self.render_mode, radio = cell.render_mode, cell.radio
        self.possible_agents = [f"pair_{pair}" for pair in range(1, radio.n_pairs + 1)]
        self.agents: list[str] = []
        self._roles = SubchannelRoles.of(radio) if roles else None
        self.observation_spaces: ByAgent = {}
        self.action_spaces: ByAgent = {}
        for agent in self.possible_agents:
            local = spaces.Box(0, HIGHEST, (local_size(radio.n_subchannels),), np.float32)
            self.observation_spaces[agent] = self._roles.observation_space() if self._roles else local
            own = self._roles.action_space() if self._roles else radio.pair_action_space()
            self.action_spaces[agent] = (
                spaces.Discrete(own.nvec[0]) if isinstance(own, spaces.MultiDiscrete) else own
            )
        self.state_space = spaces.flatten_space(cell.observation_space)
        self._whole: Observation | None = None

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        """Return the flat `Box` of an agent's observation."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        """Return an agent's own part of the action: a `Discrete` under `levels`, and otherwise a `Box`."""
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[ByAgent, ByAgent]:
        """Start a new episode, and return the observations and the infos by agent."""
        whole, info = self.cell.reset(seed=seed, options=options)
        self.agents, self._steps = list(self.possible_agents), 0
        return self._observations(whole), self._for_each(info)

    def step(self, actions: Mapping[str, Any]) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        """Play one step. Return the observations, rewards, terminations, truncations and infos by agent."""
        if not self.agents:
            raise gym.error.ResetNeeded("call reset() before the first step and once an episode is truncated")
        action, everyone = self._joint(actions), self.possible_agents
        problem = self.cell.true_problem() if self._contributions else None
        whole, reward, terminated, truncated, info = self.cell.step(action)
        own = self.cell.contributions_to(reward, problem).tolist() if problem else [reward] * len(everyone)
        self._steps += 1
        if truncated := truncated or self._steps >= self._step_limit:
            self.agents = []
        ends = dict.fromkeys(everyone, terminated), dict.fromkeys(everyone, truncated)
        return self._observations(whole), dict(zip(everyone, own, strict=True)), *ends, self._for_each(info)

    def state(self) -> Rows:
        """Return Gymnasium's observation as one vector in `state_space`, for a central critic."""
        if self._whole is None:
            raise gym.error.ResetNeeded("call reset() first: there is no network yet")
        return np.concatenate([self._whole[key] for key in sorted(self._whole)])

    def render(self) -> Any:
        return self.cell.render()

    def close(self) -> None:
        self.cell.close()

    def _joint(self, actions: Mapping[str, Any]) -> np.ndarray:
        for agent in actions.keys() - self.action_spaces.keys():
            raise InputError(
                f"actions: there is no agent {agent!r}; they are pair_1 to {self.possible_agents[-1]}"
            )
        for agent, space in self.action_spaces.items():
            if agent not in actions:
                raise InputError(f"actions: {agent} is missing")
            if np.size(actions[agent]) != np.prod(space.shape):
                raise InputError(
                    f"actions: that of {agent} should be in {space}, got shape {np.shape(actions[agent])}"
                )
        rows = np.array([np.ravel(actions[agent]) for agent in self.possible_agents])
        if self._roles:
            return (problem := self.cell.problem()).action_for(self._roles.request(problem, rows))
        return rows.ravel()

    def _observations(self, whole: Observation) -> ByAgent:
        self._whole = whole
        rows = (
            self._roles.observe(self.cell.problem())
            if self._roles
            else whole["local"].reshape(len(self.possible_agents), -1)
        )
        # Each is a copy, so that it is no view of what the other pairs see.
        return {agent: row.copy() for agent, row in zip(self.possible_agents, rows, strict=True)}

    def _for_each(self, info: dict[str, Any]) -> ByAgent:
        return {agent: dict(info) for agent in self.possible_agents}
