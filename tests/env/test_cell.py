"""How users, neighbours and flows come about."""

import itertools
import math
from collections import Counter

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from tests.reference.cells import as_set


def snapshots(seed=0, env_id="MPD2D-v0", **parameters):
    env = gym.make(env_id, allow_unusual=True, **parameters).unwrapped
    env.reset(seed=seed)
    found, truncated = [], False
    while not truncated:
        found.append(env.snapshot())
        truncated = env.step(np.zeros_like(env.action_space.nvec))[3]
    return found


def first(seed=0, **parameters):
    return snapshots(seed, n_intervals=1, **parameters)[0]


def hexagon_norm(positions):
    """1 on the edge of the default cell."""
    x, y = np.abs(np.moveaxis(np.array(positions), -1, 0))
    return np.maximum(2 * y / math.sqrt(3), x + y / math.sqrt(3)) / 175


def distances_in_range(snapshot):
    places = enumerate(snapshot["positions"], 1)
    distances = {(a, b): math.dist(p, q) for (a, p), (b, q) in itertools.combinations(places, 2)}
    return {pair: distance for pair, distance in distances.items() if distance < 20}


def d2d_flows(snapshot):
    return [flow for flow in snapshot["flows"] if 0 not in flow]


def test_users_start_uniformly_in_the_hexagon():
    positions = np.array(first(n_users=4000, d2d_range_m=0)["positions"])
    sixths = np.floor(np.arctan2(positions[:, 1], positions[:, 0]) / (math.pi / 3))
    assert hexagon_norm(positions).max() <= 1
    assert stats.kstest(hexagon_norm(positions) ** 2, "uniform").pvalue > 0.01
    assert stats.chisquare(list(Counter(sixths).values())).pvalue > 0.01


def test_users_walk_at_their_speed_without_pause_and_stay_inside():
    tracks = np.array([s["positions"] for s in snapshots(speed_mps=5, n_intervals=100)])
    strides = np.linalg.norm(np.diff(tracks, axis=0), axis=2)
    assert hexagon_norm(tracks).max() <= 1
    assert strides.max() == pytest.approx(10)
    assert 0.9 < np.isclose(strides, 10).mean() < 1  # the others turn at a waypoint
    assert strides.min() > 0


def test_nothing_moves_in_the_static_cell():
    episode = snapshots(env_id="MPD2D-Static-v0")
    assert len(episode[0]["positions"]) == 35
    for key in ("positions", "neighbours", "flows"):
        assert episode[0][key] == episode[-1][key]


def test_cellular_flows_are_shares_rounded_down_and_last_the_episode():
    episode = snapshots(n_users=100, downlink_share=0.29, uplink_share=0.555, n_intervals=5)
    cellular = [[flow for flow in s["flows"] if 0 in flow] for s in episode]
    assert Counter(flow.index(0) for flow in cellular[0]) == {0: 29, 1: 55}
    assert cellular[0] == cellular[-1]


def test_every_user_is_as_likely_to_get_a_flow():
    env = gym.make("MPD2D-v0", n_users=6).unwrapped
    counts = sum(env.reset(seed=seed)[0]["uplink_flow"] for seed in range(1000))
    assert stats.chisquare(counts).pvalue > 0.01


def test_the_chance_of_being_neighbours_falls_linearly_with_distance():
    snapshot = first(n_users=900, max_neighbours=64)
    distances, neighbours = distances_in_range(snapshot), as_set(snapshot["neighbours"])
    assert neighbours <= distances.keys()
    for low in (0, 5, 10, 15):
        band = [pair for pair, distance in distances.items() if low <= distance < low + 5]
        expected = np.mean([1 - distances[pair] / 20 for pair in band])
        assert stats.binomtest(len(neighbours.intersection(band)), len(band), expected).pvalue > 0.001
    assert as_set(map(sorted, d2d_flows(snapshot))) == neighbours
    assert stats.binomtest(sum(s < d for s, d in d2d_flows(snapshot)), len(neighbours)).pvalue > 0.001


def test_pairs_form_and_part_through_motion_alone():
    linked, unlinked, directions = {}, {}, set()
    for snapshot in snapshots(n_users=100):
        directions |= as_set(d2d_flows(snapshot))
        for pair, distance in distances_in_range(snapshot).items():
            (linked if list(pair) in snapshot["neighbours"] else unlinked).setdefault(pair, []).append(
                distance
            )
    assert len(linked.keys() & unlinked.keys()) > 50
    assert all(max(linked[pair]) < min(unlinked[pair]) for pair in linked.keys() & unlinked.keys())
    assert len(directions) == len(linked)


