"""Several sites through time: where they stand, who is served by which, and what an episode keeps."""

import json
import math
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from scipy import spatial, stats

from examples.own_models import commute, wall
from mpd2d_baselines import decide, make_baseline
from mpd2d_baselines.names import BASELINES
from mpd2d_env import Config, InputError, Problem
from tests.reference.cells import as_set, case
from tests.reference.model import Model

BUSY = {"n_sites": 3, "n_users": 14, "cell_radius_m": 20, "speed_mps": 4, "n_intervals": 8}
CELLS = {
    "walking": {},
    "no range for WiFi": {"wifi_range_m": None, "handover_db": 0},
    "churn": {"mean_stay_s": 8, "arrival_rate_per_s": 3},
    "hotspots": {"placement": "clustered", "hotspot_spread_m": 15},
    "shadowing": {"shadowing_db": 8, "mean_stay_s": 8, "arrival_rate_per_s": 3},
    "umi": {"channel": "umi", "sinr_threshold_db": -10},
    "uma and shadowing": {"channel": "uma", "shadowing_db": 3},
    "own path loss": {"path_loss": wall},
    "own mobility": {"mobility": commute, "sites": [[-60, 55], [0, 55], [60, 55]]},
    "two sites on one spot, and one far from all": {
        "sites": [[0, 0], [0, 0], [25, 0], [900, 0]],
        "n_sites": 1,
    },
}


def started(seed=0, options=None, **parameters):
    env = gym.make("MPD2D-Sites-v0", allow_unusual=True, **parameters).unwrapped
    env.reset(seed=seed, options=options)
    env.action_space.seed(seed)
    return env


def in_hexagon(offsets_m, radius_m):
    angles = np.radians(30 + 60 * np.arange(6))
    return (offsets_m @ [np.cos(angles), np.sin(angles)]).max(-1) <= radius_m * math.sqrt(3) / 2 + 1e-9


def test_sites_stand_ring_by_ring_anticlockwise_from_30_degrees():
    sites_m = started(n_sites=19, n_users=1, cell_radius_m=100).problem().sites_m
    assert np.hypot(*sites_m.T) == pytest.approx([0] + [100 * 3**0.5] * 6 + [200 * 3**0.5, 300] * 6)
    degrees = np.degrees(np.arctan2(sites_m[1:, 1], sites_m[1:, 0]))
    assert (degrees - 29) % 360 + 29 == pytest.approx([*range(30, 390, 60), *range(30, 390, 30)])
    most_m = started(n_sites=331, n_users=1, cell_radius_m=100).problem().sites_m
    assert spatial.distance.pdist(most_m).min() == pytest.approx(100 * 3**0.5)


@pytest.mark.parametrize("cell", CELLS)
def test_an_episode_follows_the_transcription_and_hands_over_by_the_lead(cell):
    env, handovers, before = started(2, **BUSY | CELLS[cell]), 0, None
    lead = 10 ** (env.config.handover_db / 10)
    for _ in range(8):
        problem, snapshot = env.problem(), json.loads(json.dumps(env.snapshot()))
        model, moved = Model(snapshot), 0
        for user in np.flatnonzero(problem.present)[1:]:
            gains = [model.site_gain(user, site, "from") for site in range(len(problem.sites_m))]
            is_new = snapshot["age"][user] == 0
            stays = not is_new and max(gains) < lead * gains[before[user]]
            assert problem.serving[user] == (before[user] if stays else np.argmax(gains))
            moved += not is_new and problem.serving[user] != before[user]
        observation, reward, _, _, info = env.step(env.action_space.sample())
        assert not model.violations(as_set(env.links))
        assert reward == pytest.approx(model.rewards(as_set(env.links))["dema"], rel=1e-9)
        assert info["handovers"] == moved
        reloaded = Problem.from_snapshot(snapshot).score(env.links)
        assert reloaded.delivered_mbps == pytest.approx(env.outcome.delivered_mbps, rel=1e-9)
        assert observation in env.observation_space
        handovers, before = handovers + moved, problem.serving
    assert handovers > 0


def test_users_start_uniformly_over_the_union_of_hexagons_that_overlap():
    sites_m, radius_m = np.array([[0, 0], [60, 0], [60, 0], [0, 400]]), 100
    env = started(sites=sites_m, n_users=4000, cell_radius_m=radius_m, d2d_range_m=1)
    anywhere_m = np.random.default_rng(0).uniform([-100, -100], [160, 500], (400_000, 2))

    def counts(points_m):
        """By the set of hexagons that a point lies in."""
        return np.bincount(in_hexagon(points_m[:, None] - sites_m, radius_m) @ [1, 2, 0, 4], minlength=5)

    seen, areas = counts(env.problem().positions_m[1:]), counts(anywhere_m)[1:]
    assert seen[0] == 0
    assert stats.chisquare(seen[1:], 4000 * areas / areas.sum()).pvalue > 0.01


def test_a_walker_between_two_far_cells_stays_present():
    env = started(sites=[[0, 0], [500, 0]], n_users=20, cell_radius_m=20, speed_mps=20)
    for _ in range(5):
        env.step(env.action_space.sample())
    problem = env.problem()
    assert not in_hexagon(problem.positions_m[1:, None] - problem.sites_m, 20).any(1).all()
    assert problem.present.all()


