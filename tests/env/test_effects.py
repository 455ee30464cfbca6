"""A parameter that is set in vain is refused, and the reason is true."""

import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from mpd2d_env import Config, MPD2DEnv
from mpd2d_env.errors import InputError, InputWarning
from mpd2d_env.settings.presets import ENVIRONMENTS

EXAMPLES = Path(__file__).parents[2] / "examples"
CELL = {"n_users": 25, "cell_radius_m": 40, "n_intervals": 4}
TRACE, TABLE = {"trace": EXAMPLES / "plaza.csv"}, {"sites": EXAMPLES / "sites.csv"}
CELLS = [
    {},
    {"d2d_range_m": 0, "traffic": "files", "n_sites": 2, "speed_mps": 0},
    {"traffic": "files", "downlink_share": 0, "uplink_share": 0},
    {"traffic": "files", "d2d_flows": "none", "channel": "umi", "carrier_hz": 2e9},
    TRACE | {"link_setup_s": 1},
    TABLE,
]
OTHER_VALUES = {
    "neighbours": "in_range", "d2d_flows": "all", "wifi_range_m": 5, "link_setup_s": 1.5, "n_sites": 3,
    "n_hotspots": 1, "arrival_rate_per_s": 2, "sites_columns": "x,y", "sites_coordinates": "degrees",
    "sites_near": "1,2", "sites_merge_m": 9, "trace_format": "gpx", "trace_enb": "1,2",
    "trace_columns": "x,y", "trace_coordinates": "degrees", "trace_duplicates": "last",
    "trace_strays": "keep",
    "trace_missing": "skip", "trace_decimal": "comma", "trace_encoding": "cp1251",
}  # fmt: skip


def notes_of(make, *arguments, **parameters):
    with warnings.catch_warnings(record=True, action="always") as notes:
        make(*arguments, **parameters)
    return [str(note.message) for note in notes if note.category is InputWarning]


def episode(parameters):
    with warnings.catch_warnings(action="ignore"):
        env = MPD2DEnv(**parameters)
    env.reset(seed=0)
    env.action_space.seed(0)
    steps = [env.step(env.action_space.sample()) for _ in range(4)]
    return [
        (reward, info["delivered_mbps"], info["energy_j"], seen["x"].tolist())
        for seen, reward, *_, info in steps
    ]


@pytest.mark.parametrize("name", sorted(Config.needs))
def test_a_parameter_without_effect_is_refused_and_changes_no_episode(name):
    changed = {name: OTHER_VALUES.get(name) or 0.9 * (Config.model_fields[name].default or 2)}
    cells = [CELL | cell for cell in CELLS if name not in cell and Config.of(**cell).why_idle(name)]
    cells = [cell for cell in cells if not (name == "arrival_rate_per_s" and "trace" in cell)]  # an error
    assert cells
    for cell in cells:
        with pytest.raises(InputError, match=f"^{name} has no effect [^;]*(; set[^;]*)?allow_unusual"):
            Config.of(**cell | changed)
        assert episode(cell | changed | {"allow_unusual": True}) == episode(cell)


@pytest.mark.parametrize(
    "parameters",
    [
        {"placement": "clustered", "n_hotspots": 5},
        {"n_sites": 3, "handover_db": 1},
        {"mobility": lambda config, rng: np.zeros((1, 40, 2)), "speed_mps": 3},
        TABLE | {"sites_near": "0,0", "n_sites": 2},
        {"channel": "uma", "n_sites": 61},
        {"d2d_range_m": 0, "d2d_flows": "none"},
        TRACE | {"n_users": 25, "speed_mps": 0},
    ],
)
def test_a_parameter_with_an_effect_is_not_noted(parameters):
    assert notes_of(MPD2DEnv, **parameters) == []


@pytest.mark.parametrize("env_id", ENVIRONMENTS)
def test_what_an_id_sets_is_not_noted(env_id):
    assert notes_of(gym.make, env_id, d2d_range_m=0, **TABLE | ({} if "Churn" in env_id else TRACE)) == []


@pytest.mark.parametrize(
    ("env_id", "parameters", "cause"),
    [
        ("MPD2D-v0", {"n_users": 30, "speed_mps": 3} | TRACE, "speed_mps has no effect"),
        ("MPD2D-Sites-v0", {"n_sites": 19} | TABLE, "n_sites has no effect"),
        ("MPD2D-v0", {"n_sites": 7} | TABLE, "n_sites has no effect"),
        ("MPD2D-v0", {"uplink_load_bps": 1e6, "downlink_load_bps": 1e6}, "uplink_load_bps has no effect"),
        ("MPD2D-City-v0", {"channel": "umi", "carrier_hz": 2e9}, "would add to the channel's own"),
        ("MPD2D-Spectrum-v0", {"fading": "none", "doppler_hz": 20}, "doppler_hz has no effect"),
        ("MPD2D-Spectrum-v0", {"n_uplinks": 0, "ue_power_dbm": 20}, "ue_power_dbm has no effect"),
        ("MPD2D-Spectrum-v0", {"power_levels_dbm": (0.01, 0.1)}, "it is in dBm"),
        ("MPD2D-Spectrum-v0", {"pair_distance_m": (0.005, 0.05)}, "it is in metres"),
        ("MPD2D-Spectrum-v0", {"step_s": 20}, "20 ms is 0.02"),
    ],
)
def test_what_a_user_adds_to_an_id_in_vain_is_refused(env_id, parameters, cause):
    with pytest.raises(InputError, match=cause):
        gym.make(env_id, **parameters)


@pytest.mark.parametrize(
    ("parameters", "where"),
    [
        ({"cell_radius_m": 6000}, "6 km from its own site"),
        ({"n_sites": 7, "cell_radius_m": 2000}, "8.93 km from a site that interferes"),
        ({"sites": [[0, 0], [7000, 0]]}, "7.17 km from a site that interferes"),
    ],
)
def test_a_named_channel_beyond_its_range_is_noted(parameters, where):
    (note,) = notes_of(MPD2DEnv, channel="uma", **parameters)
    assert "holds up to 5 km" in note
    assert where in note
