"""Which users are neighbours in an interval, and which flows there are.

Each user has a list of its neighbours, nearest first. A *slot* is one entry of that list.
"""

import math
from typing import NamedTuple

import numpy as np

from mpd2d_env.arrays import Floats, Ints, Records
from mpd2d_env.compiler.jit import inline, leaf, routine
from mpd2d_env.model.draws import DIRECTION, FLOW_CLOCK, FLOW_STATE, PAIR, pack, pack_sorted, uniform, unpack
from mpd2d_env.model.population import BY_DISTANCE, Population
from mpd2d_env.model.tables import ENB, NONE, Tables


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
    """Return the index into `p.slots` at which a user has a neighbour, or `NONE` if it has not.

    Args:
        p: The tables of the problem.
        user: The node whose slots are searched.
        neighbour: The node that is looked for.
    """
    for s in range(p.nodes[user].first_slot, p.nodes[user].end_slot):
        if p.slots[s].neighbour == neighbour:
            return s
    return NONE


class Strips(NamedTuple):
    """Users sorted into vertical strips, so that those near one are found without a look at all."""

    starts: Ints  # strip k is users[starts[k]:starts[k + 1]]; the last one is empty
    users: Ints
    places_m: Floats  # (2, ≥ users) their x and y


@routine
def sort_into_strips(nodes: Records, chosen: Ints, range_m: float) -> Strips:
    """Sort the `chosen` users into strips so wide that two within `range_m` are at most one apart."""
    starts = np.zeros(int(2 * math.sqrt(len(nodes))) + 4, np.int64)
    users = np.empty((2, len(nodes)), np.int64)
    strips = Strips(starts, users[0], np.empty((2, len(nodes))))
    _sort(nodes, chosen, range_m, strips, users[1])
    return strips


@leaf
def _sort(nodes: Records, chosen: Ints, range_m: float, strips: Strips, strip_of: Ints) -> None:
    starts, left_m, right_m = strips.starts, np.inf, -np.inf
    for user in range(1, len(nodes)):
        if chosen[user]:
            left_m, right_m = min(left_m, nodes[user].x_m), max(right_m, nodes[user].x_m)
    width_m = max(range_m, (right_m - left_m) / (len(starts) - 3)) + 1e-6  # the last term against rounding
    for user in range(1, len(nodes)):
        if chosen[user]:
            strip_of[user] = int((nodes[user].x_m - left_m) * (1 / width_m))
            starts[strip_of[user]] += 1
    for strip in range(1, len(starts)):
        starts[strip] += starts[strip - 1]
    for user in range(1, len(nodes)):
        if chosen[user]:
            starts[strip_of[user]] -= 1
            k = starts[strip_of[user]]
            strips.users[k] = user
            strips.places_m[0, k], strips.places_m[1, k] = nodes[user].x_m, nodes[user].y_m


@routine
def find_neighbours(people: Population, p: Tables) -> None:
    """Find the interval's neighbours and flows, and write them into the slots and flows of `p`."""
    squared_m2, codes = _find_pairs(people)
    _sort_pairs(squared_m2, codes)
    p.head[0].n_flows = 0
    add_cellular_flows(people, p)
    pairs = np.empty((len(codes), 2), np.int64)
    admitted = _admit_pairs(people, p, squared_m2, codes, pairs, np.zeros(len(p.nodes), np.int64))
    p.head[0].pairs_left_out = len(codes) - admitted
    fill_slots(p, pairs[:admitted])


@inline
def _pair_subject(people: Population, a: int, b: int) -> int:
    return pack_sorted(people.nodes[a].person, people.nodes[b].person)


@inline
def _relation(people: Population, a: int, b: int, squared_m2: float) -> tuple[bool, bool]:
    """Return whether two users in range are neighbours, and whether they have a flow, from one draw."""
    rules = people.rules[0]
    number = uniform(people.clock[0].key, PAIR, _pair_subject(people, a, b), 0)
    closeness = 1 - math.sqrt(squared_m2) / rules.d2d_range_m
    flow = number < (closeness if rules.d2d_flow_probability == BY_DISTANCE else rules.d2d_flow_probability)
    near = number < (closeness if rules.neighbour_probability == BY_DISTANCE else rules.neighbour_probability)
    return near | flow, flow


