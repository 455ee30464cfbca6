"""The cell as a PettingZoo parallel environment, with one agent per user. docs/ecosystem.md is its manual."""

import copy
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mpd2d_env.env import METADATA, MPD2DEnv
from mpd2d_env.errors import InputError, require
from mpd2d_env.model.actions import choices
from mpd2d_env.model.observation import CELL_KEYS, SLOT_KEYS, USER_KEYS
from mpd2d_env.registry import parameters_of
from mpd2d_env.spaces import Observation

if TYPE_CHECKING:
    from pettingzoo import ParallelEnv
else:
    ParallelEnv = require("pettingzoo", "pettingzoo").ParallelEnv

__all__ = ["MPD2DParallelEnv", "parallel_env"]

Vector = NDArray[np.float32]
Infos = dict[str, dict[str, Any]]

_OF_NEIGHBOURS = ("x", "y", "weight", "downlink_value", "uplink_value")  # enough to choose a relay


class MPD2DParallelEnv(ParallelEnv):
    """Each user chooses its own three entries of the action, and all share the cell's reward.

    An agent is a slot, and lives for the whole episode. The keywords are those of `gym.make`.
    """

    def __init__(self, env_id: str = "MPD2D-v0", render_mode: str | None = None, **parameters: Any) -> None:
        self.cell = MPD2DEnv(render_mode, **parameters_of(env_id) | parameters)
        self.metadata = {"name": "mpd2d_v0", "is_parallelizable": True, **METADATA}
        self.render_mode = render_mode
        n_users, n_slots = self.cell.config.n_users, self.cell.config.max_neighbours
        self.possible_agents = [f"user_{user}" for user in range(1, n_users + 1)]
        self.agents: list[str] = []
        self.observation_columns: dict[str, slice] = {}
        """Where each quantity is in an agent's observation."""
        of_neighbours = {f"neighbour_{key}": USER_KEYS[key] for key in _OF_NEIGHBOURS}
        lows: list[int] = []
        for keys, size in ((CELL_KEYS | USER_KEYS, 1), (SLOT_KEYS | of_neighbours, n_slots)):
            for key, low in keys.items():
                self.observation_columns[key] = slice(len(lows), len(lows) + size)
                lows += [low] * size
        seen = spaces.Box(np.array(lows, np.float32), 1, dtype=np.float32)
        self.observation_spaces = {agent: copy.deepcopy(seen) for agent in self.possible_agents}
        self.action_spaces = {
            agent: spaces.MultiDiscrete(list(choices(n_slots))) for agent in self.possible_agents
        }
        self.state_space = spaces.flatten_space(self.cell.observation_space)
        self._whole: Observation | None = None

    def observation_space(self, agent: str) -> spaces.Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.MultiDiscrete:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Vector], Infos]:
        self._whole, info = self.cell.reset(seed=seed, options=options)
        self.agents = list(self.possible_agents)
        return self._observations(self._whole), self._infos(info)

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[dict[str, Vector], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        if self._whole is None or not self.agents:
            raise gym.error.ResetNeeded("call reset() before the first step and once an episode is truncated")
        self._whole, reward, terminated, truncated, info = self.cell.step(self._joint(actions, self._whole))
        everyone = self.possible_agents
        if truncated:
            self.agents = []
        return (
            self._observations(self._whole),
            dict.fromkeys(everyone, reward),
            dict.fromkeys(everyone, terminated),
            dict.fromkeys(everyone, truncated),
            self._infos(info),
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
            if np.shape(entries[-1]) != (3,):
                raise InputError(f"actions: {agent} should have three entries: LTE, WiFi and downlink")
        return np.concatenate(entries)

    def _observations(self, whole: Observation) -> dict[str, Vector]:
        n_users = len(self.possible_agents)
        slots = {key: whole[key].reshape(n_users, -1) for key in SLOT_KEYS}
        neighbours = np.rint(slots["neighbour"] * n_users).astype(np.int64)  # user numbers; 0 for nobody
        slots |= {f"neighbour_{key}": np.append(0, whole[key])[neighbours] for key in _OF_NEIGHBOURS}
        rows = np.ones((n_users, self.observation_spaces["user_1"].shape[0]), np.float32)
        for key, at in self.observation_columns.items():
            if key in slots:
                rows[:, at] = slots[key]
            elif key in whole:  # `present` is left out, and so stays 1, where nobody is ever absent
                rows[:, at.start] = whole[key]
        return dict(zip(self.possible_agents, rows, strict=True))

    def _infos(self, info: dict[str, Any]) -> Infos:
        masks = self.cell.action_masks().view(np.int8).reshape(len(self.possible_agents), -1)
        by_entry = np.split(masks, np.cumsum(choices(self.cell.config.max_neighbours))[:-1], axis=1)
        return {
            agent: info | {"action_mask": tuple(mask)}
            for agent, *mask in zip(self.possible_agents, *by_entry, strict=True)
        }


parallel_env = MPD2DParallelEnv  # the name that PettingZoo's environments go by
