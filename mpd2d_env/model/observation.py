"""A problem as one row of float32, which the environment cuts into the keys of its observation."""

import math

import numpy as np

from mpd2d_env.model.jit import inline, leaf
from mpd2d_env.model.scoring import link_value
from mpd2d_env.model.tables import ENB, NONE, Tables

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
_FIRST_USER_COLUMN = len(CELL_KEYS)
_N_USER_KEYS = len(USER_KEYS)


@inline
def _log(x: float) -> float:
    return math.log(np.float32(x))  # single precision is all that the row keeps, at half the time


@inline
def _weight(weight: float) -> float:
    return min(max(_log(weight * 1e7) / 10, -1.0), 1.0)


@inline
def _value(p: Tables, link: int, split: float) -> float:
    if link == NONE:
        return 0.0
    value = link_value(p.links[link], split)
    return math.copysign(min(_log(1 + abs(value)) / 10, 1.0), value)


@inline
def _power(p: Tables, power_w: float) -> float:
    return min(_log(1 + power_w / p.physics[0].noise_w) / 25, 1.0)


@leaf
def observe(p: Tables, radius_m: float, max_neighbours: int, row: np.ndarray) -> None:
    """Write the observation; docs/environment.md gives each key's meaning and scale."""
    physics, n_users = p.physics[0], len(p.nodes) - 1
    row[:] = 0
    row[0], row[1] = p.head[0].progress, _weight(p.nodes[ENB].weight)
    for user in range(1, n_users + 1):
        node = p.nodes[user]
        if not node.present:
            continue
        per_user = (
            1.0,
            min(max(node.x_m / radius_m, -1.0), 1.0),
            min(max(node.y_m / radius_m, -1.0), 1.0),
            _weight(node.weight),
            1 / (1 + node.age),
            1.0 * node.wifi_was_on,
            1.0 * node.downlink_flow,
            1.0 * node.uplink_flow,
            _value(p, node.downlink, 0.0),
            _value(p, node.uplink, 0.0),
            0.0 if node.uplink == NONE else _power(p, p.links[node.uplink].tolerance_w),
            _power(p, physics.d2d_power_w * node.gain_to_enb),
        )
        for key in range(len(per_user)):
            row[_FIRST_USER_COLUMN + key * n_users + user - 1] = per_user[key]
        column = _FIRST_USER_COLUMN + _N_USER_KEYS * n_users + (user - 1) * max_neighbours
        for k in range(node.end_slot - node.first_slot):
            slot = p.slots[node.first_slot + k]
            per_slot = (
                slot.neighbour / n_users,
                1.0 * slot.flow,
                _value(p, slot.underlay, 0.0),
                _value(p, slot.overlay, physics.overlay_portion),
                _value(p, slot.outband, 0.0),
                0.0 if slot.underlay == NONE else _power(p, p.links[slot.underlay].tolerance_w),
            )
            for key in range(len(per_slot)):
                row[column + key * n_users * max_neighbours + k] = per_slot[key]
