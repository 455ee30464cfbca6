"""The layout of the action and observation spaces, and the check of an action."""

import functools
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, Self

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
    SLOT_CAPACITY_KEYS,
    SLOT_KEYS,
    SLOT_SITE_KEYS,
    USER_BACKLOG_KEYS,
    USER_CAPACITY_KEYS,
    USER_KEYS,
    USER_SITE_KEYS,
    WAS_ON_KEYS,
)
from mpd2d_env.settings.config import Config

Observation = dict[str, NDArray[np.float32]]
_ENTRIES = ("LTE", "WiFi", "downlink")


class ExtraKeys(NamedTuple):
    """Which of the optional keys a cell's observations have."""

    present: bool = False  # the key `present`, where a seat can be empty
    set_up: bool = False  # the velocities and the links that were on, which traffic brings too
    n_ages: int = 0  # the entries of each backlog, or 0 without traffic
    sites: bool = False
    capacities: bool = False  # each link's capacity, under `extended_view`

    @classmethod
    def of(cls, config: Config) -> Self:
        set_up = config.has_set_up or config.has_traffic
        return cls(config.has_absences, set_up, config.n_ages, config.has_sites, config.extended_view)


class KeyGroup(NamedTuple):
    """Keys of the observation that have the same size, and that a cell has all or none of."""

    name: str
    keys: dict[str, int]  # each key with its lower bound; every upper bound is 1
    per: Literal["cell", "user", "slot"]  # a key has an entry for each of these
    is_present: Callable[[ExtraKeys], bool] = lambda extra: True
    by_age: bool = False  # whether each entry is split by the age of a backlog's bits

    def size(self, n_users: int, max_neighbours: int, n_ages: int) -> int:
        """Return the number of entries of each key."""
        entries = {"cell": 1, "user": n_users, "slot": n_users * max_neighbours}[self.per]
        return entries * n_ages if self.by_age else entries


def shows_set_up(extra: ExtraKeys) -> bool:
    return extra.set_up or extra.n_ages > 0


# Both lists are in the order in which `model/observation.py` writes its row.
CORE_GROUPS = (
    KeyGroup("cell", CELL_KEYS, "cell"),
    KeyGroup("users", USER_KEYS, "user"),
    KeyGroup("slots", SLOT_KEYS, "slot"),
)
EXTRA_GROUPS = (
    KeyGroup("motion", MOTION_KEYS, "user", shows_set_up),
    KeyGroup("was_on", WAS_ON_KEYS, "slot", shows_set_up),
    KeyGroup("user_backlogs", USER_BACKLOG_KEYS, "user", lambda extra: extra.n_ages > 0, by_age=True),
    KeyGroup("slot_backlogs", SLOT_BACKLOG_KEYS, "slot", lambda extra: extra.n_ages > 0, by_age=True),
    KeyGroup("user_sites", USER_SITE_KEYS, "user", lambda extra: extra.sites),
    KeyGroup("slot_sites", SLOT_SITE_KEYS, "slot", lambda extra: extra.sites),
    KeyGroup("user_capacities", USER_CAPACITY_KEYS, "user", lambda extra: extra.capacities),
    KeyGroup("slot_capacities", SLOT_CAPACITY_KEYS, "slot", lambda extra: extra.capacities),
)
EXTRA_KEYS = frozenset(key for group in EXTRA_GROUPS for key in group.keys)
_ALL_GROUPS = CORE_GROUPS + EXTRA_GROUPS


def keys_in(
    n_users: int, max_neighbours: int, extra: ExtraKeys, groups: tuple[KeyGroup, ...] = _ALL_GROUPS
) -> list[tuple[str, int, int]]:
    """Return the name, lower bound and size of each key of the groups that are present, in order."""
    return [
        (key, low, group.size(n_users, max_neighbours, extra.n_ages))
        for group in groups
        if group.is_present(extra)
        for key, low in group.keys.items()
    ]


class Layout:
    """The shapes of the actions and observations of one size of cell."""

    def __init__(
        self,
        n_users: int,
        max_neighbours: int,
        has_absences: bool,
        has_set_up: bool = False,
        n_ages: int = 0,
        has_sites: bool = False,
        has_capacities: bool = False,
    ) -> None:
        self.n_choices = np.tile(np.array(choices(max_neighbours), np.int64), n_users)
        self.mask_size = int(self.n_choices.sum())
        self.columns: dict[str, slice] = {}
        self._bounds: dict[str, tuple[int, int]] = {}  # each key's lower bound and size
        self.row_size = 0
        extra = ExtraKeys(has_absences, has_set_up, n_ages, has_sites, has_capacities)
        for key, low, size in keys_in(n_users, max_neighbours, extra):
            if key != "present" or has_absences:  # the row has room for it all the same
                self.columns[key], self._bounds[key] = slice(self.row_size, self.row_size + size), (low, size)
            self.row_size += size
        self.columns = dict(sorted(self.columns.items()))  # as Gymnasium orders a Dict
        self._limits = self.n_choices.astype(np.uint64)

    def action_space(self) -> spaces.MultiDiscrete:
        return spaces.MultiDiscrete(self.n_choices)

    def observation_space(self) -> spaces.Dict:
        bounds = sorted(self._bounds.items())
        return spaces.Dict({key: spaces.Box(low, 1, (size,), np.float32) for key, (low, size) in bounds})

    def observation(self, row: NDArray[np.float32]) -> Observation:
        """Cut one cell's row into the keys of its observation, which are views of it."""
        return {key: row[at] for key, at in self.columns.items()}

    def observations(self, rows: NDArray[np.float32]) -> Observation:
        """Cut the rows of several cells into keys, each with a leading axis of cells."""
        return {key: rows[:, at] for key, at in self.columns.items()}

    def checked_action(self, action: Any, batch: tuple[int, ...] = ()) -> Ints:
        """Return an action, or a `batch` of them, as int64. Refuse one that is not in the action space."""
        shape = (*batch, len(self.n_choices))
        try:
            entries = np.asarray(action)
        except ValueError:
            raise InputError(f"action: should be an array of shape {shape}, got a ragged sequence") from None
        if (got := entries.shape) != shape:
            raise InputError(f"action: should have shape {shape}, three entries per user, got {got}")
        if entries.dtype.kind not in "iubf":
            raise InputError(f"action: should hold whole numbers, got {entries.dtype}")
        if entries.dtype.kind == "f":
            is_valid = (entries >= 0) & (entries < self.n_choices) & (entries == entries.round())
            self._refuse(entries, ~is_valid)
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
