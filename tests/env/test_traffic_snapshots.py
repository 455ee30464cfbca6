"""Snapshots with traffic or link set-up: their format, and episodes that start from them."""

import json
import math

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from mpd2d_env import InputError, Problem, UserByUser
from tests.reference.cells import case

TRAFFIC, SET_UP = case("traffic-8")[0], case("setup-30")[0]
CELL = {"n_users": 14, "cell_radius_m": 30, "bandwidth_hz": 3e6}


def without(mapping, *keys):
    return {key: value for key, value in mapping.items() if key not in keys}


def started(snapshot, env_id="MPD2D-Traffic-v0", **parameters):
    env = gym.make(env_id, n_users=len(snapshot["positions"]), **parameters).unwrapped
    env.reset(seed=0, options={"snapshot": snapshot})
    return env


@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"link_setup_s": 0, "deadline_s": 9},
        {"traffic": "saturated", "link_setup_s": 0.5},
        {"mean_stay_s": 9, "arrival_rate_per_s": 1, "mean_flow_s": 9, "shadowing_db": 5},
        {"n_sites": 3, "wifi_range_m": 20, "channel": "uma"},
    ],
    ids=str,
)
def test_a_snapshot_in_mid_episode_holds_all_that_an_agent_needs(parameters):
    env, other = (gym.make("MPD2D-Traffic-v0", **CELL | parameters).unwrapped for _ in range(2))
    env.reset(seed=0)
    action = np.ones(42, int)
    for _ in range(4):
        observation = env.step(action)[0] | {"progress": np.zeros(1, np.float32)}
    snapshot = json.loads(json.dumps(env.snapshot()))
    problem = Problem.from_snapshot(snapshot)
    assert snapshot["links_were_on"]
    assert data_equivalence(problem.observation(), observation, exact=True)
    assert data_equivalence(other.reset(seed=9, options={"snapshot": snapshot})[0], observation, exact=True)
    assert problem.snapshot() == other.snapshot() == snapshot

    assert env.step(action)[1] == other.step(action)[1]
    scored = problem.score(env.links, following=env.problem())
    of_the_past = "offered_mbps", "jain_on_time", "pairs_left_out", "repairs", "handovers"
    assert without(scored.info, *of_the_past) == without(env.outcome.info, *of_the_past)
    assert scored.delivered_mbps.tolist() == env.outcome.delivered_mbps.tolist()


@pytest.mark.parametrize(
    ("parameters", "version", "keys"),
    [
        ({}, 1, set()),
        ({"traffic": "saturated", "link_setup_s": 0}, 1, set()),
        ({"reward": "carried"}, 2, set()),
        ({"link_setup_s": 1}, 2, {"links_were_on", "velocities"}),
        ({"traffic": "files"}, 2, {"links_were_on", "velocities", "backlog"}),
    ],
)
def test_only_a_snapshot_that_needs_version_2_says_so(parameters, version, keys):
    env = gym.make("MPD2D-v0", **CELL, **parameters).unwrapped
    env.reset(seed=0)
    env.step(np.ones(42, int))
    snapshot = env.snapshot()
    assert snapshot["format"] == f"mpd2d-snapshot/{version}"
    assert snapshot.keys() & {"links_were_on", "velocities", "backlog"} == keys
    assert Problem.from_snapshot(snapshot | {"format": "mpd2d-snapshot/2"}).snapshot() == snapshot


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": "mpd2d-snapshot/1"}, "format: should be 'mpd2d-snapshot/2' for a snapshot with backlog"),
        ({"format": "mpd2d-snapshot/1", "backlog": None, "links_were_on": None}, "with link_setup_s"),
        ({"backlog": TRAFFIC["backlog"][1:]}, "backlog: should have a row for each of the 17 flows, got 16"),
        ({"backlog": [[0, 0, 0]] * 16 + [[0, 0]]}, r"backlog\[16\]: should have 3 numbers.*deadline_s \(6\)"),
        ({"backlog": [[]] * 17}, r"backlog\[0\]: should have 3 numbers"),
        ({"backlog": [4e6] * 17}, r"backlog\[0\]"),
        ({"backlog": [[0, -1, 0]] * 17}, r"backlog\[0\]\[1\]: should be greater than or equal to 0"),
        ({"backlog": [[0, 0, math.nan]] * 17}, r"backlog\[0\]\[2\]"),
        ({"backlog": None, "config": {"traffic": "files"}}, "backlog is missing"),
        ({"config": {"traffic": "saturated"}}, "backlog: saturated flows have none"),
        ({"config": {"link_setup_s": 3}}, "link_setup_s should be at most interval_s"),
        ({"config": {"deadline_s": 1e9}}, "deadline_s should be at most 1,000 intervals"),
        ({"links_were_on": [[1, 9, "overlay"]]}, r"links_were_on\[0\]: .* users 1 to 8"),
        ({"links_were_on": [[1, 5, "cellular"]]}, r"links_were_on\[0\]: should be a D2D link"),
        ({"links_were_on": [[1, 5, "wifi"]]}, r"links_were_on\[0\]\[2\]: .*'outband'"),
        ({"links_were_on": [[1, 5]]}, r"links_were_on\[0\]"),
        ({"velocities": [[0, 0]] * 9}, "velocities: should have 8 entries"),
        ({"velocities": [[0, math.inf]] * 8}, r"velocities\[0\]\[1\]"),
    ],
)
def test_a_damaged_snapshot_is_refused_by_field(changes, message):
    with pytest.raises(InputError, match=message):
        Problem.from_snapshot(TRAFFIC | changes)