def test_one_site_at_the_origin_is_the_papers_cell_however_it_is_given():
    def episode(**parameters):
        env = gym.make("MPD2D-v0", n_intervals=3, shadowing_db=4, allow_unusual=True, **parameters)
        env.action_space.seed(0)
        return [env.reset(seed=0), *(env.step(env.action_space.sample()) for _ in range(3))]

    assert data_equivalence(episode(), episode(sites=[[0, 0]], handover_db=9), exact=True)


def test_the_observation_names_each_users_site_and_who_can_relay():
    env = started(**BUSY | {"n_users": 40})
    problem, seen = env.problem(), env.problem().observation()
    serving = problem.serving[1:]
    assert len(set(serving)) == 3
    assert seen["site"] == pytest.approx((serving + 1) / 3)
    way = (problem.sites_m[serving] - problem.positions_m[1:]) / 20
    assert np.stack([seen["site_x"], seen["site_y"]], 1) == pytest.approx(way, abs=1e-6)
    neighbours = np.rint(seen["neighbour"] * 40).astype(int).reshape(40, -1)
    same = problem.serving[neighbours] == serving[:, None]
    assert np.array_equal(seen["same_site"].reshape(40, -1), same)
    assert 0 < same.sum() < np.count_nonzero(neighbours)


def test_an_episode_from_a_snapshot_takes_its_sites_and_its_range():
    snapshot = case("sites-3-handover-45")[0]
    env = started(options={"snapshot": snapshot}, n_users=45, wifi_range_m=5)
    assert env.problem().serving[1:].tolist() == snapshot["serving"]
    env.step(env.action_space.sample())
    assert env.snapshot()["sites"] == snapshot["sites"]
    assert env.problem().config.wifi_range_m == snapshot["config"].get("wifi_range_m")
    env.reset(seed=0)
    assert (len(env.problem().sites_m), env.problem().config.wifi_range_m) == (7, 5)


def test_a_pickled_environment_goes_on_as_the_original():
    env = started(**BUSY | CELLS["uma and shadowing"])
    env.step(env.action_space.sample())
    twin = pickle.loads(pickle.dumps(env))
    for action in [env.action_space.sample() for _ in range(3)]:
        assert data_equivalence(env.step(action), twin.step(action), exact=True)


@pytest.mark.parametrize("name", sorted(set(BASELINES) - {"milp"}))
def test_every_agent_copes_with_an_empty_site_and_a_user_without_a_rate(name):
    problem = Problem.from_snapshot(
        {
            "format": "mpd2d-snapshot/2",
            "sites": [[0, 0], [0, 0], [5000, 0]],
            "positions": [[50, 0], [55, 0], [50, 8]],
            "neighbours": [[1, 2], [1, 3]],
            "flows": [[0, 1], [2, 0], [1, 2], [0, 3]],
        }
    )
    assert problem.serving[1:].tolist() == [0, 0, 0]
    agent = make_baseline(name)
    outcome = problem.score(decide(agent, problem, np.random.default_rng(0)).allocation)
    assert np.isfinite(list(outcome.info.values())).all()


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"n_sites": 332}, "n_sites.*331"),
        ({"n_sites": 0}, "n_sites"),
        ({"sites": np.zeros((332, 2))}, "sites.*at most 331"),
        ({"sites": []}, "sites.*list of positions"),
        ({"sites": [[0, 0, 30]]}, "sites.*list of positions"),
        ({"sites": [[0, math.nan]]}, "sites.*list of positions"),
        ({"handover_db": -1}, "handover_db"),
        ({"wifi_range_m": -1}, "wifi_range_m"),
        ({"wifi_range_m": "none"}, "wifi_range_m.*to unset it, write null"),
        ({"channel": "None"}, "channel.*to unset it, write null"),
        ({"n_sites": "none"}, "n_sites.*got 'none'$"),
    ],
)
def test_a_bad_parameter_is_refused_by_name(parameters, message):
    with pytest.raises(InputError, match=message):
        Config.of(**parameters)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"serving": [3] * 45}, "serving"),
        ({"serving": [0]}, "serving"),
        ({"sites": []}, "sites"),
        ({"format": "mpd2d-snapshot/1"}, "mpd2d-snapshot/2"),
    ],
)
def test_a_bad_snapshot_is_refused_by_name(change, message):
    with pytest.raises(InputError, match=message):
        Problem.from_snapshot(case("sites-3-handover-45")[0] | change)


def test_scoring_with_the_following_interval_makes_no_table_of_drawn_gains(monkeypatch):
    env = started(**BUSY | CELLS["shadowing"], traffic="files", d2d_load_bps=1e9)
    problem = env.problem()
    env.step(problem.action_for(problem.legacy()))
    monkeypatch.delattr("mpd2d_env.problem.tabulate_gains")
    lost_bits = problem.score(env.links, following=env.problem()).traffic.lost_bits
    assert lost_bits.any()
    assert lost_bits == pytest.approx(env.outcome.traffic.lost_bits)
