"""This module decides which users are neighbours in an interval, and which of those pairs have a flow."""

import math

import numpy as np

from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.compiler.jit import inline, leaf, routine
from mpd2d_env.model.tables import Tables
from mpd2d_env.model.world.draws import DIRECTION, PAIR, couple, uncouple, uniform, unordered
from mpd2d_env.model.world.flows import add_cellular_flows, add_flow
from mpd2d_env.model.world.slots import fill_slots
from mpd2d_env.model.world.state import BY_DISTANCE, Population
from mpd2d_env.model.world.strips import Strips, sort_into_strips


@routine
def connect(people: Population, p: Tables) -> None:
    """Fill the slots and the flows of `p`."""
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
    return unordered(people.nodes[a].person, people.nodes[b].person)


@inline
def _relation(people: Population, a: int, b: int, squared_m2: float) -> tuple[bool, bool]:
    """Return whether two users in range are neighbours, and whether they have a flow. One draw decides."""
    rules = people.rules[0]
    number = uniform(people.clock[0].key, PAIR, _pair_subject(people, a, b), 0)
    closeness = 1 - math.sqrt(squared_m2) / rules.d2d_range_m
    flow = number < (closeness if rules.d2d_flow_probability == BY_DISTANCE else rules.d2d_flow_probability)
    near = number < (closeness if rules.neighbour_probability == BY_DISTANCE else rules.neighbour_probability)
    return near | flow, flow


@routine
def _find_pairs(people: Population) -> tuple[Floats, Ints]:
    """Return the squared distance and the `couple` of users of every neighbour pair, before the cap."""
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
    """Count the pairs in range, and write those that fit. A user meets the rest of its strip and the next."""
    (starts, users, places_m), found = strips, 0
    for strip in range(len(starts) - 2):
        end = starts[strip + 2]
        for k in range(starts[strip], starts[strip + 1]):
            user, x_m, y_m = users[k], places_m[0, k], places_m[1, k]
            for other in range(k + 1, end):
                dx, dy, at = x_m - places_m[0, other], y_m - places_m[1, other], min(found, len(codes) - 1)
                squared_m2[at], codes[at] = dx * dx + dy * dy, couple(user, users[other])
                found += dx * dx + dy * dy < range_m * range_m
    return found


@leaf
def _keep_neighbours(people: Population, squared_m2: Floats, codes: Ints, count: int) -> int:
    kept = 0
    for i in range(count):
        a, b = uncouple(codes[i])
        squared_m2[kept], codes[kept] = squared_m2[i], unordered(a, b)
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
    """Admit pairs in order while both ends are under the cap, with their flows, and count them."""
    admitted = 0
    for i in range(len(codes)):
        a, b = uncouple(codes[i])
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
