"""The view in which a user sees and chooses its neighbours by their roles, and not by their slots.

Slots are in order of distance, so the neighbour in a slot changes as users walk, and a stock network would
have to learn the same lesson once for each slot. The README beside this file describes the roles.
"""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from mpd2d_env.arrays import Ints
from mpd2d_env.errors import InputError
from mpd2d_env.model.tables import NONE, Tables
from mpd2d_env.per_user.role_kernels import (
    N_CHOICES,
    OWN_KEYS,
    ROLE_KEYS,
    ROLES,
    observe_roles,
    request_by_roles,
)
from mpd2d_env.per_user.slots import LinkChoices, Mask
from mpd2d_env.problem import Problem

_KEYS = (*OWN_KEYS, *(f"{role}_{key}" for role in ROLES for key in ROLE_KEYS))


class Roles(LinkChoices):
    """The view by roles. Its spaces are the same in every cell, and the row of an empty seat is zeros."""

    def __init__(self) -> None:
        self.choices, self.lows = (3, 1 + len(ROLES), 2), [-1] * len(_KEYS)
        self.columns = {key: slice(place, place + 1) for place, key in enumerate(_KEYS)}

    def observe(self, problem: Problem) -> NDArray[np.float32]:
        return _seen(problem).rows.copy()

    def action(self, problem: Problem, actions: Any) -> Ints:
        """Return the cell's action, given the users' of shape (N, 3).

        A receiver that several users ask for by WiFi takes the one with a flow to it, and else the one whose
        link is up. A user that asks for overlay and has no partner for it asks for its uplink.
        """
        entries, (_, links, p) = np.asarray(actions), _seen(problem)
        if entries.shape != (problem.n_users, 3) or entries.dtype.kind not in "iubf":
            raise InputError(
                f"actions: should be numbers of shape ({problem.n_users}, 3), got {entries.dtype} "
                f"{entries.shape}"
            )
        if not (is_valid := (entries >= 0) & (entries < self.choices) & (entries % 1 == 0)).all():
            user, entry = np.argwhere(~is_valid)[0]
            raise InputError(
                f"actions: entry {entry} of user {user + 1} should be a whole number from 0 to "
                f"{self.choices[entry] - 1}, got {entries[user, entry]}"
            )
        request_by_roles(p, links, entries.astype(np.int64), requested := np.zeros(problem.n_links, np.bool_))
        return problem.action_for(requested)

    def masks(self, problem: Problem) -> Mask:
        return _seen(problem).links != NONE


class _Seen(NamedTuple):
    rows: NDArray[np.float32]
    links: Ints  # (N, choices) the link that each choice asks for, 0 for asking nothing, or else NONE
    tables: Tables


_SEEN: WeakKeyDictionary[Problem, _Seen] = WeakKeyDictionary()  # A problem is observed, and then answered.


def _seen(problem: Problem) -> _Seen:
    if problem not in _SEEN:
        rows = np.zeros((problem.n_users, len(_KEYS)), np.float32)
        links, p = np.zeros((problem.n_users, N_CHOICES), np.int64), problem._tables  # noqa: SLF001 (read only)
        observe_roles(p, max(problem.config.d2d_range_m, 1.0), rows, links)
        _SEEN[problem] = _Seen(rows, links, p)
    return _SEEN[problem]
