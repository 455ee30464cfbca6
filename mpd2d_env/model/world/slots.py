"""Each user has a list of its neighbours, nearest first. A *slot* is one entry of that list."""

from mpd2d_env.arrays import Ints
from mpd2d_env.compiler.jit import inline, leaf
from mpd2d_env.model.tables import NONE, Tables


@leaf
def fill_slots(p: Tables, pairs: Ints) -> None:
    """List each user's neighbours, given the (pairs, 2) users nearest first."""
    nodes, slots = p.nodes, p.slots
    for node in nodes:
        node.end_slot = 0
    for i in range(len(pairs)):
        nodes[pairs[i, 0]].end_slot += 1
        nodes[pairs[i, 1]].end_slot += 1
    used = 0
    for node in nodes:
        degree = node.end_slot
        node.first_slot = node.end_slot = used
        used += degree
    for i in range(len(pairs)):
        a, b = nodes[pairs[i, 0]], nodes[pairs[i, 1]]
        slots[a.end_slot].neighbour, slots[a.end_slot].reverse = pairs[i, 1], b.end_slot
        slots[b.end_slot].neighbour, slots[b.end_slot].reverse = pairs[i, 0], a.end_slot
        a.end_slot += 1
        b.end_slot += 1
    p.head[0].n_slots = used


@inline
def owner(p: Tables, s: int) -> int:
    """Return the user whose slot this is."""
    return p.slots[p.slots[s].reverse].neighbour


@inline
def find_slot(p: Tables, user: int, neighbour: int) -> int:
    """Find the slot in which a user has a neighbour.

    Args:
        p: The tables of the problem.
        user: The node whose slots are searched.
        neighbour: The node that is looked for.

    Returns:
        An index into `p.slots`, or `NONE` if the two are not neighbours.
    """
    for s in range(p.nodes[user].first_slot, p.nodes[user].end_slot):
        if p.slots[s].neighbour == neighbour:
            return s
    return NONE
