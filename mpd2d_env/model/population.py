"""Who is in a cell and where, as people start, walk, arrive and depart.

A cell has `n_users` *seats*, which are the nodes 1 to N. A person keeps one seat for a whole stay, and walks
between random waypoints in the sites' hexagons unless *tracks* give the positions.
"""

import math
from typing import NamedTuple

import numpy as np

from mpd2d_env.arrays import Floats, Ints, Records
from mpd2d_env.compiler.jit import inline, leaf, optional, routine
from mpd2d_env.model import draws
from mpd2d_env.model.draws import normal_pair, stream_of, uniform
from mpd2d_env.model.tables import ENB, record

ROOT_3 = math.sqrt(3)
BY_DISTANCE = -1.0  # in place of a probability: 1 - distance / range

RULES = record(  # how cells come about; see `Config` for the fields that share its names
    cell_radius_m=float,
    d2d_range_m=float,
    interval_s=float,
    stride_m=float,  # walked per interval
    downlink_share=float,
    uplink_share=float,
    neighbour_probability=float,
    d2d_flow_probability=float,
    max_neighbours=int,
    n_hotspots=int,  # 0 for uniform placement
    hotspot_spread_m=float,
    initial_users=int,
    departure_probability=float,  # per user and interval
    mean_arrivals=float,  # per interval
    flow_renewal_probability=float,  # per interval, that a flow draws anew whether it is on
    flow_on_probability=float,
    mean_downlink_files=float,  # per flow and interval
    mean_uplink_files=float,
    mean_d2d_files=float,
    file_bits=float,
    handover_ratio=float,  # of gains
    reward=int,  # index into REWARDS
    has_own_loss=bool,  # Python fills in the gains before each interval
    shows_sites=bool,  # whether the observation has their keys
    extended_view=bool,
)

CLOCK = record(
    key=int,  # of the episode's draws
    interval=int,  # how many are over
    n_intervals=int,
    n_frames=int,  # of the tracks in use; 0 for random waypoints
    last_id=int,
)

WALKER = record(  # the person in a user's seat
    waypoint_x_m=float,
    waypoint_y_m=float,
    places=int,  # how many places have been drawn for this person
    shadow_x_m=float,  # where the shadowing to the sites was last drawn; NaN if it has not been
    shadow_y_m=float,
    downlink_flow=bool,  # while that flow is on
    uplink_flow=bool,
)


class Population(NamedTuple):
    """The people of one cell, and the rules by which they come, walk and go."""

    rules: Records  # (1,) RULES
    clock: Records  # (1,) CLOCK
    nodes: Records  # (N + 1,) NODE, shared with the cell's Tables
    sites: Records  # (n_sites,) SITE, likewise
    walkers: Records  # (N + 1,) WALKER
    shadows: Floats  # (≥ 2 · n_sites, N + 1) if gains are drawn: see `sites.py`
    track_m: Floats  # (≥ n_frames, N, 2) positions that replace the random waypoints
    track_ids: Ints  # (≥ n_frames, N) who is at them; 0 for nobody


@leaf
def is_covered(sites: Records, x_m: float, y_m: float, radius_m: float) -> bool:
    """Return whether a point is in the hexagon round one of these sites."""
    for site in sites:
        if abs(y_m - site.y_m) <= ROOT_3 * min(radius_m / 2, radius_m - abs(x_m - site.x_m)):
            return True
    return False


@inline
def _in_a_hexagon(key: int, purpose: int, subject: int, turn: int, radius_m: float) -> tuple[float, float]:
    """Draw a uniform point of the hexagon round the origin, from the draws `turn` to `turn + 2`."""
    rhombus = int(3 * uniform(key, purpose, subject, turn))  # a hexagon is three rhombi
    a = radius_m * uniform(key, purpose, subject, turn + 1)
    b = radius_m * uniform(key, purpose, subject, turn + 2)
    if rhombus == 0:
        return a - b / 2, ROOT_3 / 2 * b
    if rhombus == 1:
        return a - b / 2, -ROOT_3 / 2 * b
    return -(a + b) / 2, ROOT_3 / 2 * (a - b)


@leaf
def _uniform_place(
    sites: Records, key: int, purpose: int, subject: int, turn: int, radius_m: float
) -> tuple[float, float]:
    """Draw a uniform point of the hexagons' union. One that a lower hexagon also covers is drawn again."""
    while True:
        pick = uniform(
            key, draws.PICK_SITE if purpose == draws.PLACE else draws.PICK_HOTSPOT_SITE, subject, turn
        )
        site = int(len(sites) * pick)
        x_m, y_m = _in_a_hexagon(key, purpose, subject, turn, radius_m)
        x_m, y_m = sites[site].x_m + x_m, sites[site].y_m + y_m
        if not is_covered(sites[:site], x_m, y_m, radius_m):
            return x_m, y_m
        turn += 1 << 40  # far beyond the draws of any other place


