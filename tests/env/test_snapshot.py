import json
import math

import gymnasium as gym
import numpy as np
import pytest

from mpd2d_env import InputError, Problem
from tests.reference.cells import case

PAIR = case("pair-4")[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": "mpd2d-snapshot/3"}, "this release reads 'mpd2d-snapshot/1' and 'mpd2d-snapshot/2'"),
        ({"satisfation": []}, "did you mean 'satisfaction'"),
        ({"config": {"overlay_potion": 0.4}}, "did you mean 'overlay_portion'"),
        ({"config": {"n_users": 9}}, "n_users is 9, but there are 4 positions"),
        ({"config": {"shadowing_db": 4}}, "gains is missing"),
        ({"positions": []}, "positions"),
        ({"positions": [[0, math.nan]] * 4}, r"positions\[0\]\[1\]"),
        ({"positions": [[0, 0, 0]] * 4}, r"positions\[0\]"),
        ({"positions": [[0, 0]] * 5001}, "at most 5000"),
        ({"flows": [[0, 5]]}, r"flows\[0\]: there is no node 5; users are 1 to 4"),
        ({"flows": [[2, 2]]}, "two different nodes"),
        ({"flows": [[0, 1], [0, 1]]}, r"flows\[1\].*twice"),
        ({"neighbours": [[0, 1]]}, "there is no user 0"),
        ({"neighbours": [[1, 2], [2, 1]]}, "twice"),
        ({"satisfaction": [1e6] * 4}, "should have 5 entries, the eNB first"),
        ({"age": [-1] * 5}, r"age\[0\]"),
        ({"age": [3] * 5}, "satisfaction is missing"),
        ({"wifi_was_on": [9]}, "there is no user 9"),
        ({"absent": [1]}, "user 1 is listed as absent"),
        ({"gains": [[1.0]] * 5}, "every row"),
    ],
)
def test_a_damaged_snapshot_is_refused_by_field(changes, message):
    with pytest.raises(InputError, match=message):
        Problem.from_snapshot(PAIR | changes)


def test_an_error_names_the_file(tmp_path):
    path = tmp_path / "cell.json"
    path.write_text(json.dumps({key: value for key, value in PAIR.items() if key != "flows"}))
    with pytest.raises(InputError, match=r"cell\.json: flows is missing"):
        Problem.from_snapshot(path)


def test_a_snapshot_runs_no_code():
    snapshot = PAIR | {"config": {"reward": "no_such_module:f", "mobility": "no_such_module:g"}}
    env = gym.make("MPD2D-v0", n_users=4)
    env.reset(options={"snapshot": snapshot})
    assert env.step(np.zeros(12, int))[1] == pytest.approx(8 / 5)


def test_shadowing_and_absences_travel_with_a_snapshot():
    env = gym.make("MPD2D-Churn-v0", shadowing_db=8, cell_radius_m=60).unwrapped
    env.reset(seed=0)
    env.step(env.action_space.sample())
    snapshot, action = json.loads(json.dumps(env.snapshot())), env.action_space.sample()
    problem, other = Problem.from_snapshot(snapshot), gym.make("MPD2D-Churn-v0")
    other.reset(options={"snapshot": snapshot})
    reward = env.step(action)[1]
    assert problem.score(env.links).rewards["dema"] == reward == other.step(action)[1]
    assert problem.observation().keys() == env.observation_space.keys()
    assert "gains" not in other.unwrapped.snapshot()


def test_users_walk_for_as_long_as_the_snapshots_interval_lasts():
    env = gym.make("MPD2D-v0", n_users=4).unwrapped
    env.reset(seed=0, options={"snapshot": PAIR | {"config": {"interval_s": 9}}})
    env.step(np.zeros(12, int))
    assert np.linalg.norm(env.problem().positions_m[1:] - PAIR["positions"], axis=1).max() == pytest.approx(
        10
    )


def test_a_flow_that_is_off_in_a_snapshot_comes_back():
    env = gym.make("MPD2D-v0", n_users=4, mean_flow_s=30, mean_flow_gap_s=1)
    env.reset(seed=0, options={"snapshot": PAIR | {"flows": []}})
    assert env.step(np.zeros(12, int))[0]["downlink_flow"].any()
