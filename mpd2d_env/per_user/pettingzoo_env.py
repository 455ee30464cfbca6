"""The cell is offered here as a PettingZoo parallel environment. docs/multi-agent.md is its manual."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mpd2d_env.env import METADATA, MPD2DEnv, cell_inside, checked_step_limit
from mpd2d_env.errors import InputError, require
from mpd2d_env.families import MODE_SELECTION, registered_family, registered_keywords
from mpd2d_env.model.tables import REWARDS
from mpd2d_env.per_user.layout import UserLayout, user_rewards
from mpd2d_env.per_user.roles import Roles, check_reward
from mpd2d_env.spaces import Observation

if TYPE_CHECKING:
    from pettingzoo import ParallelEnv
else:
    ParallelEnv = require("pettingzoo", "pettingzoo").ParallelEnv

Vector = NDArray[np.float32]
Infos = dict[str, dict[str, Any]]


class MPD2DParallelEnv(ParallelEnv):
    """Each user chooses its own three entries of the action, and by default all share the cell's reward.

    An agent is one of the cell's seats, named `user_1` to `user_N`. It lives for the whole episode, even
    while its seat is empty. An id of another family gives that family's environment, with its own keywords.

    Args:
        env_id: The registered environment whose parameters are the defaults.
        render_mode: Either `rgb_array` or None.
        discrete: Whether an agent's action is one number for its three entries, with one flat mask.
        reward_per_user: Whether each agent gets its own term of the cell's reward, in place of the whole.
        max_episode_steps: The number of steps after which an episode is truncated, if it has not ended by
            then.
        disable_env_checker: It is accepted because `gym.make` has it, and has no effect.
        mask_in_observation: Whether an agent sees a mapping of its `observation` and its `action_mask`, as
            Tianshou expects. It needs `discrete`.
        contributions: Whether each agent's reward is its own contribution, as `Problem.contributions` gives
            it.
        roles: Whether an agent sees and chooses its neighbours by their roles, and not by their slots.
        **parameters: Fields of `Config`, as for `gym.make`.
    """

    observation_spaces: dict[str, Any]
    _layout: Roles | UserLayout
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
        contributions: bool = False,
        roles: bool = False,
        **parameters: Any,
    ) -> None:
        if mask_in_observation and not discrete:
            raise InputError(
                "mask_in_observation: the mask is one array only with discrete=True; set that too"
            )
        keywords = registered_keywords(env_id) | parameters
        step_limit, drawn_as = keywords.pop("max_episode_steps", None), keywords.pop("render_mode", None)
        cell = MPD2DEnv(render_mode or drawn_as, **keywords)
        step_limit = step_limit if max_episode_steps is None else max_episode_steps
        self._set_up(cell, discrete, reward_per_user, step_limit, contributions, roles)
        if mask_in_observation:
            self._shows_mask, mask = True, spaces.Box(0, 1, (self._layout.n_combinations,), np.int8)
            self.observation_spaces = {
                agent: spaces.Dict(observation=own, action_mask=mask)
                for agent, own in self.observation_spaces.items()
            }

    @functools.wraps(__init__, assigned=())  # type: ignore[misc]  # The class keeps that signature.
    def __new__(cls, env_id: str = "MPD2D-v0", *arguments: Any, **keywords: Any) -> Any:
        """Make the PettingZoo environment of the id's own family."""
        if cls is not MPD2DParallelEnv or (family := registered_family(env_id)) is MODE_SELECTION:
            return super().__new__(cls)
        return family.part("parallel_environment")(env_id, *arguments, **keywords)

    @classmethod
    def around(
        cls,
        env: gym.Env[Any, Any],
        *,
        discrete: bool = False,
        reward_per_user: bool = False,
        contributions: bool = False,
        roles: bool = False,
    ) -> Self:
        """Make the users of an existing Gymnasium environment into agents.

        Args:
            env: An MPD2D environment. Its wrappers are left out.
            discrete: Whether an agent's action is one number for its three entries.
            reward_per_user: Whether each agent gets its own term of the cell's reward.
            contributions: Whether each agent gets its own contribution to the cell's reward.
            roles: Whether an agent sees and chooses its neighbours by their roles.

        Returns:
            A parallel environment that steps the very cell inside `env`.
        """
        parallel = cls.__new__(cls)
        cls._set_up(parallel, cell_inside(env), discrete, reward_per_user, None, contributions, roles)
        return parallel

    def _set_up(
        self,
        cell: MPD2DEnv,
        discrete: bool,
        reward_per_user: bool,
        step_limit: int | None,
        contributions: bool,
        roles: bool,
    ) -> None:
        if contributions and reward_per_user:
            raise InputError("contributions and reward_per_user both give each user a reward: set one")
        if contributions:
            check_reward(cell.config.reward)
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
        self._contributions = contributions
        self._layout = layout = Roles({}) if roles else UserLayout.of(cell.config)
        self.observation_columns = layout.columns
        """This maps the name of each quantity to its slice of an agent's observation."""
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
        """Look up an agent's observation space.

        Args:
            agent: The agent's name, such as `user_1`.

        Returns:
            A flat `Box` or, with `mask_in_observation`, a `Dict` of that and the mask.
        """
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        """Look up an agent's action space.

        Args:
            agent: The agent's name, such as `user_1`.

        Returns:
            A `MultiDiscrete` space of its LTE, WiFi and downlink entries or, with `discrete`, a `Discrete`
                one.
        """
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], Infos]:
        """Start a new episode.

        Args:
            seed: The seed of the cell's users, motion and flows, or None to go on with the present generator.
            options: The options of `MPD2DEnv.reset`, such as a `snapshot` to start from.

        Returns:
            The observations and the infos, each by agent. An info holds that agent's `action_mask`.
        """
        self._whole, info = self.cell.reset(seed=seed, options=options)
        self.agents, self._steps = list(self.possible_agents), 0
        infos = self._infos(info)
        return self._observations(self._whole, infos), infos

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[dict[str, Any], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Join the agents' actions, repair them, and play one interval.

        Args:
            actions: An action for each agent, by name. That of an empty seat may be left out.

        Returns:
            The observations, rewards, terminations, truncations and infos, each by agent.
        """
        if self._whole is None or not self.agents:
            raise gym.error.ResetNeeded("call reset() before the first step and once an episode is truncated")
        action = self._joint(actions, self._whole)
        problem = self.cell.problem() if self._reward_per_user or self._contributions else None
        self._whole, reward, terminated, truncated, info = self.cell.step(action)
        everyone, self._steps = self.possible_agents, self._steps + 1
        rewards = dict.fromkeys(everyone, reward)
        if problem and (outcome := self.cell.outcome):
            if self._contributions:
                own = problem.contributions(problem.requested_by(action), str(problem.config.reward))
            else:
                own = user_rewards(problem, outcome)
            rewards = dict(zip(everyone, own.tolist(), strict=True))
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
        """Return the whole cell's observation as one vector in `state_space`, for a centralised critic."""
        if self._whole is None:
            raise gym.error.ResetNeeded("call reset() first: there is no cell yet")
        return np.concatenate([self._whole[key] for key in sorted(self._whole)])

    def render(self) -> Any:
        return self.cell.render()

    def close(self) -> None:
        self.cell.close()

    def _joint(self, actions: Mapping[str, Any], whole: Observation) -> np.ndarray:
        """Join the agents' actions into the cell's action. That of an empty seat may be left out."""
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
        if isinstance(self._layout, Roles):
            return (problem := self.cell.problem()).action_for(self._layout.request(problem, entries))
        return np.concatenate(entries)

    def _observations(self, whole: Observation, infos: Infos) -> dict[str, Any]:
        layout = self._layout
        seen = (
            layout.observe(self.cell.problem()) if isinstance(layout, Roles) else layout.observations(whole)
        )
        rows = zip(self.possible_agents, seen, strict=True)
        if not self._shows_mask:
            return dict(rows)
        return {
            agent: {"observation": row, "action_mask": infos[agent]["action_mask"]} for agent, row in rows
        }

    def _infos(self, info: dict[str, Any]) -> Infos:
        layout = self._layout
        whole = (
            layout.action_masks(self.cell.problem())
            if isinstance(layout, Roles)
            else self.cell.action_masks()
        )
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
