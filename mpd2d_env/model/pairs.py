"""Which users are neighbours in this interval, and which flows there are."""

import math

import numpy as np

from mpd2d_env.model.candidates import fill_slots
from mpd2d_env.model.draws import DIRECTION, FLOW_CLOCK, FLOW_STATE, PAIR, couple, uniform
from mpd2d_env.model.jit import inline, leaf, routine
from mpd2d_env.model.radio import squared_distance_m2
from mpd2d_env.model.state import BY_DISTANCE, Population
from mpd2d_env.model.tables import ENB, Floats, Ints, Tables


@routine
def connect(people: Population, p: Tables) -> None:
    """Fill the slots and the flows of `p`."""
    squared_m2, codes = _find_pairs(people)
    _sort_pairs(squared_m2, codes)
    p.head[0].n_flows = 0
    _add_cellular_flows(people, p)
    pairs = np.empty((len(codes), 2), np.int64)
    admitted = _admit_pairs(people, p, squared_m2, codes, pairs, np.zeros(len(p.nodes), np.int64))
    p.head[0].pairs_left_out = len(codes) - admitted
    fill_slots(p, pairs[:admitted])


@inline
def _pair_subject(people: Population, a: int, b: int) -> int:
    first, second = people.walkers[a].id, people.walkers[b].id
    return couple(min(first, second), max(first, second))


@inline
def _relation(people: Population, a: int, b: int, squared_m2: float) -> tuple[bool, bool]:
    """Whether two users in range are neighbours, and whether they have a flow. One number decides both."""
    rules = people.rules[0]
    number = uniform(people.clock[0].key, PAIR, _pair_subject(people, a, b), 0)
    closeness = 1 - math.sqrt(squared_m2) / rules.d2d_range_m
    flow = number < (closeness if rules.d2d_flow_probability == BY_DISTANCE else rules.d2d_flow_probability)
    near = number < (closeness if rules.neighbour_probability == BY_DISTANCE else rules.neighbour_probability)
    return near or flow, flow


@routine
def _find_pairs(people: Population) -> tuple[Floats, Ints]:
    """The squared distance and the `couple` of the users of every neighbour pair, before the cap."""
    side = int(2 * math.sqrt(len(people.nodes))) + 3
    room = 4 * len(people.nodes)
    while True:
        squared_m2, codes = np.empty(room), np.empty(room, np.int64)
        grid, chain = np.zeros((side, side), np.int64), np.empty(len(people.nodes), np.int64)
        found = _scan_grid(people, grid, chain, squared_m2, codes)
        if found <= room:
            return squared_m2[:found], codes[:found]
        room = found


@leaf
def _scan_grid(people: Population, grid: Ints, chain: Ints, squared_m2: Floats, codes: Ints) -> int:
    """Count the pairs, and write as many as fit. Each user meets those already in the 3 × 3 squares round it."""
    nodes, range_m = people.nodes, people.rules[0].d2d_range_m
    extent_m = 1.0
    for node in nodes:
        extent_m = max(extent_m, abs(node.x_m), abs(node.y_m))
    squares_per_m = 1 / max(range_m, 2 * extent_m / (len(grid) - 3))
    found = 0
    for b in range(1, len(nodes)):
        node = nodes[b]
        if not node.present:
            continue
        column = 1 + int((node.x_m + extent_m) * squares_per_m)
        row = 1 + int((node.y_m + extent_m) * squares_per_m)
        for i in range(column - 1, column + 2):
            for j in range(row - 1, row + 2):
                a = grid[i, j]
                while a != 0:
                    squared = squared_distance_m2(nodes[a], node)
                    if squared < range_m * range_m and _relation(people, a, b, squared)[0]:
                        if found < len(codes):
                            squared_m2[found], codes[found] = squared, couple(a, b)
                        found += 1
                    a = chain[a]
        chain[b], grid[column, row] = grid[column, row], b
    return found


@leaf
def _sort_pairs(squared_m2: Floats, codes: Ints) -> None:
    """Nearest first, ties by user number. A Shell sort, as Numba has no sort on two keys."""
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


@inline
def _add_flow(people: Population, p: Tables, source: int, destination: int) -> None:
    """List a flow if it is on. Its on-off process is a Markov chain, read back to its last renewal."""
    rules, key = people.rules[0], people.clock[0].key
    if rules.flow_renewal_probability > 0:
        subject = couple(people.walkers[source].id, people.walkers[destination].id)
        since = people.clock[0].interval
        while since > 0 and uniform(key, FLOW_CLOCK, subject, since) >= rules.flow_renewal_probability:
            since -= 1
        if uniform(key, FLOW_STATE, subject, since) >= rules.flow_on_probability:
            return
    flow = p.flows[p.head[0].n_flows]
    flow.source, flow.destination = source, destination
    p.head[0].n_flows += 1


@leaf
def _add_cellular_flows(people: Population, p: Tables) -> None:
    for user in range(1, len(p.nodes)):
        if people.walkers[user].downlink_flow:
            _add_flow(people, p, ENB, user)
    for user in range(1, len(p.nodes)):
        if people.walkers[user].uplink_flow:
            _add_flow(people, p, user, ENB)


@leaf
def _admit_pairs(
    people: Population, p: Tables, squared_m2: Floats, codes: Ints, pairs: Ints, degrees: Ints
) -> int:
    """Admit pairs in order while both ends are under the cap, with their flows, and count them."""
    admitted = 0
    for i in range(len(codes)):
        a, b = codes[i] >> 32, codes[i] & 0xFFFFFFFF
        if max(degrees[a], degrees[b]) >= people.rules[0].max_neighbours:
            continue
        degrees[a] += 1
        degrees[b] += 1
        pairs[admitted, 0], pairs[admitted, 1] = a, b
        admitted += 1
        if _relation(people, a, b, squared_m2[i])[1]:
            rising = uniform(people.clock[0].key, DIRECTION, _pair_subject(people, a, b), 0) < 0.5
            if rising != (people.walkers[a].id < people.walkers[b].id):
                a, b = b, a
            _add_flow(people, p, a, b)
    return admitted
