"""The translation between actions and allocations.

An action has three entries per user. With K neighbour slots they are:

- LTE: 0 nothing, 1 uplink, 2 + k underlay to slot k, 2 + K + k overlay to slot k;
- WiFi: 0 nothing, 1 + k to slot k;
- downlink: 0 off, 1 on.
"""

import numpy as np

from mpd2d_env.arrays import Allocation, Ints, Record
from mpd2d_env.compiler.jit import inline, leaf
from mpd2d_env.model.tables import ENB, OUTBAND, OVERLAY, Tables

LTE, WIFI, DOWNLINK = range(3)


def choices(max_neighbours: int) -> tuple[int, int, int]:
    """Return how many values each of a user's three entries can take."""
    return 2 + 2 * max_neighbours, 1 + max_neighbours, 2


@inline
def asking_for(p: Tables, link: Record, max_neighbours: int) -> tuple[int, int, int]:
    """Return the user who asks for a link, which of its three entries does so, and with what choice.

    Args:
        p: The tables of the problem.
        link: A row of `p.links`.
        max_neighbours: K, the number of slots that each user has.
    """
    if link.tx == ENB:
        return link.rx, DOWNLINK, 1
    if link.rx == ENB:
        return link.tx, LTE, 1
    k = link.slot - p.nodes[link.tx].first_slot
    if link.mode == OUTBAND:
        return link.tx, WIFI, 1 + k
    return link.tx, LTE, 2 + k + max_neighbours * (link.mode == OVERLAY)


@leaf
def decode(p: Tables, action: Ints, max_neighbours: int, requested: Allocation) -> int:
    """Write the links that an action asks for, and count its entries that name no candidate."""
    for i in range(p.head[0].n_links):
        user, entry, choice = asking_for(p, p.links[i], max_neighbours)
        requested[i] = action[3 * (user - 1) + entry] == choice
    void = 0
    for choice in action:
        void += choice != 0
    for asked in requested:
        void -= asked
    return void


@leaf
def fill_mask(p: Tables, max_neighbours: int, mask: np.ndarray) -> None:
    """Mark the choices of each entry of the action that name a candidate link or no link."""
    starts = (0, 2 + 2 * max_neighbours, 3 + 3 * max_neighbours)  # of a user's entries
    per_user = starts[DOWNLINK] + 2
    mask[:] = False
    for start in starts:
        mask[start::per_user] = True
    for link in p.links[: p.head[0].n_links]:
        user, entry, choice = asking_for(p, link, max_neighbours)
        mask[(user - 1) * per_user + starts[entry] + choice] = True
