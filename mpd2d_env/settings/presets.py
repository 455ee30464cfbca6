"""The named presets: each id's keywords, and the schemes that the paper compares with MPD2D."""

from typing import Any, NamedTuple

from mpd2d_env.errors import unknown
from mpd2d_env.model.tables import MODES

ENVIRONMENTS: dict[str, dict[str, Any]] = {
    "MPD2D-v0": {},
    "MPD2D-Static-v0": {"n_users": 35, "speed_mps": 0.0},
    "MPD2D-Dense-v0": {"n_users": 150},
    "MPD2D-Crowd-v0": {"n_users": 150, "neighbours": "in_range", "max_neighbours": 12},
    # There are 40 users on average, as in the paper's cell. The 60 seats are all taken 0.1% of the time.
    "MPD2D-Churn-v0": {
        "n_users": 60,
        "initial_users": 40,
        "arrival_rate_per_s": 1.0,
        "mean_stay_s": 40.0,
        "mean_flow_s": 30.0,
        "satisfaction_floor_bits": 1e6,
    },
    "MPD2D-Traffic-v0": {"n_users": 80, "traffic": "files", "link_setup_s": 2.0, "reward": "carried"},
    "MPD2D-Sites-v0": {"n_users": 280, "n_sites": 7, "wifi_range_m": 30.0, "satisfaction_floor_bits": 1e6},
    "MPD2D-City-v0": {
        "n_users": 120,
        "n_sites": 3,
        "cell_radius_m": 100.0,
        "shadowing_db": 8.0,
        "neighbours": "in_range",
        "d2d_flows": 0.1,
        "sinr_threshold_db": 5.0,
        "satisfaction_floor_bits": 1e6,
        "lte_overhead": 0.2,
        "wifi_power_dbm": 16.0,
        "wifi_range_m": 40.0,
        "wifi_rate_bps": 30e6,
        "traffic": "files",
        "downlink_load_bps": 1e6,
        "uplink_load_bps": 1e6,
        "link_setup_s": 2.0,
        "reward": "carried",
        "extended_view": True,
    },
}
_ONE_DECISION = {
    "n_subchannels": 1, "n_uplinks": 0, "sinr_cap_db": None, "csi_delay_steps": 0, "reward": "sum_rate",
    "n_steps": 1,
}  # fmt: skip
SPECTRUM_ENVIRONMENTS: dict[str, dict[str, Any]] = {
    "MPD2D-Spectrum-v0": {},
    "MPD2D-Spectrum-Dense-v0": {"n_pairs": 60, "n_subchannels": 10, "n_uplinks": 8},
    "MPD2D-Scheduling-v0": _ONE_DECISION | {
        "layout": "square", "n_pairs": 50, "pair_distance_m": (2.0, 65.0), "power_levels_dbm": (40.0,),
        "bandwidth_hz": 5e6, "carrier_hz": 2.4e9, "noise_dbm_per_hz": -169.0, "snr_gap_db": 6.0,
        "fading": "none",
    },
    "MPD2D-Power-v0": _ONE_DECISION | {
        "layout": "equal", "n_pairs": 20, "power": "continuous", "power_levels_dbm": (30.0,),
    },
    "MPD2D-V2X-v0": {
        "layout": "streets", "n_pairs": 4, "n_subchannels": 4, "n_uplinks": 4, "bandwidth_hz": 4e6,
        "noise_dbm_per_hz": -174.0, "power_levels_dbm": (5.0, 15.0, 23.0), "ue_power_dbm": 23.0,
        "sinr_cap_db": None, "step_s": 0.001, "fading": "independent", "csi_delay_steps": 0,
        "payload_bytes": 6360, "reward": "payload",
    },
}  # fmt: skip


class Scheme(NamedTuple):
    modes: tuple[str, ...]  # the modes that links may take
    one_radio: bool = False  # a user sends on one link and receives on one link in all


SCHEMES = {
    "mpd2d": Scheme(MODES),
    "cellular": Scheme(("cellular",)),
    "underlay": Scheme(("cellular", "underlay")),
    "overlay": Scheme(("cellular", "overlay")),
    "wifi": Scheme(("cellular", "outband")),
    "fbd2d": Scheme(MODES, one_radio=True),
}


def scheme_named(name: str) -> Scheme:
    if name not in SCHEMES:
        raise unknown("scheme", name, SCHEMES)
    return SCHEMES[name]
