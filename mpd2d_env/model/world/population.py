"""This module says who is in the cell and where, as people start, move, arrive and depart.

A cell has `n_users` *seats*, which are the nodes 1 to N. A person keeps one seat for a whole stay.
"""

import math

import numpy as np

from mpd2d_env.compiler.jit import leaf, optional, routine
from mpd2d_env.model.tables import ENB
from mpd2d_env.model.world.draws import ARRIVAL, DEPARTURE, DOWNLINK, UPLINK, uniform
from mpd2d_env.model.world.motion import head_for_waypoint, next_place, walk
from mpd2d_env.model.world.state import Population


@routine
def populate(people: Population) -> None:
    """Start an episode from the key and the tracks in place."""
    rules, clock = people.rules[0], people.clock[0]
    clock.interval = 0
    clock.last_id = len(people.nodes) - 1
    for node in range(len(people.nodes)):
        _seat(people, node, node if clock.n_frames == 0 and node <= rules.initial_users else 0)
    for each in people.nodes:
        each.carried_bits = each.lost_bits = 0.0
    people.nodes[ENB].present = True
    if clock.n_frames > 0:
        _follow_tracks(people)
    downlink = _choose(people, DOWNLINK, rules.downlink_share)
    uplink = _choose(people, UPLINK, rules.uplink_share)
    for user in range(1, len(people.nodes)):
        people.walkers[user].downlink_flow, people.walkers[user].uplink_flow = downlink[user], uplink[user]


@leaf
def move_on(people: Population) -> None:
    """Go to the next interval."""
    rules, clock = people.rules[0], people.clock[0]
    clock.interval += 1
    if clock.n_frames > 0:
        _follow_tracks(people)
        return
    leaving = rules.departure_probability
    for user in range(1, len(people.nodes)):
        if not people.nodes[user].present:
            continue
        if leaving > 0 and uniform(clock.key, DEPARTURE, people.nodes[user].person, clock.interval) < leaving:
            _seat(people, user, 0)
        else:
            walk(people, user)
    if rules.mean_arrivals > 0:
        _admit_arrivals(people)


@leaf
def _seat(people: Population, user: int, person: int) -> None:
    """Put a new person, with no history, into a user's seat. Person 0 empties it."""
    rules, key = people.rules[0], people.clock[0].key
    node, walker = people.nodes[user], people.walkers[user]
    node.present, node.wifi_was_on, node.age, node.satisfaction_bits = person != 0, False, 0, np.nan
    node.x_m = node.y_m = node.vx_mps = node.vy_mps = 0.0
    node.person, node.site, walker.places, walker.shadow_x_m = person, 0, 0, np.nan
    walker.downlink_flow = person != 0 and uniform(key, DOWNLINK, person, 0) < rules.downlink_share
    walker.uplink_flow = person != 0 and uniform(key, UPLINK, person, 0) < rules.uplink_share
    if person != 0:
        node.x_m, node.y_m = next_place(people, user)
        walker.waypoint_x_m, walker.waypoint_y_m = next_place(people, user)
        head_for_waypoint(people, user)


@routine
def _choose(people: Population, purpose: int, share: float) -> np.ndarray:
    """Mark a uniform choice of `share` of the present users, rounded down, among the N + 1 nodes."""
    nodes = people.nodes
    remaining = -1  # the eNB is present too
    for node in nodes:
        remaining += node.present
    wanted = int(share * remaining + 1e-9)  # 0.29 * 100 is a hair under 29
    chosen = np.zeros(len(nodes), np.bool_)
    for user in range(1, len(nodes)):
        if nodes[user].present:
            chosen[user] = remaining * uniform(people.clock[0].key, purpose, user, 1) < wanted
            wanted -= chosen[user]
            remaining -= 1
    return chosen


@optional
@leaf
def _admit_arrivals(people: Population) -> None:
    """Fill the lowest empty seats by a Poisson process. Arrivals that find none are turned away."""
    clock = people.clock[0]
    elapsed = 0.0  # in mean times between arrivals
    for user in range(1, len(people.nodes)):
        if not people.nodes[user].present:
            elapsed -= math.log(1 - uniform(clock.key, ARRIVAL, user, clock.interval))
            if elapsed > people.rules[0].mean_arrivals:
                return
            clock.last_id += 1
            _seat(people, user, clock.last_id)


@optional
@leaf
def _follow_tracks(people: Population) -> None:
    """Put everybody where the tracks say.

    A velocity is that of the last interval, so it does not give the future away. A newcomer has none.
    """
    frame = min(people.clock[0].interval, people.clock[0].n_frames - 1)
    for user in range(1, len(people.nodes)):
        person, node = people.track_ids[frame, user - 1], people.nodes[user]
        stayed = person == people.nodes[user].person
        if not stayed:
            _seat(people, user, person)
        if person != 0:
            x_m, y_m = people.track_m[frame, user - 1, 0], people.track_m[frame, user - 1, 1]
            per_s = 1 / people.rules[0].interval_s if stayed else 0.0
            node.vx_mps, node.vy_mps = (x_m - node.x_m) * per_s, (y_m - node.y_m) * per_s
            node.x_m, node.y_m = x_m, y_m