@routine
def _find_pairs(people: Population) -> tuple[Floats, Ints]:
    """Return each neighbour pair's squared distance and packed users, before `max_neighbours` applies."""
    present, range_m = np.empty(len(people.nodes), np.int64), people.rules[0].d2d_range_m
    for n in range(len(present)):
        present[n] = people.nodes[n].present
    strips, room = sort_into_strips(people.nodes, present, range_m), 4 * len(present)
    while True:
        squared_m2, codes = np.empty(room + 1), np.empty(room + 1, np.int64)
        in_range = _scan_strips(range_m, strips, squared_m2, codes)
        if in_range <= room:
            break
        room = in_range
    found = _keep_neighbours(people, squared_m2, codes, in_range)
    return squared_m2[:found], codes[:found]


@leaf
def _scan_strips(range_m: float, strips: Strips, squared_m2: Floats, codes: Ints) -> int:
    """Count the pairs in range, and write those that the arrays have room for."""
    (starts, users, places_m), found = strips, 0
    for strip in range(len(starts) - 2):
        end = starts[strip + 2]
        for k in range(starts[strip], starts[strip + 1]):
            user, x_m, y_m = users[k], places_m[0, k], places_m[1, k]
            for other in range(k + 1, end):  # the rest of its strip, and the next
                dx, dy, at = x_m - places_m[0, other], y_m - places_m[1, other], min(found, len(codes) - 1)
                squared_m2[at], codes[at] = dx * dx + dy * dy, pack(user, users[other])
                found += dx * dx + dy * dy < range_m * range_m
    return found


@leaf
def _keep_neighbours(people: Population, squared_m2: Floats, codes: Ints, count: int) -> int:
    kept = 0
    for i in range(count):
        a, b = unpack(codes[i])
        squared_m2[kept], codes[kept] = squared_m2[i], pack_sorted(a, b)
        kept += _relation(people, a, b, squared_m2[i])[0]
    return kept


@leaf
def _sort_pairs(squared_m2: Floats, codes: Ints) -> None:
    """Sort nearest first, and ties by user number. It is a Shell sort, as Numba has none on two keys."""
    gap = len(codes)
    while gap > 1:
        gap = max(1, gap * 2 // 5) | 1
        for i in range(gap, len(codes)):
            squared, code, j = squared_m2[i], codes[i], i
            while j >= gap and (
                squared_m2[j - gap] > squared or (squared_m2[j - gap] == squared and codes[j - gap] > code)
            ):
                squared_m2[j], codes[j] = squared_m2[j - gap], codes[j - gap]
                j -= gap
            squared_m2[j], codes[j] = squared, code


@leaf
def _admit_pairs(
    people: Population, p: Tables, squared_m2: Floats, codes: Ints, pairs: Ints, degrees: Ints
) -> int:
    """Take each pair whose ends both have a free slot, add its flow, and return how many were taken."""
    admitted = 0
    for i in range(len(codes)):
        a, b = unpack(codes[i])
        if max(degrees[a], degrees[b]) >= people.rules[0].max_neighbours:
            continue
        degrees[a] += 1
        degrees[b] += 1
        pairs[admitted, 0], pairs[admitted, 1] = a, b
        admitted += 1
        rising = uniform(people.clock[0].key, DIRECTION, _pair_subject(people, a, b), 0) < 0.5
        source = a if rising == (people.nodes[a].person < people.nodes[b].person) else b
        add_flow(people, p, source, a + b - source, _relation(people, a, b, squared_m2[i])[1])
    return admitted


@inline
def add_flow(people: Population, p: Tables, source: int, destination: int, exists: bool) -> None:
    """List a flow if it exists and is on. Its state is the one drawn at its last random renewal."""
    rules, key = people.rules[0], people.clock[0].key
    if rules.flow_renewal_probability > 0 and exists:
        subject = pack(people.nodes[source].person, people.nodes[destination].person)
        since = people.clock[0].interval
        while since > 0 and uniform(key, FLOW_CLOCK, subject, since) >= rules.flow_renewal_probability:
            since -= 1
        exists = uniform(key, FLOW_STATE, subject, since) < rules.flow_on_probability
    flow = p.flows[p.head[0].n_flows]
    flow.source, flow.destination = source, destination
    p.head[0].n_flows += exists


@leaf
def add_cellular_flows(people: Population, p: Tables) -> None:
    for user in range(1, len(p.nodes)):
        add_flow(people, p, ENB, user, people.walkers[user].downlink_flow)
    for user in range(1, len(p.nodes)):
        add_flow(people, p, user, ENB, people.walkers[user].uplink_flow)
