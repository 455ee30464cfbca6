"""Under `Roles`, a user sees and chooses its neighbours by what they are to it, and not by their slots.

Slots are in order of distance, so the neighbour in a slot changes as users walk, and a stock network would
have to learn the same lesson once for each slot. The README beside this file describes the roles.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mpd2d_env.arrays import Allocation, Floats, Ints
from mpd2d_env.errors import InputError
from mpd2d_env.model.tables import NONE, REWARDS, Tables
from mpd2d_env.per_user.layout import Choices, Mask
from mpd2d_env.per_user.role_kernels import OWN_KEYS, PARTNER, ROLE_KEYS, ROLES, observe_roles
from mpd2d_env.problem import Problem

_UPLINK, _OVERLAY = 1, 2  # These are choices of the LTE entry.
_KEYS = (*OWN_KEYS, *(f"{role}_{key}" for role in ROLES for key in ROLE_KEYS))


class Roles(Choices):
    """This is the `UserView` of mode selection. Its spaces are the same in every cell.

    Args:
        parameters: The cell's parameters by name, of which only the reward is checked.
    """

    def __init__(self, parameters: Mapping[str, Any]) -> None:
        check_reward(parameters.get("reward", REWARDS[0]))
        super().__init__((3, 1 + len(ROLES), 2))
        self.columns = {key: slice(place, place + 1) for place, key in enumerate(_KEYS)}
        self.lows = [-1] * len(_KEYS)

    def action_space(self) -> spaces.MultiDiscrete:
        return spaces.MultiDiscrete(list(self.choices))

    def observe(self, problem: Problem) -> NDArray[np.float32]:
        """Return what each user sees, in shape (N, features). The row of an empty seat is zeros."""
        return _seen(problem, problem.tables(with_gains=False))[0]

    def request(self, problem: Problem, actions: Any) -> Allocation:
        """Return the links that the users ask for, given their actions of shape (N, 3).

        A receiver that several users ask for by WiFi takes the one with a flow to it, and else the one whose
        link is up. A user that asks for overlay and has no partner for it asks for its uplink.
        """
        lte, wifi, downlink = self._checked(actions, problem.n_users).T
        p = problem.tables(with_gains=False)
        overlay, outband = _offered(problem, p)
        asked = outband[np.arange(len(wifi)), wifi - 1]
        asked = asked[(wifi > 0) & (asked != NONE)]
        asked = asked[np.lexsort((~p.links["was_on"][asked], ~p.slots["flow"][p.links["slot"][asked]]))]
        requested = np.zeros(problem.n_links + 1, np.bool_)  # NONE indexes the last entry.
        requested[asked[np.unique(p.links["rx"][asked], return_index=True)[1]]] = True
        is_inband = (lte == _OVERLAY) & (overlay != NONE)
        requested[np.where(is_inband, overlay, p.nodes["uplink"][1:])[lte > 0]] = True
        requested[p.nodes["downlink"][1:][downlink > 0]] = True
        return requested[:-1]

    def rewards(self, problem: Problem, request: Allocation) -> Floats:
        """Return each user's contribution to the cell's reward, in shape (N,)."""
        return problem.contributions(request, str(problem.config.reward))

    def action_masks(self, problem: Problem) -> Mask:
        """Mark, user after user and entry after entry, the choices that name a candidate link or none."""
        p = problem.tables(with_gains=False)
        nothing, nodes = np.zeros(problem.n_users, np.int64), p.nodes[1:]
        overlay, outband = _offered(problem, p)
        links = [nothing, nodes["uplink"], overlay, nothing, outband, nothing, nodes["downlink"]]
        return np.column_stack(links).ravel() != NONE

    def _checked(self, actions: Any, n_users: int) -> Ints:
        entries = np.asarray(actions)
        if entries.shape != (n_users, 3) or entries.dtype.kind not in "iubf":
            raise InputError(
                f"actions: should be numbers of shape ({n_users}, 3), got {entries.dtype} {entries.shape}"
            )
        if len(wrong := np.argwhere(~((entries >= 0) & (entries < self.choices) & (entries % 1 == 0)))):
            user, entry = wrong[0]
            raise InputError(
                f"actions: entry {entry} of user {user + 1} should be a whole number from 0 to "
                f"{self.choices[entry] - 1}, got {entries[user, entry]}"
            )
        return entries.astype(np.int64)


def check_reward(reward: Any) -> None:
    if reward not in REWARDS:
        raise InputError(
            f"reward: a user's contribution is known only for {', '.join(REWARDS)}, and not for your own"
        )


def _seen(problem: Problem, p: Tables) -> tuple[NDArray[np.float32], Ints]:
    rows, cast = (
        np.zeros((problem.n_users, len(_KEYS)), np.float32),
        np.full((problem.n_users, len(ROLES)), NONE),
    )
    observe_roles(p, max(problem.config.d2d_range_m, 1.0), rows, cast)
    return rows, cast


def _offered(problem: Problem, p: Tables) -> tuple[Ints, Ints]:
    """Return each user's overlay link to its partner, and its (N, roles) WiFi links, or NONE for no link."""
    cast = _seen(problem, p)[1]
    return np.append(p.slots["overlay"], NONE)[cast[:, PARTNER]], np.append(p.slots["outband"], NONE)[cast]