def test_links_that_were_on_are_ignored_if_they_are_no_d2d_candidates():
    were_on = [[1, 5, "overlay"], [3, 4, "outband"], [0, 1, "cellular"]]
    problem = Problem.from_snapshot(TRAFFIC | {"links_were_on": were_on})
    assert problem.links(problem.links_were_on) == [[1, 5, "overlay"]]


def test_a_snapshot_without_flows_has_an_empty_backlog():
    empty = TRAFFIC | {"flows": [], "backlog": []}
    assert Problem.from_snapshot(empty).score([]).info["offered_mbps"] == 0
    assert started(empty).step(np.zeros(24, int))[4]["offered_mbps"] == 0


@pytest.mark.parametrize("name", ["traffic-8", "traffic-light-40"])
def test_an_episode_takes_a_snapshots_set_up_and_its_backlog_as_the_first_offer(name):
    snapshot, expected = case(name)
    env, best = started(snapshot, link_setup_s=1, max_neighbours=12), expected["allocations"]["optimum"]
    _, reward, _, _, info = env.step(env.action_for(best["links"]))
    assert reward == pytest.approx(sum(best["delivered_mbps"]) / env.config.n_users)
    assert info["offered_mbps"] == pytest.approx(np.sum(snapshot["backlog"]) / 2e6)
    assert env.problem().config.link_setup_s == snapshot["config"]["link_setup_s"]
    env.reset()
    assert env.problem().config.link_setup_s == 1


def test_a_snapshot_without_a_backlog_gets_the_first_arrivals_of_its_seed():
    env = gym.make("MPD2D-Traffic-v0", **CELL).unwrapped
    env.reset(seed=0)
    first = env.snapshot()
    for _ in range(3):
        env.step(np.zeros(42, int))
    env.reset(seed=0, options={"snapshot": without(first, "backlog", "config")})
    assert np.any(first["backlog"])
    assert env.snapshot() == first


def test_users_first_walk_the_way_of_their_velocities():
    velocities = np.array([[0.6, -0.8], [-1, 0]] * 4)
    env = started(TRAFFIC | {"velocities": velocities.tolist()}, speed_mps=1)
    env.step(np.zeros(24, int))
    assert env.problem().positions_m[1:] == pytest.approx(TRAFFIC["positions"] + 2 * velocities)


@pytest.mark.parametrize(
    ("snapshot", "parameters", "message"),
    [
        (
            TRAFFIC,
            {"deadline_s": 8},
            r"backlog\[0\]: should have 4 numbers.*the environment's deadline_s \(8\)",
        ),
        (TRAFFIC, {"traffic": "saturated"}, "backlog: this environment has no traffic"),
        (SET_UP | {"config": {"interval_s": 3}}, {}, "interval_s: 3 would give backlogs 2 ages"),
    ],
)
def test_a_snapshot_whose_backlogs_do_not_fit_the_spaces_is_refused(snapshot, parameters, message):
    with pytest.raises(InputError, match=message):
        started(snapshot, **parameters)


@pytest.mark.parametrize(("of_the_env", "of_the_snapshot"), [(0, 0.5), (1, 0)])
def test_a_snapshots_set_up_changes_no_key_of_the_observation_or_the_info(of_the_env, of_the_snapshot):
    snapshot = SET_UP | {"config": {"link_setup_s": of_the_snapshot}}
    env = gym.make("MPD2D-v0", n_users=30, max_neighbours=12, link_setup_s=of_the_env).unwrapped
    links, usual_info = case("setup-30")[1]["allocations"]["optimum"]["links"], env.reset(seed=0)[1]
    observation, problem = env.reset(options={"snapshot": snapshot})[0], env.problem()
    assert observation in env.observation_space
    assert data_equivalence(problem.with_split_held().observation(), observation, exact=True)
    assert env.snapshot()["config"]["link_setup_s"] == of_the_snapshot
    info = env.step(env.action_for(links))[4]
    assert info.keys() == usual_info.keys() == problem.score(links).info.keys()
    assert info["delivered_mbps"] == Problem.from_snapshot(snapshot).score(links).info["delivered_mbps"]
    in_turn = UserByUser(env)
    assert in_turn.reset(options={"snapshot": snapshot})[0] in in_turn.observation_space
