"""Snapshots for tests: the reference cases, and seeded random cells with unusual parameters."""

import itertools
import json
from pathlib import Path

import numpy as np

CASES = Path(__file__).parents[1] / "cases"
CASE_NAMES = sorted(
    path.name.removesuffix(".expected.json")
    for path in CASES.glob("*.expected.json")
    if not path.name.startswith(("spectrum", "standard"))
)
FIRST_WITH_SITES = 10_000
UNUSUAL = {
    "overlay_portion": [0, 0.1, 0.7, 1],
    "sinr_threshold_db": [-5, 0, 5, 25],
    "d2d_power_dbm": [-25, -15, 0, 20],
    "ue_power_dbm": [-20, 5],
    "energy_cost_bit_per_j": [0, 5e5, 5e6, 5e7],
    "d2d_loss_exponent": [3.5, 4.2],
    "carrier_hz": [2.6e9],
    "interval_s": [0.5],
    "wifi_activation_s": [0.2],
    "memory": ["ema", "none"],
    "dema_mu": [1.01, 2],
    "satisfaction_floor_bits": [3e7],
}


def case(name):
    """A reference snapshot and what is expected of it."""
    return tuple(json.loads((CASES / f"{name}{suffix}.json").read_text()) for suffix in ("", ".expected"))


def with_sites(count):
    """Seeds whose random snapshots have several sites, a range for WiFi, or both."""
    return range(FIRST_WITH_SITES, FIRST_WITH_SITES + count)


def _add_sites(snapshot, rng):
    """Sites among the users, so that pairs lie across borders; some far from all, and some on one spot."""
    positions, config, n_sites = (
        np.array(snapshot["positions"]),
        snapshot["config"],
        rng.choice([1, 2, 2, 3, 5]),
    )
    sites = rng.choice(positions, n_sites) + rng.normal(
        0, rng.choice([3, 30, 300], (n_sites, 1)), (n_sites, 2)
    )
    if rng.random() < 0.2:
        sites[-1] = sites[0]
    snapshot |= {"format": "mpd2d-snapshot/2", "sites": sites.tolist()}
    if rng.random() < 0.4:
        snapshot["serving"] = rng.integers(n_sites, size=len(positions)).tolist()
    if rng.random() < 0.5:
        config["wifi_range_m"] = int(rng.choice([0, 8, 30]))
    if rng.random() < 0.5:  # which leaves uplinks room for underlay
        config |= {
            "sinr_threshold_db": int(rng.choice([-20, -10])),
            "d2d_power_dbm": int(rng.choice([-20, -5])),
        }


def random_snapshot(seed, n_users, most_pairs=None):
    """Users in a few clusters, near the eNB or far outside the cell, with any flows among them."""
    rng = np.random.default_rng(seed)
    centres = rng.normal(0, rng.choice([30, 100, 600]), (1 + n_users // 5, 2))
    positions = centres[rng.integers(len(centres), size=n_users)] + rng.normal(0, 7, (n_users, 2))
    if rng.random() < 0.2:
        positions[-1] = positions[0]
    users = range(1, n_users + 1)
    near = [
        (a, b)
        for a, b in itertools.combinations(users, 2)
        if np.hypot(*positions[a - 1] - positions[b - 1]) < 22
    ]
    pairs = [pair for pair in near if rng.random() < 0.7][:most_pairs]
    flows = [(0, u) for u in users if rng.random() < 0.7] + [(u, 0) for u in users if rng.random() < 0.4]
    flows += [
        flow
        for pair in near
        for flow in (pair, pair[::-1])
        if rng.random() < (0.35 if pair in pairs else 0.05)
    ]
    snapshot = {
        "format": "mpd2d-snapshot/1",
        "config": {
            name: values[rng.integers(len(values))] for name, values in UNUSUAL.items() if rng.random() < 0.3
        },
        "positions": positions.tolist(),
        "neighbours": [list(pair) for pair in pairs],
        "flows": [list(flows[i]) for i in rng.permutation(len(flows))],
        "wifi_was_on": [u for u in users if rng.random() < 0.3],
    }
    if rng.random() < 0.7:
        snapshot["satisfaction"] = (10 ** rng.uniform(6, 8.5, n_users + 1)).tolist()
        if rng.random() < 0.5:
            snapshot["age"] = rng.integers(0, 30, n_users + 1).tolist()
    if seed >= FIRST_WITH_SITES:
        _add_sites(snapshot, rng)
    return snapshot


def random_traffic_snapshot(seed, n_users, saturated=False):
    """As `random_snapshot`, with links that were on and backlogs from none to an overload, often tied."""
    snapshot, rng = random_snapshot(seed, n_users), np.random.default_rng([seed, 1])
    config = snapshot["config"]
    interval_s = config.get("interval_s", 2)
    config["link_setup_s"] = interval_s * rng.choice([0.25, 0.6, 0.999, 1] + [0] * (not saturated))
    snapshot["format"] = "mpd2d-snapshot/2"
    snapshot["links_were_on"] = [
        [*hop, mode]
        for pair in snapshot["neighbours"]
        for hop in (pair, pair[::-1])
        for mode in ("underlay", "overlay", "outband")
        if rng.random() < 0.6
    ]
    if not saturated:
        shape = len(snapshot["flows"]), int(rng.choice([1, 2, 3, 7]))
        config["deadline_s"] = interval_s * (shape[1] - rng.choice([0, 0.5]))
        files = rng.poisson(0.8, shape) if rng.random() < 0.5 else rng.lognormal(0, 2, shape)
        snapshot["backlog"] = (files * (rng.random((shape[0], 1)) < 0.85) * 10 ** rng.uniform(5, 8)).tolist()
    return snapshot


def random_city_snapshot(seed, n_users):
    """As `random_traffic_snapshot`, a third of them saturated, with an overhead and WiFi of any strength."""
    snapshot, rng = random_traffic_snapshot(seed, n_users, seed % 3 == 0), np.random.default_rng([seed, 2])
    snapshot["config"] |= {
        "lte_overhead": float(rng.choice([0, 0.2, 0.9])),
        "wifi_power_dbm": int(rng.choice([-30, -10, 0, 16])),
        "wifi_carrier_hz": float(rng.choice([2.4e9, 5e9])),
    }
    return snapshot


def as_set(links):
    return {tuple(link) for link in links}
