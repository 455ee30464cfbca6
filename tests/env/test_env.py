import copy
import json
import math
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from matplotlib.colors import to_rgb
from stable_baselines3.common.env_checker import check_env as check_env_for_sb3

from mpd2d_env import InputError, MPD2DEnv, Problem
from mpd2d_env.drawing import MODE_COLOURS
from mpd2d_env.settings.presets import ENVIRONMENTS
from tests.reference.cells import as_set, case
from tests.reference.model import Model


def started(env_id="MPD2D-v0", **parameters):
    env = gym.make(env_id, allow_unusual=True, **parameters).unwrapped
    env.reset(seed=0)
    env.action_space.seed(0)
    return env


@pytest.mark.parametrize("env_id", ENVIRONMENTS)
def test_both_checkers_pass_without_a_warning(env_id):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(env_id).unwrapped, skip_render_check=env_id != "MPD2D-v0")
        check_env_for_sb3(gym.make(env_id))


@pytest.mark.parametrize(
    "parameters",
    [
        {"reward": "dema", "sinr_threshold_db": 3},
        {"reward": "log", "memory": "ema", "shadowing_db": 8},
        {"reward": "delivered", "memory": "none", "d2d_flows": "none"},
        {"reward": "log", "mean_stay_s": 4, "arrival_rate_per_s": 1, "mean_flow_s": 6},
        {"n_users": 1},
        {"d2d_range_m": 0},
        {"downlink_share": 0, "uplink_share": 0, "d2d_flows": "none", "reward": "delivered"},
        {"initial_users": 0, "reward": "log"},
        {"cell_radius_m": 1, "energy_cost_bit_per_j": 1e9},
    ],
    ids=str,
)
def test_steps_follow_the_transcription(parameters):
    env = started(**{"n_users": 12, "cell_radius_m": 40, "n_intervals": 8} | parameters)
    for step in range(8):
        model, action = Model(json.loads(json.dumps(env.snapshot()))), env.action_space.sample()
        observation, reward, terminated, truncated, info = env.step(action)
        links = as_set(env.links)
        planned = model.plan(links)
        assert model.violations(links) == []
        assert reward == pytest.approx(model.rewards(links)[env.config.reward], rel=1e-9)
        assert info["planned_mbps"] == pytest.approx(sum(planned.planned_mbps))
        assert info["delivered_mbps"] == pytest.approx(sum(model.delivered_bits(links)) / 2e6)
        assert info["energy_j"] == pytest.approx(planned.energy_j)
        assert all(map(math.isfinite, info.values()))
        assert observation in env.observation_space
        assert (terminated, truncated) == (False, step == 7)
        if not env.config.has_churn:
            assert set(env.snapshot()["wifi_was_on"]) == {
                u for x in links if x[2] == "outband" for u in x[:2]
            }


def test_a_set_without_an_index_reports_zero():
    info = started(d2d_range_m=0).step(np.zeros(120, int))[4]
    assert info["jain_d2d"] == 0
    assert 0 < info["jain_rest"] == info["jain_all"] < 1


def test_the_zero_action_repairs_to_the_legacy_allocation_which_needs_no_repair():
    env = started("MPD2D-Static-v0")
    legacy = Model(env.snapshot()).legacy
    info = env.step(np.zeros(105, int))[4]
    assert (as_set(env.links), info["repairs"]) == (legacy, len(legacy))
    assert info["planned_mbps"] == pytest.approx(186.63792)
    assert env.step(env.action_for(env.links))[4]["repairs"] == 0


def test_masks_allow_exactly_the_choices_that_name_a_candidate():
    env = started(n_users=10, cell_radius_m=25, max_neighbours=3, d2d_power_dbm=-22, downlink_share=0.5)
    problem, allowed, named = env.problem(), iter(env.action_masks()), []
    for entry, size in enumerate(env.action_space.nvec):
        for choice in range(size):
            links = np.flatnonzero(problem.requested_by(np.eye(30, dtype=int)[entry] * choice))
            assert next(allowed) == (choice == 0 or len(links) == 1)
            named.extend(links)
    assert sorted(named) == list(range(len(problem.candidates)))


