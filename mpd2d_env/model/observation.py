"""The observation of a problem as one row of float32, which the environment cuts into keys."""

import math

import numpy as np

from mpd2d_env.arrays import Record
from mpd2d_env.compiler.jit import inline, leaf, optional
from mpd2d_env.model.neighbours import find_slot, owner
from mpd2d_env.model.rates import lone_bits
from mpd2d_env.model.scoring import link_value
from mpd2d_env.model.tables import CELLULAR, ENB, MBIT, NONE, OUTBAND, UNDERLAY, Tables

# Each key with its lower bound, in the order of the row; every upper bound is 1.
CELL_KEYS = {"progress": 0, "enb_weight": -1}
USER_KEYS = {
    "present": 0,
    "x": -1,
    "y": -1,
    "weight": -1,
    "newness": 0,
    "wifi_was_on": 0,
    "downlink_flow": 0,
    "uplink_flow": 0,
    "downlink_value": -1,
    "uplink_value": -1,
    "uplink_tolerance": 0,
    "enb_interference": 0,
}
SLOT_KEYS = {
    "neighbour": 0,
    "d2d_flow": 0,
    "underlay_value": -1,
    "overlay_value": -1,
    "outband_value": -1,
    "d2d_tolerance": 0,
}
# With link set-up or traffic, the row goes on with these:
MOTION_KEYS = {"vx": -1, "vy": -1}
WAS_ON_KEYS = {"underlay_was_on": 0, "overlay_was_on": 0, "outband_was_on": 0}
# And with traffic with these, which have D entries for each user or slot:
USER_BACKLOG_KEYS = {"downlink_backlog": 0, "uplink_backlog": 0}
SLOT_BACKLOG_KEYS = {"d2d_backlog": 0}
# With several sites, it goes on with these:
USER_SITE_KEYS = {"site": 0, "site_x": -1, "site_y": -1}
SLOT_SITE_KEYS = {"same_site": 0}
# With `extended_view`, it ends with these:
USER_CAPACITY_KEYS = {"downlink_capacity": 0, "uplink_capacity": 0}
SLOT_CAPACITY_KEYS = {"inband_capacity": 0, "outband_capacity": 0}
PRESENT, X, Y, WEIGHT, NEWNESS, WIFI_WAS_ON, DOWNLINK_FLOW, UPLINK_FLOW = range(8)
DOWNLINK_VALUE, UPLINK_VALUE, UPLINK_TOLERANCE, ENB_INTERFERENCE = range(8, len(USER_KEYS))
NEIGHBOUR, D2D_FLOW, UNDERLAY_VALUE, OVERLAY_VALUE, OUTBAND_VALUE, D2D_TOLERANCE = range(len(SLOT_KEYS))
_N_CELL_KEYS, _N_USER_KEYS, _N_SLOT_KEYS = len(CELL_KEYS), len(USER_KEYS), len(SLOT_KEYS)
_N_MOTION_KEYS, _N_WAS_ON_KEYS, _N_USER_SITE_KEYS = len(MOTION_KEYS), len(WAS_ON_KEYS), len(USER_SITE_KEYS)


@inline
def _log(x: float, scale: float) -> float:
    return min(math.log(np.float32(x)) * scale, 1.0)  # the row keeps only single precision, which is quicker


@inline
def _value(link: Record, split: float) -> float:
    value = link_value(link, split)
    return math.copysign(_log(1 + abs(value), 1 / 10), value)


@inline
def _clipped(x: float) -> float:
    return min(max(x, -1.0), 1.0)


@inline
def _frame(p: Tables, radius_m: float) -> tuple[float, float, float]:
    """Return the middle of the sites, and the scale at which their hexagons fit between -1 and 1."""
    left_m = low_m = np.inf
    right_m = high_m = -np.inf
    for site in p.sites[: p.head[0].n_sites]:
        left_m, right_m = min(left_m, site.x_m), max(right_m, site.x_m)
        low_m, high_m = min(low_m, site.y_m), max(high_m, site.y_m)
    reach_m = max(right_m - left_m, high_m - low_m) / 2 + radius_m
    return (left_m + right_m) / 2, (low_m + high_m) / 2, 1 / reach_m


