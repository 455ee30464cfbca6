"""Users walk between random waypoints in the sites' hexagons, which have vertices on the x axis."""

import math

from mpd2d_env.arrays import Records
from mpd2d_env.compiler.jit import inline, leaf
from mpd2d_env.model.world.draws import (
    HOTSPOT,
    PICK_HOTSPOT,
    PICK_HOTSPOT_SITE,
    PICK_SITE,
    PLACE,
    normal_pair,
    stream_of,
    uniform,
)
from mpd2d_env.model.world.state import Population

ROOT_3 = math.sqrt(3)


@leaf
def is_covered(sites: Records, x_m: float, y_m: float, radius_m: float) -> bool:
    """Return whether a point is in the hexagon round one of these sites."""
    for site in sites:
        if abs(y_m - site.y_m) <= ROOT_3 * min(radius_m / 2, radius_m - abs(x_m - site.x_m)):
            return True
    return False


@inline
def _in_a_hexagon(key: int, purpose: int, subject: int, turn: int, radius_m: float) -> tuple[float, float]:
    """Return a uniform point of the hexagon round the origin, which is three rhombi. It uses three turns."""
    rhombus = int(3 * uniform(key, purpose, subject, turn))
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
    """Return a uniform point of the hexagons' union. In an overlap, only the lowest-numbered may give it."""
    while True:
        pick = uniform(key, PICK_SITE if purpose == PLACE else PICK_HOTSPOT_SITE, subject, turn)
        site = int(len(sites) * pick)
        x_m, y_m = _in_a_hexagon(key, purpose, subject, turn, radius_m)
        x_m, y_m = sites[site].x_m + x_m, sites[site].y_m + y_m
        if not is_covered(sites[:site], x_m, y_m, radius_m):
            return x_m, y_m
        turn += 1 << 40  # past the turns of all other places


@leaf
def next_place(people: Population, user: int) -> tuple[float, float]:
    """Return a person's next start or waypoint: anywhere, or normally spread round that person's hotspot."""
    rules, key, walker = people.rules[0], people.clock[0].key, people.walkers[user]
    person = people.nodes[user].person
    while True:
        turn = 3 * walker.places
        walker.places += 1
        if rules.n_hotspots == 0:
            return _uniform_place(people.sites, key, PLACE, person, turn, rules.cell_radius_m)
        hotspot = int(rules.n_hotspots * uniform(key, PICK_HOTSPOT, person, 0))
        x_m, y_m = _uniform_place(people.sites, key, HOTSPOT, hotspot, 0, rules.cell_radius_m)
        dx, dy = normal_pair(stream_of(key, PLACE), person, turn)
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
    """Set a walker's velocity."""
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