def test_the_observation_holds_the_problem():
    env = started(n_users=20, cell_radius_m=50)
    observation = env.step(env.action_space.sample())[0]
    problem, model = env.problem(), Model(env.snapshot())
    assert data_equivalence(problem.observation(), observation)
    assert np.exp(10 * observation["weight"]) / 1e7 == pytest.approx(model.weights[1:], rel=1e-5)
    assert 50 * observation["x"] == pytest.approx(problem.positions_m[1:, 0], rel=1e-6)
    slots = {key: values.reshape(20, 6) for key, values in observation.items() if values.size == 120}
    for user in model.users:
        nearest = sorted(
            model.neighbours[user], key=lambda n: math.dist(model.positions[n], model.positions[user])
        )
        assert np.rint(20 * slots["neighbour"][user - 1]).tolist() == nearest + [0] * (6 - len(nearest))
        for k, neighbour in enumerate(nearest):
            link, seen = (
                (user, neighbour, "overlay"),
                {key: values[user - 1, k] for key, values in slots.items()},
            )
            assert seen["d2d_flow"] == (link[:2] in model.flows)
            assert math.expm1(10 * seen["overlay_value"]) == pytest.approx(model.value(link, 0.3), rel=1e-5)
            assert math.expm1(25 * seen["d2d_tolerance"]) == pytest.approx(
                model.tolerance(link) / model.noise, rel=1e-4
            )


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("env_id", ["MPD2D-v0", "MPD2D-Churn-v0", "MPD2D-Traffic-v0"])
def test_a_copy_made_mid_episode_goes_on_alike_and_apart(env_id, clone):
    env = gym.make(env_id)
    env.reset(seed=1)
    actions = [env.action_space.sample() for _ in range(10)]
    env.step(actions[0])
    twin = clone(env)
    assert twin.unwrapped.links == env.unwrapped.links
    futures = [[*map(each.step, actions), each.reset()] for each in (env, twin)]
    assert data_equivalence(*futures, exact=True)


def test_an_episode_goes_through_a_snapshot():
    env = started()
    for _ in range(5):
        env.step(env.action_space.sample())
    snapshot, action = json.loads(json.dumps(env.snapshot())), env.action_space.sample()
    other = gym.make("MPD2D-v0", overlay_portion=0.9).unwrapped
    other.reset(seed=9, options={"snapshot": snapshot})
    assert other.snapshot() == snapshot == Problem.from_snapshot(snapshot).snapshot()
    assert other.step(action)[1:] == env.step(action)[1:]
    moves = np.linalg.norm(np.subtract(other.snapshot()["positions"], snapshot["positions"]), axis=1)
    assert moves == pytest.approx(2 * 4 / 3.6, rel=0.5)
    other.reset()
    assert other.snapshot()["config"]["overlay_portion"] == 0.9


@pytest.mark.parametrize("name", ["costly-energy-30", "wide-cell-30"])
def test_a_reference_case_is_rewarded_with_its_objective(name):
    snapshot, expected = case(name)
    env, best = gym.make("MPD2D-v0", n_users=30), expected["allocations"]["optimum"]
    assert env.reset(options={"snapshot": snapshot})[0] in env.observation_space
    assert env.step(env.unwrapped.action_for(best["links"]))[1] == pytest.approx(best["objective"] / 31)


@pytest.mark.parametrize(
    ("parameters", "message"), [({}, "n_users=8"), ({"n_users": 8, "max_neighbours": 2}, "at least 3")]
)
def test_a_snapshot_that_does_not_fit_is_refused_and_the_episode_kept(parameters, message):
    env = started(**parameters)
    before = env.snapshot()
    with pytest.raises(InputError, match=message):
        env.reset(options={"snapshot": case("cluster-8")[0]})
    assert env.snapshot() == before