@leaf
def next_place(people: Population, user: int) -> tuple[float, float]:
    """Return a person's next start or waypoint: anywhere, or normally spread round that person's hotspot."""
    rules, key, walker = people.rules[0], people.clock[0].key, people.walkers[user]
    person = people.nodes[user].person
    while True:
        turn = 3 * walker.places
        walker.places += 1
        if rules.n_hotspots == 0:
            return _uniform_place(people.sites, key, draws.PLACE, person, turn, rules.cell_radius_m)
        hotspot = int(rules.n_hotspots * uniform(key, draws.PICK_HOTSPOT, person, 0))
        x_m, y_m = _uniform_place(people.sites, key, draws.HOTSPOT, hotspot, 0, rules.cell_radius_m)
        dx, dy = normal_pair(stream_of(key, draws.PLACE), person, turn)
        x_m, y_m = x_m + rules.hotspot_spread_m * dx, y_m + rules.hotspot_spread_m * dy
        if is_covered(people.sites, x_m, y_m, rules.cell_radius_m):
            return x_m, y_m


@inline
def _head_on(people: Population, user: int, dx: float, dy: float, length_m: float) -> None:
    rules, node = people.rules[0], people.nodes[user]
    per_s = rules.stride_m / (rules.interval_s * length_m) if length_m > 0 else 0.0
    node.vx_mps, node.vy_mps = dx * per_s, dy * per_s


@inline
def head_for_waypoint(people: Population, user: int) -> None:
    """Point a user's velocity at its waypoint."""
    node, walker = people.nodes[user], people.walkers[user]
    dx, dy = walker.waypoint_x_m - node.x_m, walker.waypoint_y_m - node.y_m
    _head_on(people, user, dx, dy, math.sqrt(dx * dx + dy * dy))


@inline
def walk(people: Population, user: int) -> None:
    """Move a user on by one interval, turning at waypoints without a pause."""
    node, walker = people.nodes[user], people.walkers[user]
    left_m = people.rules[0].stride_m
    while left_m > 0:
        dx, dy = walker.waypoint_x_m - node.x_m, walker.waypoint_y_m - node.y_m
        distance_m = math.sqrt(dx * dx + dy * dy)
        if distance_m > left_m:
            part = left_m / distance_m
            node.x_m += dx * part
            node.y_m += dy * part
            _head_on(people, user, dx, dy, distance_m)
            return
        node.x_m, node.y_m = walker.waypoint_x_m, walker.waypoint_y_m
        walker.waypoint_x_m, walker.waypoint_y_m = next_place(people, user)
        left_m -= distance_m
    head_for_waypoint(people, user)


@routine
def populate(people: Population) -> None:
    """Start an episode: seat the first people, and choose who has a downlink and an uplink flow."""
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
    downlink = _choose(people, draws.DOWNLINK, rules.downlink_share)
    uplink = _choose(people, draws.UPLINK, rules.uplink_share)
    for user in range(1, len(people.nodes)):
        people.walkers[user].downlink_flow, people.walkers[user].uplink_flow = downlink[user], uplink[user]


@leaf
def move_on(people: Population) -> None:
    """Take the people to the next interval, in which they have walked, left or arrived."""
    rules, clock = people.rules[0], people.clock[0]
    clock.interval += 1
    if clock.n_frames > 0:
        _follow_tracks(people)
        return
    leaving = rules.departure_probability
    for user in range(1, len(people.nodes)):
        node = people.nodes[user]
        if not node.present:
            continue
        if leaving > 0 and uniform(clock.key, draws.DEPARTURE, node.person, clock.interval) < leaving:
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
    walker.downlink_flow = person != 0 and uniform(key, draws.DOWNLINK, person, 0) < rules.downlink_share
    walker.uplink_flow = person != 0 and uniform(key, draws.UPLINK, person, 0) < rules.uplink_share
    if person != 0:
        node.x_m, node.y_m = next_place(people, user)
        walker.waypoint_x_m, walker.waypoint_y_m = next_place(people, user)
        head_for_waypoint(people, user)


@routine
def _choose(people: Population, purpose: int, share: float) -> np.ndarray:
    """Choose a `share` of the present users at random, rounded down, as a mask of shape (N + 1,)."""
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
            elapsed -= math.log(1 - uniform(clock.key, draws.ARRIVAL, user, clock.interval))
            if elapsed > people.rules[0].mean_arrivals:
                return
            clock.last_id += 1
            _seat(people, user, clock.last_id)


@optional
@leaf
def _follow_tracks(people: Population) -> None:
    """Put everybody where the trace, or the user's own mobility, has them in this interval.

    A velocity is that of the last interval, so it does not give the future away. A newcomer has none.
    """
    frame = min(people.clock[0].interval, people.clock[0].n_frames - 1)
    for user in range(1, len(people.nodes)):
        person, node = people.track_ids[frame, user - 1], people.nodes[user]
        stayed = person == node.person
        if not stayed:
            _seat(people, user, person)
        if person != 0:
            x_m, y_m = people.track_m[frame, user - 1, 0], people.track_m[frame, user - 1, 1]
            per_s = 1 / people.rules[0].interval_s if stayed else 0.0
            node.vx_mps, node.vy_mps = (x_m - node.x_m) * per_s, (y_m - node.y_m) * per_s
            node.x_m, node.y_m = x_m, y_m
