"""The cell as a PettingZoo parallel environment, with one agent per user. docs/ecosystem.md is its manual."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mpd2d_env.env import METADATA, MPD2DEnv, cell_inside, checked_step_limit
from mpd2d_env.errors import InputError, require
from mpd2d_env.families import registered_keywords
from mpd2d_env.model.tables import REWARDS
from mpd2d_env.per_user.layout import UserLayout, user_rewards
from mpd2d_env.spaces import Observation

if TYPE_CHECKING:
    from pettingzoo import ParallelEnv
else:
    ParallelEnv = require("pettingzoo", "pettingzoo").ParallelEnv

Vector = NDArray[np.float32]
Infos = dict[str, dict[str, Any]]


class MPD2DParallelEnv(ParallelEnv):
    """Each user chooses its own three entries of the action, and all share the cell's reward.

    An agent is a slot, and lives for the whole episode. With `discrete`, its action is one number for the
    three entries, with one flat mask. With `reward_per_user`, it gets its own term of the cell's reward.
    With `mask_in_observation`, which needs `discrete`, an agent sees its `observation` and its `action_mask`
    as the two keys of a mapping, as Tianshou expects. The other keywords are those of `gym.make`.
    """

    observation_spaces: dict[str, Any]
    _shows_mask = False

    def __init__(
        self,
        env_id: str = "MPD2D-v0",
        render_mode: str | None = None,
        *,
        discrete: bool = False,
        reward_per_user: bool = False,
        max_episode_steps: int | None = None,
        disable_env_checker: bool | None = None,
        mask_in_observation: bool = False,
        **parameters: Any,
    ) -> None:
        if mask_in_observation and not discrete:
            raise InputError(
                "mask_in_observation: the mask is one array only with discrete=True; set that too"
            )
        keywords = registered_keywords(env_id) | parameters
        step_limit, drawn_as = keywords.pop("max_episode_steps", None), keywords.pop("render_mode", None)
        cell = MPD2DEnv(render_mode or drawn_as, **keywords)
        self._set_up(
            cell, discrete, reward_per_user, step_limit if max_episode_steps is None else max_episode_steps
        )
        if mask_in_observation:
            self._shows_mask, mask = True, spaces.Box(0, 1, (self._layout.n_combinations,), np.int8)
            self.observation_spaces = {
                agent: spaces.Dict(observation=own, action_mask=mask)
                for agent, own in self.observation_spaces.items()
            }

    @classmethod
    def around(cls, env: gym.Env[Any, Any], *, discrete: bool = False, reward_per_user: bool = False) -> Self:
        """The users of a Gymnasium environment that exists already. Its wrappers are left out."""
        parallel = cls.__new__(cls)
        cls._set_up(parallel, cell_inside(env), discrete, reward_per_user, None)
        return parallel

    def _set_up(self, cell: MPD2DEnv, discrete: bool, reward_per_user: bool, step_limit: int | None) -> None:
        if reward_per_user and cell.config.reward not in REWARDS:
            raise InputError(
                f"reward_per_user: only {', '.join(REWARDS)} have a term for each user; compute your own "
                "from env.cell.outcome"
            )
        self.cell, self._discrete, self._reward_per_user = cell, discrete, reward_per_user
        self._step_limit, self._steps = checked_step_limit(step_limit), 0
        self.metadata = {"name": "mpd2d_v0", "is_parallelizable": True, **METADATA}
        self.render_mode = cell.render_mode
        self.possible_agents = [f"user_{user}" for user in range(1, cell.config.n_users + 1)]
        self.agents: list[str] = []
        self._layout = layout = UserLayout.of(cell.config)
        self.observation_columns = layout.columns
        """Where each quantity is in an agent's observation."""
        self.observation_spaces = {agent: layout.observation_space() for agent in self.possible_agents}
        self.action_spaces: dict[str, spaces.Space[Any]] = {
            agent: spaces.Discrete(layout.n_combinations)
            if discrete
            else spaces.MultiDiscrete(list(layout.choices))
            for agent in self.possible_agents
        }
        self.state_space = spaces.flatten_space(cell.observation_space)
        self._whole: Observation | None = None

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], Infos]:
        self._whole, info = self.cell.reset(seed=seed, options=options)
        self.agents, self._steps = list(self.possible_agents), 0
        infos = self._infos(info)
        return self._observations(self._whole, infos), infos

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[dict[str, Any], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        if self._whole is None or not self.agents:
            raise gym.error.ResetNeeded("call reset() before the first step and once an episode is truncated")
        problem = self.cell.problem() if self._reward_per_user else None
        self._whole, reward, terminated, truncated, info = self.cell.step(self._joint(actions, self._whole))
        everyone, self._steps = self.possible_agents, self._steps + 1
        rewards = dict.fromkeys(everyone, reward)
        if problem and (outcome := self.cell.outcome):
            rewards = dict(zip(everyone, user_rewards(problem, outcome).tolist(), strict=True))
        truncated |= self._steps >= self._step_limit
        if truncated:
            self.agents = []
        infos = self._infos(info)
        return (
            self._observations(self._whole, infos),
            rewards,
            dict.fromkeys(everyone, terminated),
            dict.fromkeys(everyone, truncated),
            infos,
        )

    def state(self) -> Vector:
        """The whole cell's observation as one vector, for a centralised critic."""
        if self._whole is None:
            raise gym.error.ResetNeeded("call reset() first: there is no cell yet")
        return np.concatenate([self._whole[key] for key in sorted(self._whole)])

    def render(self) -> Any:
        return self.cell.render()

    def close(self) -> None:
        self.cell.close()

    def _joint(self, actions: Mapping[str, Any], whole: Observation) -> np.ndarray:
        """The agents' actions as one. That of an empty slot may be left out."""
        for agent in actions.keys() - self.action_spaces.keys():
            raise InputError(
                f"actions: there is no agent {agent!r}; they are user_1 to {self.possible_agents[-1]}"
            )
        entries = []
        for user, agent in enumerate(self.possible_agents):
            if agent not in actions and ("present" not in whole or whole["present"][user]):
                raise InputError(f"actions: {agent} is missing")
            entries.append(actions.get(agent, (0, 0, 0)))
            if self._discrete and agent in actions:
                entries[-1] = self._layout.entries(actions[agent], f"actions: {agent}")
            if np.shape(entries[-1]) != (3,):
                raise InputError(f"actions: {agent} should have three entries: LTE, WiFi and downlink")
        return np.concatenate(entries)

    def _observations(self, whole: Observation, infos: Infos) -> dict[str, Any]:
        rows = zip(self.possible_agents, self._layout.observations(whole), strict=True)
        if not self._shows_mask:
            return dict(rows)
        return {
            agent: {"observation": row, "action_mask": infos[agent]["action_mask"]} for agent, row in rows
        }

    def _infos(self, info: dict[str, Any]) -> Infos:
        whole = self.cell.action_masks()
        masks: Any = (
            self._layout.combination_masks(whole).view(np.int8)
            if self._discrete
            else zip(*(entry.view(np.int8) for entry in self._layout.entry_masks(whole)), strict=True)
        )
        return {
            agent: info | {"action_mask": mask}
            for agent, mask in zip(self.possible_agents, masks, strict=True)
        }


parallel_env = MPD2DParallelEnv  # the name that PettingZoo's environments go by
