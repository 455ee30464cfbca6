"""Between actions and allocations.

An action has three entries per user. With K neighbour slots they are:

- LTE: 0 nothing, 1 uplink, 2 + k underlay to slot k, 2 + K + k overlay to slot k;
- WiFi: 0 nothing, 1 + k to slot k;
- downlink: 0 off, 1 on.
"""

import numpy as np

from mpd2d_env.model.jit import inline, leaf
from mpd2d_env.model.tables import NONE, Allocation, Ints, Tables

LTE, WIFI, DOWNLINK = range(3)


def choices(max_neighbours: int) -> tuple[int, int, int]:
    """How many values each of a user's three entries can take."""
    return 2 + 2 * max_neighbours, 1 + max_neighbours, 2


@inline
def named_link(p: Tables, user: int, entry: int, choice: int, max_neighbours: int) -> int:
    """The candidate that a nonzero choice asks for, or NONE."""
    node = p.nodes[user]
    if entry == DOWNLINK:
        return node.downlink
    if entry == LTE and choice == 1:
        return node.uplink
    overlay = entry == LTE and choice >= 2 + max_neighbours
    s = node.first_slot + (choice - 1 if entry == WIFI else choice - 2 - overlay * max_neighbours)
    if s >= node.end_slot:
        return NONE
    slot = p.slots[s]
    return slot.outband if entry == WIFI else slot.overlay if overlay else slot.underlay


@leaf
def decode(p: Tables, action: Ints, max_neighbours: int, requested: Allocation) -> int:
    """Write the links that an action asks for, and count its entries that name no candidate."""
    requested[:] = False
    void = 0
    for user in range(1, len(p.nodes)):
        node, at = p.nodes[user], 3 * (user - 1)
        if node.downlink != NONE:
            requested[node.downlink] = action[at + DOWNLINK] == 1
        if node.uplink != NONE:
            requested[node.uplink] = action[at + LTE] == 1
        if node.end_slot > node.first_slot:
            for entry, first_d2d_choice in ((LTE, 2), (WIFI, 1)):
                if action[at + entry] >= first_d2d_choice:
                    link = named_link(p, user, entry, action[at + entry], max_neighbours)
                    if link != NONE:
                        requested[link] = True
    for choice in action:
        void += choice != 0
    for asked in requested:
        void -= asked
    return void


@leaf
def fill_mask(p: Tables, max_neighbours: int, mask: np.ndarray) -> None:
    """Mark, entry after entry, the choices that name nothing or a candidate."""
    at = 0
    for user in range(1, len(p.nodes)):
        for entry, size in ((LTE, 2 + 2 * max_neighbours), (WIFI, 1 + max_neighbours), (DOWNLINK, 2)):
            mask[at] = True
            for choice in range(1, size):
                mask[at + choice] = named_link(p, user, entry, choice, max_neighbours) != NONE
            at += size
