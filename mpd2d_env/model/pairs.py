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
    """Whether two users in range are neighbours, and whether they have a flow: one number decides."""
    rules = people.rules[0]
    number = uniform(people.clock[0].key, PAIR, _pair_subject(people, a, b), 0)
    closeness = 1 - math.sqrt(squared_m2) / rules.d2d_range_m
    flow = number < (closeness if rules.d2d_flow_probability == BY_DISTANCE else rules.d2d_flow_probability)
    near = number < (closeness if rules.neighbour_probability == BY_DISTANCE else rules.neighbour_probability)
    return near or flow, flow


@routine
def _find_pairs(people: Population) -> tuple[Floats, Ints]:
    """The squared distance and the `couple` of the users of every neighbour pair, before the cap."""
    n_nodes = len(people.nodes)
    starts, users = np.zeros(int(2 * math.sqrt(n_nodes)) + 4, np.int64), np.empty(n_nodes, np.int64)
    places_m, near = np.empty((2, n_nodes)), np.empty(n_nodes, np.int64)
    _sort_into_strips(people, starts, users, places_m, near)
    room = 4 * n_nodes
    while True:
        squared_m2, codes = np.empty(room), np.empty(room, np.int64)
        found = _scan_strips(people, starts, users, places_m, near, squared_m2, codes)
        if found <= room:
            return squared_m2[:found], codes[:found]
        room = found


@leaf
def _sort_into_strips(people: Population, starts: Ints, users: Ints, places_m: Floats, strips: Ints) -> None:
    """Order the present users by vertical strip, each at least a D2D range wide. The last strip is empty."""
    nodes, extent_m = people.nodes, 1.0
    for node in nodes:
        extent_m = max(extent_m, abs(node.x_m))
    strips_per_m = 1 / max(people.rules[0].d2d_range_m, 2 * extent_m / (len(starts) - 3))
    for user in range(1, len(nodes)):
        strips[user] = int((nodes[user].x_m + extent_m) * strips_per_m)
        starts[strips[user]] += nodes[user].present
    for strip in range(1, len(starts)):
        starts[strip] += starts[strip - 1]
    for user in range(1, len(nodes)):
        if nodes[user].present:
            starts[strips[user]] -= 1
            k = starts[strips[user]]
            users[k], places_m[0, k], places_m[1, k] = user, nodes[user].x_m, nodes[user].y_m


@leaf
def _scan_strips(
    people: Population,
    starts: Ints,
    users: Ints,
    places_m: Floats,
    near: Ints,
    squared_m2: Floats,
    codes: Ints,
) -> int:
    """Count the pairs, and write as many as fit. A user meets the rest of its strip and all of the next."""
    squared_range_m2, found = people.rules[0].d2d_range_m ** 2, 0
    for strip in range(len(starts) - 2):
        for k in range(starts[strip], starts[strip + 1]):
            n_near = 0
            for other in range(k + 1, starts[strip + 2]):
                dx, dy = places_m[0, k] - places_m[0, other], places_m[1, k] - places_m[1, other]
                near[n_near] = users[other]
                n_near += dx * dx + dy * dy < squared_range_m2
            for user in near[:n_near]:
                a, b = min(user, users[k]), max(user, users[k])
                squared = squared_distance_m2(people.nodes[a], people.nodes[b])
                if _relation(people, a, b, squared)[0]:
                    if found < len(codes):
                        squared_m2[found], codes[found] = squared, couple(a, b)
                    found += 1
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
