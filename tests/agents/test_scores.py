import runpy
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from examples.own_models import megabits_per_joule, wall
from mpd2d_agents import ScoresAsAction, ScoresAsActionVector
from mpd2d_agents.scores import score_places
from mpd2d_baselines import Search
from mpd2d_env import InputError

CROWDED = {"n_users": 20, "cell_radius_m": 50}


@pytest.fixture
def env():
    env = ScoresAsAction(gym.make("MPD2D-v0", **CROWDED))
    env.reset(seed=1)
    return env


def test_any_scores_need_no_repair(env):
    env.action_space.seed(0)
    assert [env.step(env.action_space.sample())[4]["repairs"] for _ in range(20)] == [0] * 20


def test_a_good_allocation_as_scores_comes_back(env):
    problem = env.unwrapped.problem()
    wanted = Search()(problem, np.random.default_rng(0)).allocation
    action = np.full(env.action_space.shape, -1.0)
    action[score_places(problem)[wanted]] = 1
    assert env.step(action)[4]["objective"] == pytest.approx(problem.objective(wanted))


def test_scores_lie_user_by_user_as_documented():
    env = ScoresAsAction(gym.make("MPD2D-v0", n_users=2, max_neighbours=2))
    snapshot = {"positions": [[90, 0], [95, 0]], "neighbours": [[1, 2]], "flows": [[0, 1], [2, 1]]}
    env.reset(options={"snapshot": {"format": "mpd2d-snapshot/1"} | snapshot})
    scores = np.full((2, 8), -1.0)
    scores[1, 2 + 2 * 2] = 1  # user 2, WiFi, first slot
    env.step(scores.ravel())
    assert env.unwrapped.links == [[0, 1, "cellular"], [2, 1, "outband"]]


def test_an_overlay_link_that_pays_once_it_is_up_can_be_started():
    env = ScoresAsAction(gym.make("MPD2D-Traffic-v0", n_users=3, max_neighbours=1))
    cell = {"positions": [[90, 0], [92, 0], [0, 50]], "neighbours": [[1, 2]], "flows": [[1, 2], [0, 3]]}
    env.reset(
        options={"snapshot": cell | {"format": "mpd2d-snapshot/2", "backlog": [[0, 0, 1e9], [0, 0, 1.7e8]]}}
    )
    scores = np.full((3, 5), -1.0)
    scores[0, 3] = 1  # user 1, overlay, first slot
    problem = env.unwrapped.problem()
    assert env.step(scores.ravel())[1] < problem.reward(problem.legacy(), "carried")
    assert env.unwrapped.outcome.new_links == [[1, 2, "overlay"]]


@pytest.mark.parametrize(
    ("action", "message"), [(np.zeros(3), r"shape \(400,\)"), (np.full(400, np.nan), "NaN"), ("a", "numbers")]
)
def test_malformed_scores_are_refused(env, action, message):
    with pytest.raises(InputError, match=message):
        env.step(action)


def test_other_environments_are_refused():
    with pytest.raises(InputError, match="environment of mode selection"):
        ScoresAsAction(gym.make("CartPole-v1"))


@pytest.mark.parametrize(
    ("env_id", "changes"),
    [
        ("MPD2D-v0", {"n_users": 130, "cell_radius_m": 150}),  # This is enough for several threads.
        ("MPD2D-v0", {"sinr_threshold_db": 0, "uplink_share": 0.2, "reward": "log", "shadowing_db": 8}),
        ("MPD2D-v0", {"path_loss": wall, "reward": megabits_per_joule}),
        ("MPD2D-v0", {"d2d_range_m": 0}),
        ("MPD2D-Churn-v0", {"initial_users": 12, "reward": "delivered", "overlay_portion": 0}),
        ("MPD2D-Traffic-v0", {}),
        ("MPD2D-Sites-v0", {"n_sites": 3, "cell_radius_m": 25, "channel": "umi"}),
    ],
)
def test_the_vector_wrapper_equals_single_ones_through_a_reset(env_id, changes):
    parameters = CROWDED | {"n_intervals": 3} | changes
    ours = ScoresAsActionVector(gym.make_vec(env_id, 4, **parameters))
    theirs = gym.make_vec(env_id, 4, "sync", wrappers=[ScoresAsAction], **parameters)
    ours.action_space.seed(0)
    np.testing.assert_equal(ours.reset(seed=3)[0], theirs.reset(seed=3)[0])
    for digits in (6, 0, 1, 6, 0, 1):  # Few digits make ties.
        actions = ours.action_space.sample().round(digits)
        np.testing.assert_equal(ours.step(actions)[:4], theirs.step(actions)[:4])


@pytest.mark.slow
def test_the_example_runs(capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "scores_as_action.py"))
    assert capsys.readouterr().out.endswith("with 0 repairs\nthe same links as an agent: True\n")


@pytest.mark.slow
def test_without_torch_the_package_imports_and_training_names_the_extra(tmp_path):
    program = (
        "import sys; sys.modules['torch'] = None\n"
        "from mpd2d_agents import ScoresAsAction\n"
        "from mpd2d_experiments.cli import main\n"
        "try: from mpd2d_agents import load_trained\n"
        "except ImportError as error: print(error, file=sys.stderr)\n"
        "main(['train', '--out', sys.argv[1]])"
    )
    result = subprocess.run([sys.executable, "-c", program, tmp_path], capture_output=True, text=True)
    assert result.returncode == 2
    assert ["install the learn extra" in line for line in result.stderr.splitlines()] == [True, True]
