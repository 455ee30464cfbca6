"""What one user of mode selection sees, chooses and earns, with its neighbours in their slots' order."""

from collections.abc import Container
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.families import UserView
from mpd2d_env.model.actions import choices
from mpd2d_env.model.observation import CELL_KEYS, MOTION_KEYS, USER_CAPACITY_KEYS, USER_KEYS
from mpd2d_env.model.tables import ENB, MBIT
from mpd2d_env.outcome import Outcome
from mpd2d_env.problem import Problem
from mpd2d_env.settings.config import Config
from mpd2d_env.spaces import (
    CORE_GROUPS,
    EXTRA_GROUPS,
    ExtraKeys,
    KeyGroup,
    Observation,
    keys_in,
    shows_set_up,
)

Mask = NDArray[np.bool_]
_OF_NEIGHBOURS = ("x", "y", "weight", "downlink_value", "uplink_value")  # enough to choose a relay
_MOTION = {f"neighbour_{key}": low for key, low in MOTION_KEYS.items()}
_CAPACITIES = {f"neighbour_{key}": low for key, low in USER_CAPACITY_KEYS.items()}
_GROUPS = (
    *CORE_GROUPS,
    KeyGroup("neighbours", {f"neighbour_{key}": USER_KEYS[key] for key in _OF_NEIGHBOURS}, "slot"),
    *EXTRA_GROUPS,
    KeyGroup("neighbour_motion", _MOTION, "slot", shows_set_up),
    KeyGroup("neighbour_capacities", _CAPACITIES, "slot", lambda extra: extra.capacities),
)


class LinkChoices(UserView):
    """A user's action has an LTE, a WiFi and a downlink entry, with so many `choices` each."""

    choices: tuple[int, int, int]
    lows: list[int]  # of the numbers in its observation, none of which is above 1

    def observation_space(self, further: int = 0) -> spaces.Box:
        """Return one user's observation space, with room at its end for `further` numbers from 0 to 1."""
        return spaces.Box(np.array(self.lows + [0] * further, np.float32), 1, dtype=np.float32)

    def action_space(self) -> spaces.MultiDiscrete:
        return spaces.MultiDiscrete(list(self.choices))

    def is_absent(self, problem: Problem, user: int) -> bool:
        return not problem.present[user + 1]

    def contributions(self, problem: Problem, action: Any, own_reward: Any = None) -> Floats:
        if own_reward:
            return problem.contributions_to(own_reward.trial, problem.requested_by(action))
        return problem.contributions(problem.requested_by(action), str(problem.config.reward))

    def own_terms(self, problem: Problem, outcome: Outcome) -> Floats:
        floor_bits, reward = problem.config.satisfaction_floor_bits, problem.config.reward
        if reward == "dema":
            terms = problem.weights * outcome.utilities
        elif reward == "log":
            terms = np.log(np.maximum(outcome.satisfaction, floor_bits) / MBIT) * problem.present
        elif reward == "carried":  # the two users of a D2D flow get half of it each
            users_per_flow = np.count_nonzero(outcome.flows != ENB, axis=1)
            parts_mbps = (outcome.delivered_mbps / users_per_flow).repeat(2)
            terms = np.bincount(outcome.flows.ravel(), parts_mbps, problem.n_users + 1).astype(np.float64)
        else:
            flow_mbit = np.maximum(outcome.delivered_mbps * problem.config.interval_s, floor_bits / MBIT)
            ends, n_nodes = outcome.flows.ravel(), problem.n_users + 1
            sums = np.bincount(ends, np.log(flow_mbit).repeat(2), n_nodes)
            terms = sums / np.bincount(ends, None, n_nodes).clip(1)
        return terms[1:]


class Slots(LinkChoices):
    """A user has its own part of the cell's observation and action, and some of its neighbours' values."""

    def __init__(self, config: Config, hidden: Container[str] = ()) -> None:
        """Leave out the `hidden` keys of the cell's observation."""
        self.choices, self.lows, columns = choices(config.max_neighbours), [], {}
        for key, low, size in keys_in(1, config.max_neighbours, ExtraKeys.of(config), _GROUPS):
            if key.removeprefix("neighbour_") not in hidden:
                columns[key] = slice(len(self.lows), len(self.lows) + size)
                self.lows += [low] * size
        self.columns = columns

    def observe(self, problem: Problem) -> NDArray[np.float32]:
        whole, n_users = problem.observation(), problem.n_users
        rows, neighbours = np.ones((n_users, len(self.lows)), np.float32), neighbours_in(whole)
        for key, at in self.columns.items():
            if key in CELL_KEYS:
                rows[:, at] = whole[key]
            elif key in whole:  # `present` is left out, and so stays 1, where nobody is ever absent
                rows[:, at] = whole[key].reshape(n_users, -1)
            elif key.startswith("neighbour_"):
                rows[:, at] = np.append(0, whole[key.removeprefix("neighbour_")])[neighbours]
        return rows

    def action(self, problem: Problem, actions: Any) -> Ints:
        return np.ravel(actions)

    def masks(self, problem: Problem) -> Mask:
        return problem.action_masks().reshape(problem.n_users, -1)


def neighbours_in(whole: Observation) -> Ints:
    """Return each user's neighbours by number, with shape (users, slots) and 0 for an empty slot."""
    n_users = len(whole["weight"])
    return np.rint(whole["neighbour"].reshape(n_users, -1) * n_users).astype(np.int64)