@pytest.mark.parametrize(
    ("action", "message"),
    [
        ([0] * 5, r"shape \(6,\)"),
        ([[0, 0, 0], [0, 0]], "ragged"),
        ([0, 0, 0, 0, 7, 0], "WiFi entry of user 2.*from 0 to 6, got 7"),
        ([-1, 0, 0, 0, 0, 0], "LTE entry of user 1.*got -1"),
        ([0, 0, 0.5, 0, 0, 0], "downlink entry of user 1.*got 0.5"),
        ([math.nan] * 6, "got nan"),
        (["1"] * 6, "whole numbers"),
        (None, "shape"),
    ],
)
def test_a_malformed_action_is_refused_and_changes_nothing(action, message):
    env = started(n_users=2)
    before = env.snapshot()
    with pytest.raises(InputError, match=message):
        env.step(action)
    assert env.snapshot() == before


def test_a_step_needs_a_running_episode():
    env = gym.make("MPD2D-v0", n_intervals=1).unwrapped
    for call in (env.snapshot, env.action_masks, lambda: env.step(np.zeros(120))):
        with pytest.raises(gym.error.ResetNeeded, match="reset"):
            call()
    with pytest.warns(UserWarning, match="unknown reset option 'snapshop'"):
        env.reset(options={"snapshop": {}})
    env.step(np.zeros(120))
    with pytest.raises(gym.error.ResetNeeded, match="truncated"):
        env.step(np.zeros(120))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"n_user": 3}, "unknown parameter 'n_user'.*did you mean 'n_users'"),
        ({"cell_radius_m": -1}, "cell_radius_m: should be greater than or equal to 1, got -1"),
        ({"speed_mps": math.nan}, "speed_mps: should be a finite number"),
        ({"n_users": 10**9}, "n_users: should be less than or equal to 5000"),
        ({"n_users": True}, "n_users: should be a number"),
        ({"n_users": 2.5}, "n_users: should be a valid integer"),
        ({"d2d_flows": 1.5}, "d2d_flows.*probability"),
        ({"memory": "long"}, "memory: should be 'dema', 'ema' or 'none'"),
        ({"reward": "z"}, "reward: should be 'dema', 'log', 'delivered'"),
        ({"dema_mu": 1}, "dema_mu: should be greater than 1"),
        ({"wifi_activation_s": 3}, "at most interval_s"),
        ({"initial_users": 41}, "at most n_users"),
        ({"speed_mps": 1e12}, "speed_mps"),
    ],
)
def test_a_bad_parameter_is_refused_by_name(parameters, message):
    with pytest.raises(InputError, match=message):
        gym.make("MPD2D-v0", **parameters)


def test_two_thousand_users_step():
    env = started(n_users=2000)
    problem = env.problem()
    assert env.step(env.action_space.sample())[4]["users_present"] == 2000
    assert problem.violations(env.links) == []


def test_the_picture_shows_the_modes_in_use():
    snapshot, expected = case("pair-4")
    env = gym.make("MPD2D-v0", n_users=4, render_mode="rgb_array").unwrapped
    env.reset(options={"snapshot": snapshot})
    before = env.render()
    env.step(env.action_for(expected["allocations"]["optimum"]["links"]))
    after = env.render()

    def pixels(picture, mode):
        return (picture == np.rint(255 * np.array(to_rgb(MODE_COLOURS[mode])))).all(axis=2).sum()

    assert (after.shape, after.dtype) == ((720, 1200, 3), np.uint8)
    assert pixels(after, "underlay") > pixels(before, "underlay") + 100
    assert pixels(after, "outband") > pixels(before, "outband") + 100
    assert pixels(after, "overlay") == pixels(before, "overlay")


def test_the_parameters_can_come_as_one_mapping_as_from_rllib():
    env = MPD2DEnv({"n_users": 7, "render_mode": "rgb_array"})
    assert (env.config, env.render_mode) == (MPD2DEnv(n_users=7).config, "rgb_array")
    assert MPD2DEnv({}).config.n_users == 40