def test_the_five_flow_policies():
    cells = {
        policy: first(n_users=400, max_neighbours=64, d2d_flows=policy)
        for policy in ("all", "by_distance", 0.3, "none")
    }
    flows = {policy: as_set(map(sorted, d2d_flows(cell))) for policy, cell in cells.items()}
    assert flows["all"] == distances_in_range(cells["all"]).keys()
    assert stats.binomtest(len(flows[0.3]), len(flows["all"]), 0.3).pvalue > 0.001
    assert flows["none"] == set()
    for policy, cell in cells.items():
        assert as_set(cell["neighbours"]) == flows["by_distance"] | flows[policy]
    assert first(n_users=400, d2d_range_m=0, d2d_flows="all")["neighbours"] == []


def test_the_cap_admits_the_nearest_pairs_first_and_reports_the_rest():
    env = gym.make(
        "MPD2D-v0", n_users=300, neighbours="in_range", d2d_flows="all", max_neighbours=3
    ).unwrapped
    env.reset(seed=0)
    snapshot = env.snapshot()
    distances, degrees, admitted = distances_in_range(snapshot), Counter(), set()
    for pair in sorted(distances, key=distances.get):
        if all(degrees[user] < 3 for user in pair):
            admitted.add(pair)
            degrees.update(pair)
    assert as_set(snapshot["neighbours"]) == as_set(map(sorted, d2d_flows(snapshot))) == admitted
    assert env.step(env.action_space.sample())[4]["pairs_left_out"] == len(distances) - len(admitted) > 0


@pytest.mark.parametrize("env_id", ["MPD2D-v0", "MPD2D-Churn-v0"])
def test_one_seed_gives_every_agent_the_same_cell(env_id):
    env = gym.make(env_id, shadowing_db=4).unwrapped
    env.reset(seed=3)
    for idle in snapshots(3, env_id, shadowing_db=4):
        for key in ("positions", "neighbours", "flows", "gains"):
            assert env.snapshot()[key] == idle[key]
        env.step(env.action_space.sample())
    assert first(3)["positions"] != first(4)["positions"]


def test_users_come_and_go_at_the_given_rates():
    episode = snapshots(env_id="MPD2D-Churn-v0", n_intervals=1500)[1:]
    present = np.array([[user not in s["absent"] for user in range(1, 61)] for s in episode])
    ages = np.array([s["age"][1:] for s in episode])
    assert (present & (ages == 0)).sum() / (2 * len(episode)) == pytest.approx(1.0, rel=0.06)
    assert present.sum(axis=1).mean() == pytest.approx(2 / (1 - math.exp(-2 / 40)), rel=0.06)
    downlinks = sum(flow[0] == 0 for s in episode for flow in s["flows"])
    assert downlinks / present.sum() == pytest.approx(30 / (30 + 10), rel=0.04)


def test_an_arrival_starts_at_the_mean_satisfaction_which_its_first_interval_wipes():
    env = gym.make("MPD2D-Churn-v0").unwrapped
    env.reset(seed=0)
    arrivals = 0
    for _ in range(20):
        observation = env.step(env.action_space.sample())[0]
        problem, snapshot = env.problem(), env.snapshot()
        ages, satisfaction = np.array(snapshot["age"]), np.array(snapshot["satisfaction"])
        new, old = problem.present & (ages == 0), problem.present & (ages > 0)
        outcome = problem.score(problem.legacy())
        assert satisfaction[new] == pytest.approx(satisfaction[old][1:].mean())
        assert outcome.satisfaction[new] == pytest.approx(outcome.utilities[new])
        assert (observation["present"] == problem.present[1:]).all()
        arrivals += new.sum()
    assert arrivals > 20


def test_clustered_users_stay_round_their_hotspot():
    tracks = np.array(
        [
            s["positions"]
            for s in snapshots(placement="clustered", n_hotspots=1, hotspot_spread_m=5, n_users=200)
        ]
    )
    assert hexagon_norm(tracks).max() <= 1
    assert tracks[0].std(axis=0) == pytest.approx(5, rel=0.3)
    assert np.abs(tracks - tracks[0].mean(axis=0)).max() < 30


def test_shadowing_is_log_normal_the_same_both_ways_and_lasts_the_episode():
    plain, shadowed = (snapshots(shadowing_db=db, n_intervals=3) for db in (1e-12, 6))
    upper = np.triu_indices(41, 1)
    extra_db = [
        10 * np.log10(np.array(a["gains"])[upper] / np.array(b["gains"])[upper])
        for a, b in zip(plain, shadowed, strict=True)
    ]
    assert stats.kstest(extra_db[0] / 6, "norm").pvalue > 0.01
    assert extra_db[0] == pytest.approx(extra_db[2], abs=1e-9)
    assert np.array_equal(shadowed[0]["gains"], np.transpose(shadowed[0]["gains"]))