@leaf
def observe(
    p: Tables, radius_m: float, max_neighbours: int, shows_sites: bool, is_extended: bool, row: np.ndarray
) -> None:
    """Write as much of the observation as the row has room for. The manual gives each key's scale."""
    head, physics, n_users = p.head[0], p.physics[0], len(p.nodes) - 1
    per_noise_w, n_slots = 1 / physics.noise_w, n_users * max_neighbours
    middle_x_m, middle_y_m, per_m = _frame(p, radius_m)
    by_user = row[_N_CELL_KEYS - 1 :]  # [key · N + user]
    by_slot = row[_N_CELL_KEYS + _N_USER_KEYS * n_users :]  # [key · N · K + place]
    row[:] = 0
    row[0], row[1] = head.progress, max(_log(p.nodes[ENB].weight * 1e7, 1 / 10), -1.0)
    for user in range(1, n_users + 1):
        node = p.nodes[user]
        if node.present:
            by_user[PRESENT * n_users + user] = 1
            by_user[X * n_users + user] = _clipped((node.x_m - middle_x_m) * per_m)
            by_user[Y * n_users + user] = _clipped((node.y_m - middle_y_m) * per_m)
            by_user[WEIGHT * n_users + user] = max(_log(node.weight * 1e7, 1 / 10), -1.0)
            by_user[NEWNESS * n_users + user] = 1 / (1 + node.age)
            by_user[WIFI_WAS_ON * n_users + user] = node.wifi_was_on
            by_user[DOWNLINK_FLOW * n_users + user] = node.downlink_flow
            by_user[UPLINK_FLOW * n_users + user] = node.uplink_flow
            at_enb_w = physics.d2d_power_w * node.gain_to_enb
            by_user[ENB_INTERFERENCE * n_users + user] = _log(1 + at_enb_w * per_noise_w, 1 / 25)
    for link in p.links[: head.n_downlinks]:
        by_user[DOWNLINK_VALUE * n_users + link.rx] = _value(link, 0.0)
    for link in p.links[head.n_downlinks : head.n_cellular]:
        by_user[UPLINK_VALUE * n_users + link.tx] = _value(link, 0.0)
        by_user[UPLINK_TOLERANCE * n_users + link.tx] = _log(1 + link.tolerance_w * per_noise_w, 1 / 25)
    for s in range(head.n_slots):
        slot, user = p.slots[s], owner(p, s)
        place = _place(p, user, s, max_neighbours)
        by_slot[NEIGHBOUR * n_slots + place] = slot.neighbour / n_users
        by_slot[D2D_FLOW * n_slots + place] = slot.flow
        if slot.underlay != NONE:
            link = p.links[slot.underlay]
            by_slot[UNDERLAY_VALUE * n_slots + place] = _value(link, 0.0)
            by_slot[D2D_TOLERANCE * n_slots + place] = _log(1 + link.tolerance_w * per_noise_w, 1 / 25)
        if slot.overlay != NONE:
            by_slot[OVERLAY_VALUE * n_slots + place] = _value(p.links[slot.overlay], physics.overlay_portion)
        if slot.outband != NONE:
            by_slot[OUTBAND_VALUE * n_slots + place] = _value(p.links[slot.outband], 0.0)
    rest = by_slot[_N_SLOT_KEYS * n_slots :]
    if is_extended:
        first = len(rest) - 2 * (n_users + n_slots)
        _observe_capacities(p, max_neighbours, rest[first:])
        rest = rest[:first]
    if shows_sites:
        first = len(rest) - _N_USER_SITE_KEYS * n_users - n_slots
        _observe_sites(p, radius_m, max_neighbours, rest[first:])
        rest = rest[:first]
    if len(rest) > 0:
        _observe_set_up(p, max_neighbours, rest)
        rest = rest[_N_MOTION_KEYS * n_users + _N_WAS_ON_KEYS * n_slots :]
    if len(rest) > 0:
        _observe_backlogs(p, max_neighbours, rest)


@inline
def _place(p: Tables, user: int, s: int, max_neighbours: int) -> int:
    """Return the index of a user's slot `s` among the observation's n_users · max_neighbours slots."""
    return (user - 1) * max_neighbours + s - p.nodes[user].first_slot


@optional
@leaf
def _observe_sites(p: Tables, radius_m: float, max_neighbours: int, row: np.ndarray) -> None:
    head, n_users = p.head[0], len(p.nodes) - 1
    for user in range(1, n_users + 1):
        node, site = p.nodes[user], p.sites[p.nodes[user].site]
        if node.present:
            row[user - 1] = (node.site + 1) / head.n_sites
            row[n_users + user - 1] = _clipped((site.x_m - node.x_m) / radius_m)
            row[2 * n_users + user - 1] = _clipped((site.y_m - node.y_m) / radius_m)
    for s in range(head.n_slots):
        row[_N_USER_SITE_KEYS * n_users + _place(p, owner(p, s), s, max_neighbours)] = p.slots[s].same_site


@optional
@leaf
def _observe_capacities(p: Tables, max_neighbours: int, row: np.ndarray) -> None:
    n_users = len(p.nodes) - 1
    for link in p.links[: p.head[0].n_links]:
        if link.mode == CELLULAR:
            place = link.rx - 1 if link.tx == ENB else n_users + link.tx - 1
        else:
            place = _place(p, link.tx, link.slot, max_neighbours)
            place += n_users * (2 + max_neighbours * (link.mode == OUTBAND))
        row[place] = _log(1 + lone_bits(p, link) / MBIT, 1 / 10)


@optional
@leaf
def _observe_set_up(p: Tables, max_neighbours: int, row: np.ndarray) -> None:
    head, n_users = p.head[0], len(p.nodes) - 1
    for user in range(1, n_users + 1):
        node = p.nodes[user]
        per_mps = node.present / (1 + math.sqrt(node.vx_mps**2 + node.vy_mps**2))
        row[user - 1], row[n_users + user - 1] = node.vx_mps * per_mps, node.vy_mps * per_mps
    by_slot = row[_N_MOTION_KEYS * n_users :]
    for link in p.links[head.n_cellular : head.n_links]:
        first = (link.mode - UNDERLAY) * n_users * max_neighbours
        by_slot[first + _place(p, link.tx, link.slot, max_neighbours)] = link.was_on


@optional
@leaf
def _observe_backlogs(p: Tables, max_neighbours: int, row: np.ndarray) -> None:
    n_users, n_ages = len(p.nodes) - 1, p.backlog_bits.shape[1]
    for f in range(p.head[0].n_flows):
        source, destination = p.flows[f].source, p.flows[f].destination
        if ENB in (source, destination):
            place = destination - 1 if source == ENB else n_users + source - 1
        else:
            s = find_slot(p, source, destination)
            if s == NONE:  # only a snapshot can have a flow between users who are no neighbours
                continue
            place = 2 * n_users + _place(p, source, s, max_neighbours)
        for age in range(n_ages):
            if p.backlog_bits[f, age] > 0:
                row[place * n_ages + age] = _log(1 + p.backlog_bits[f, age] / MBIT, 1 / 10)
