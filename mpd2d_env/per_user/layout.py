"""This module defines what one user sees, what it chooses, and its own part of the reward."""

from numbers import Real
from typing import Any, Self

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.errors import InputError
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
_GROUPS = (
    *CORE_GROUPS,
    KeyGroup("neighbours", {f"neighbour_{key}": USER_KEYS[key] for key in _OF_NEIGHBOURS}, "slot"),
    *EXTRA_GROUPS,
    KeyGroup(
        "neighbour_motion",
        {f"neighbour_{key}": low for key, low in MOTION_KEYS.items()},
        "slot",
        shows_set_up,
    ),
    KeyGroup(
        "neighbour_capacities",
        {f"neighbour_{key}": low for key, low in USER_CAPACITY_KEYS.items()},
        "slot",
        lambda extra: extra.capacities,
    ),
)


class Choices:
    """A user's action has an LTE, a WiFi and a downlink entry, with so many choices each."""

    def __init__(self, choices: tuple[int, int, int]) -> None:
        self.choices, self.n_combinations = choices, int(np.prod(choices))
        self.columns: dict[str, slice] = {}  # of the user's observation
        self.lows: list[int] = []

    def observation_space(self, further: int = 0) -> spaces.Box:
        """Return one user's observation space, with room at its end for `further` numbers from 0 to 1."""
        return spaces.Box(np.array(self.lows + [0] * further, np.float32), 1, dtype=np.float32)

    def entry_masks(self, masks: Mask) -> list[Mask]:
        """Split the cell's `action_masks()` into LTE, WiFi and downlink arrays of shape (users, choices)."""
        return np.split(masks.reshape(-1, sum(self.choices)), np.cumsum(self.choices)[:-1], axis=1)

    def combination_masks(self, masks: Mask) -> Mask:
        """Turn the cell's `action_masks()` into masks for `Discrete` actions: (users, combinations)."""
        lte, wifi, downlink = self.entry_masks(masks)
        return (lte[:, :, None, None] & wifi[:, None, :, None] & downlink[:, None, None]).reshape(
            len(lte), -1
        )

    def entries(self, combination: Any, place: str) -> Ints:
        """Split a `Discrete` action into its LTE, WiFi and downlink entries. The last varies fastest."""
        return np.array(
            np.unravel_index(checked_choice(combination, self.n_combinations, place), self.choices)
        )


class UserLayout(Choices):
    """This lays out one user's observation and action, whose sizes do not depend on the number of users."""

    def __init__(
        self,
        max_neighbours: int,
        has_set_up: bool = False,
        n_ages: int = 0,
        has_sites: bool = False,
        has_capacities: bool = False,
    ) -> None:
        super().__init__(choices(max_neighbours))
        extra = ExtraKeys(set_up=has_set_up, n_ages=n_ages, sites=has_sites, capacities=has_capacities)
        for key, low, size in keys_in(1, max_neighbours, extra, _GROUPS):
            self.columns[key] = slice(len(self.lows), len(self.lows) + size)
            self.lows += [low] * size

    @classmethod
    def of(cls, config: Config) -> Self:
        return cls(
            config.max_neighbours, config.has_set_up, config.n_ages, config.has_sites, config.extended_view
        )

    def observations(self, whole: Observation) -> NDArray[np.float32]:
        """Rearrange the cell's observation into a row for each user."""
        n_users, neighbours = len(whole["weight"]), neighbours_in(whole)
        rows = np.ones((n_users, len(self.lows)), np.float32)
        for key, at in self.columns.items():
            if key in CELL_KEYS:
                rows[:, at] = whole[key]
            elif key in whole:  # `present` is left out, and so stays 1, where nobody is ever absent
                rows[:, at] = whole[key].reshape(n_users, -1)
            elif key.startswith("neighbour_"):
                rows[:, at] = np.append(0, whole[key.removeprefix("neighbour_")])[neighbours]
        return rows


def checked_choice(action: Any, n_choices: int, place: str) -> int:
    number = np.asarray(action).item() if np.size(action) == 1 else None
    if not isinstance(number, Real) or number not in range(n_choices):
        raise InputError(f"{place} should be one whole number from 0 to {n_choices - 1}, got {action!r}")
    return int(float(number))


def neighbours_in(whole: Observation) -> Ints:
    """Return each user's neighbours by number, with shape (users, slots) and 0 for an empty slot."""
    n_users = len(whole["weight"])
    return np.rint(whole["neighbour"].reshape(n_users, -1) * n_users).astype(np.int64)


def user_rewards(problem: Problem, outcome: Outcome) -> Floats:
    """Return each user's own term of the built-in reward, or 0 if it has none, with shape (users,)."""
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
        flow_terms = np.log(np.maximum(outcome.delivered_mbps * problem.config.interval_s, floor_bits / MBIT))
        ends, n_nodes = outcome.flows.ravel(), problem.n_users + 1
        terms = np.bincount(ends, flow_terms.repeat(2), n_nodes) / np.bincount(ends, None, n_nodes).clip(1)
    return terms[1:]
