"""The action and observation spaces, and the check of an action."""

import functools
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mpd2d_env.arrays import Ints
from mpd2d_env.errors import InputError
from mpd2d_env.model.actions import choices
from mpd2d_env.model.observation import (
    CELL_KEYS,
    MOTION_KEYS,
    SLOT_BACKLOG_KEYS,
    SLOT_KEYS,
    SLOT_SITE_KEYS,
    USER_BACKLOG_KEYS,
    USER_KEYS,
    USER_SITE_KEYS,
    WAS_ON_KEYS,
)
from mpd2d_env.settings.config import Config

Observation = dict[str, NDArray[np.float32]]
_ENTRIES = ("LTE", "WiFi", "downlink")


class ExtraKeys(NamedTuple):
    """Which of the keys that only some cells have are in an observation."""

    present: bool = False
    set_up: bool = False  # the velocities and the links that were on, which traffic brings too
    n_ages: int = 0  # of the backlogs; 0 for none
    sites: bool = False

    @classmethod
    def of(cls, config: Config) -> Self:
        return cls(
            config.has_absences, config.has_set_up or config.has_traffic, config.n_ages, config.has_sites
        )


def key_sizes(
    n_users: int, max_neighbours: int, has_set_up: bool, n_ages: int, has_sites: bool = False
) -> list[tuple[dict[str, int], int]]:
    """The groups of an observation's keys in the order of the row, each with the size of one key."""
    n_slots = n_users * max_neighbours
    groups = [(CELL_KEYS, 1), (USER_KEYS, n_users), (SLOT_KEYS, n_slots)]
    if has_set_up or n_ages:
        groups += [(MOTION_KEYS, n_users), (WAS_ON_KEYS, n_slots)]
    if n_ages:
        groups += [(USER_BACKLOG_KEYS, n_users * n_ages), (SLOT_BACKLOG_KEYS, n_slots * n_ages)]
    if has_sites:
        groups += [(USER_SITE_KEYS, n_users), (SLOT_SITE_KEYS, n_slots)]
    return groups


class Layout:
    """The shape of the actions and observations of one size of cell."""

    def __init__(
        self,
        n_users: int,
        max_neighbours: int,
        has_absences: bool,
        has_set_up: bool = False,
        n_ages: int = 0,
        has_sites: bool = False,
    ) -> None:
        self.n_choices = np.tile(np.array(choices(max_neighbours), np.int64), n_users)
        self.mask_size = int(self.n_choices.sum())
        self.columns: dict[str, slice] = {}
        self._lows: dict[str, int] = {}
        self.row_size = 0
        for keys, size in key_sizes(n_users, max_neighbours, has_set_up, n_ages, has_sites):
            self._lows |= keys
            for key in keys:
                if key != "present" or has_absences:
                    self.columns[key] = slice(self.row_size, self.row_size + size)
                self.row_size += size
        self.columns = dict(sorted(self.columns.items()))  # as Gymnasium orders a Dict
        self._limits = self.n_choices.astype(np.uint64)

    def action_space(self) -> spaces.MultiDiscrete:
        return spaces.MultiDiscrete(self.n_choices)

    def observation_space(self) -> spaces.Dict:
        return spaces.Dict(
            {
                key: spaces.Box(self._lows[key], 1, (at.stop - at.start,), np.float32)
                for key, at in self.columns.items()
            }
        )

    def observation(self, row: NDArray[np.float32]) -> Observation:
        """One cell's row, cut into its keys."""
        return {key: row[at] for key, at in self.columns.items()}

    def observations(self, rows: NDArray[np.float32]) -> Observation:
        """Several cells' rows, cut into their keys."""
        return {key: rows[:, at] for key, at in self.columns.items()}

    def checked_action(self, action: Any, batch: tuple[int, ...] = ()) -> Ints:
        """An action, or a `batch` of them, as int64."""
        shape = (*batch, len(self.n_choices))
        try:
            entries = np.asarray(action)
        except ValueError:
            raise InputError(f"action: should be an array of shape {shape}, got a ragged sequence") from None
        if entries.shape != shape:
            raise InputError(
                f"action: should have shape {shape}, three entries per user, got {entries.shape}"
            )
        if entries.dtype.kind not in "iubf":
            raise InputError(f"action: should hold whole numbers, got {entries.dtype}")
        if entries.dtype.kind == "f":
            self._refuse(
                entries, ~((entries >= 0) & (entries < self.n_choices) & (entries == entries.round()))
            )
        whole = np.array(entries, np.int64, order="C", copy=None if entries.flags.writeable else True)
        self._refuse(entries, whole.view(np.uint64) >= self._limits)  # negative numbers become huge
        return whole

    def _refuse(self, entries: NDArray[Any], wrong: NDArray[np.bool_]) -> None:
        if np.count_nonzero(wrong):
            place = np.argwhere(wrong)[0]
            user, entry = divmod(int(place[-1]), 3)
            raise InputError(
                f"action{place.tolist()} (the {_ENTRIES[entry]} entry of user {user + 1}): should be a whole "
                f"number from 0 to {self.n_choices[entry] - 1}, got {entries[tuple(place)]}"
            )


_shared_layout = functools.lru_cache(maxsize=32)(Layout)


def layout_of(config: Config) -> Layout:
    return _shared_layout(config.n_users, config.max_neighbours, *ExtraKeys.of(config))
