"""The PettingZoo environment, which is *parallel* because its agents act at once. It uses no threads."""

import contextlib
import functools
import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Self

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mpd2d_env import tasks
from mpd2d_env.adapters.autoreset import checked_step_limit
from mpd2d_env.adapters.cell import checked_choice
from mpd2d_env.errors import InputError, require
from mpd2d_env.families import Rows, family_inside
from mpd2d_env.tasks import Env, OwnTask, as_task, make, user_rows, user_space

if TYPE_CHECKING:
    from pettingzoo import ParallelEnv
else:
    ParallelEnv = require("pettingzoo", "pettingzoo").ParallelEnv

__all__ = ["MPD2DParallelEnv", "parallel_env"]
ByAgent = dict[str, Any]


class MPD2DParallelEnv(ParallelEnv):
    """Each user of a cell is an agent that chooses its own part of the action.

    In mode selection the agents are `user_1` to `user_N`, and each lives for the whole episode, even while
    its seat is empty. With sub-channels they are `pair_1` to `pair_K`.

    Args:
        env_id: A registered id, a function that makes your own task, or an environment from `gym.make`.
        render_mode: Either `rgb_array` or None.
        discrete: Whether an action of several entries becomes one number, with one flat mask.
        reward_per_user: Whether each agent gets its own term of the cell's reward, in place of the whole.
        mask_in_observation: Whether an agent sees a mapping of its `observation` and its `action_mask`, as
            Tianshou expects. It needs `discrete`.
        contributions: Whether each agent's reward is its own contribution. That is the default only with
            sub-channels.
        roles: Whether an agent sees and chooses its neighbours, or its sub-channels, by their roles.
        **parameters: Further keywords for `gym.make`.

    Attributes:
        cell: The Gymnasium environment inside, without its wrappers.
        observation_columns: The slice of an agent's observation that holds each named quantity.
    """

    def __init__(
        self,
        env_id: Env | gym.Env[Any, Any] = "MPD2D-v0",
        render_mode: str | None = None,
        *,
        discrete: bool = False,
        reward_per_user: bool = False,
        mask_in_observation: bool = False,
        contributions: bool | None = None,
        roles: bool = False,
        **parameters: Any,
    ) -> None:
        if mask_in_observation and not discrete:
            raise InputError(
                "mask_in_observation: the mask is one array only with discrete=True; set that too"
            )
        if contributions and reward_per_user:
            raise InputError("contributions and reward_per_user both give each user a reward: set one")
        drawn = {"render_mode": render_mode} if render_mode else {}
        checked_step_limit(parameters.get("max_episode_steps"))
        if isinstance(env_id, gym.Env) and parameters:
            raise InputError(
                f"{next(iter(parameters))}: give it to gym.make, as the environment is made already"
            )
        self._env = (
            as_task(env_id, True) if isinstance(env_id, gym.Env) else make(env_id, True, **parameters | drawn)
        )
        self._family = family = family_inside(self._env)
        self.cell: Any = self._env.unwrapped
        config = self.cell.config
        if reward_per_user and self.cell.own_reward:
            raise InputError("reward_per_user: a reward of your own has no terms; use contributions=True")
        self._view = view = family.role_view(config.as_numbers()) if roles else family.plain_view(config)
        by_default = not (family.shares_reward or reward_per_user)
        self._contributions = by_default if contributions is None else contributions
        self._reward_per_user, self._shows_mask = reward_per_user, mask_in_observation
        self.metadata = {"name": "mpd2d_v0", "is_parallelizable": True} | self.cell.metadata
        self.render_mode, self.observation_columns = self.cell.render_mode, view.columns
        self.possible_agents = [f"{family.user_name}_{user}" for user in range(1, config.n_users + 1)]
        self.agents: list[str] = []
        self._entries: Any = view.action_space()
        self._choices = tuple(getattr(self._entries, "nvec", ()))
        self._is_discrete = len(self._choices) == 1 or (discrete and bool(self._choices))
        n_combinations = math.prod(self._choices)
        self.observation_spaces: ByAgent = {}
        self.action_spaces: ByAgent = {}
        for agent in self.possible_agents:
            seen: spaces.Space[Any] = user_space(view, self._env)
            if mask_in_observation:
                seen = spaces.Dict(observation=seen, action_mask=spaces.Box(0, 1, (n_combinations,), np.int8))
            self.observation_spaces[agent] = seen
            chosen = spaces.Discrete(n_combinations) if self._is_discrete else view.action_space()
            self.action_spaces[agent] = chosen
        self.state_space = spaces.flatten_space(self._env.observation_space)
        self._whole: Any = None

    @classmethod
    def around(cls, env: gym.Env[Any, Any], **options: Any) -> Self:
        """Return the parallel environment that steps the very cell inside `env`, without its wrappers."""
        options.setdefault("contributions", False)
        return cls(env.unwrapped, **options)

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        """Return a flat `Box` or, with `mask_in_observation`, a `Dict` of that and the mask."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        """Return the space of an agent's own part of the action."""
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[ByAgent, ByAgent]:
        """Start an episode as in Gymnasium, and return the observations and the infos by agent."""
        self._whole, info = self._env.reset(seed=seed, options=options)
        self.agents = list(self.possible_agents)
        return self._by_agent(info)

    def step(self, actions: Mapping[str, Any]) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        """Join the agents' actions and play one interval. The action of an empty seat may be left out.

        Returns:
            The observations, rewards, terminations, truncations and infos, each by agent.
        """
        if not self.agents:
            raise gym.error.ResetNeeded("call reset() before the first step and once an episode is truncated")
        everyone, problem = self.possible_agents, self._problem
        action = self._view.action(problem, self._stacked(actions))
        before = self.cell.own_reward.copy() if self._contributions and self.cell.own_reward else None
        self._whole, reward, terminated, truncated, info = self._env.step(action)
        task = self._env.view if isinstance(self._env, OwnTask) else None
        own = None
        if self._contributions:
            own = tasks.contributions(self._view, problem, action, before, task)
        elif self._reward_per_user:
            own = self._view.own_terms(problem, self.cell.last_outcome())
            own = own + self._view.unit(problem) * task.extra_reward if task else own
        if terminated or truncated:
            self.agents = []
        rewards = dict.fromkeys(everyone, reward) if own is None else self._named(own.tolist())
        observations, infos = self._by_agent(info)
        terminations, truncations = dict.fromkeys(everyone, terminated), dict.fromkeys(everyone, truncated)
        return observations, rewards, terminations, truncations, infos

    def state(self) -> Rows:
        """Return the whole cell's observation as one vector in `state_space`, for a centralised critic."""
        if self._whole is None:
            raise gym.error.ResetNeeded("call reset() first: there is no cell yet")
        return np.asarray(spaces.flatten(self._env.observation_space, self._whole))

    def render(self) -> Any:
        return self._env.render()

    def close(self) -> None:
        self._env.close()

    def _stacked(self, actions: Mapping[str, Any]) -> np.ndarray:
        """Return the actions with a row of entries for each agent."""
        everyone, (width,) = self.possible_agents, self._entries.shape
        # The loop further down is slow, and says what is wrong.
        with contextlib.suppress(KeyError, ValueError, TypeError):
            rows = np.array([actions[agent] for agent in everyone])
            if len(actions) == len(everyone) and self._is_discrete:
                return np.stack(np.unravel_index(rows.reshape(len(everyone)), self._choices), axis=1)
            if len(actions) == len(everyone):
                return rows.reshape(len(everyone), width)
        for agent in actions.keys() - self.action_spaces.keys():
            raise InputError(
                f"actions: there is no agent {agent!r}; they are {everyone[0]} to {everyone[-1]}"
            )
        checked: list[Any] = []
        for user, agent in enumerate(everyone):
            if agent not in actions and not self._view.is_absent(self._problem, user):
                raise InputError(f"actions: {agent} is missing")
            own = actions.get(agent, np.zeros(1 if self._is_discrete else width, np.int64))
            if self._is_discrete:
                choice = checked_choice(own, math.prod(self._choices), f"actions: {agent}")
                own = np.unravel_index(choice, self._choices)
            if np.size(own) != width:
                raise InputError(
                    f"actions: that of {agent} should be in {self._entries}, got shape {np.shape(own)}"
                )
            checked.append(np.ravel(own))
        return np.array(checked)

    def _by_agent(self, info: dict[str, Any]) -> tuple[ByAgent, ByAgent]:
        """Take the coming problem, and return the observations and the infos."""
        # Contributions need the true gains. A view shows each user no more of a problem than it may know.
        is_true = self._contributions and self._family.hides_the_present
        self._problem = problem = self._env.true_problem() if is_true else self._env.problem()
        rows, allowed = user_rows(self._view, problem), self._view.masks(problem)
        # A row is copied where it would otherwise be a view of what a pair may not know.
        seen: Any = map(np.array, rows) if self._family.hides_the_present else rows
        if allowed is None and not self._shows_mask:
            infos = [dict(info) for _ in rows]
        else:
            allowed = np.ones((len(rows), sum(self._choices)), np.bool_) if allowed is None else allowed
            masks = list(self._masks(allowed))
            infos = [info | {"action_mask": mask} for mask in masks]
            if self._shows_mask:
                both = zip(seen, masks, strict=True)
                seen = [{"observation": row, "action_mask": mask} for row, mask in both]
        return self._named(seen), self._named(infos)

    def _named(self, values: Iterable[Any]) -> ByAgent:
        return dict(zip(self.possible_agents, values, strict=True))

    def _masks(self, allowed: NDArray[np.bool_]) -> Iterable[Any]:
        """Give each agent's mask: an array for each entry, or one for all their combinations."""
        by_entry = np.split(allowed.view(np.int8), np.cumsum(self._choices)[:-1], axis=1)
        if not self._is_discrete:
            return zip(*by_entry, strict=True)
        return functools.reduce(lambda a, b: (a[:, :, None] & b[:, None]).reshape(len(a), -1), by_entry)


parallel_env = MPD2DParallelEnv  # the name that PettingZoo's environments go by
