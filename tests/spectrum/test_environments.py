"""The single, vector and PettingZoo environments of sub-channels and power, and what they refuse."""

import copy
import json
import pickle
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from pettingzoo.test import parallel_api_test, parallel_seed_test

from mpd2d_env import InputError, UserVectorEnv
from mpd2d_env.parallel import parallel_env
from mpd2d_env.settings.presets import SPECTRUM_ENVIRONMENTS
from mpd2d_env.spectrum import SpectrumEnv, SpectrumProblem
from tests.reference.spectrum import small_snapshot
from tests.spectrum.test_model import VARIANTS, started

ID = "MPD2D-Spectrum-v0"
RECORDED = Path(__file__).parents[1] / "env" / "released.json"


def worst_rate(problem, outcome, rng):
    return outcome.efficiency.min() + outcome.objective + 1e-3 * rng.random()


def episode(env_id):
    """Sums over one episode of fixed, scrambled actions."""
    env = gym.make(env_id, reward="dema", n_steps=100)  # They were recorded with that reward.
    env.reset(seed=0)
    space, sums = env.action_space, {}
    for step in range(100):
        scrambled = (np.arange(space.shape[0]) + 31 * step) ** 2 % 101
        action = scrambled % space.nvec if hasattr(space, "nvec") else scrambled / 50 - 1
        observation, reward, _, _, info = env.step(action)
        ramps = {key: values @ np.linspace(1, 2, len(values)) for key, values in observation.items()}
        for key, value in (ramps | info | {"reward": reward}).items():
            sums[key] = sums.get(key, 0.0) + float(value)
    return sums


@pytest.mark.parametrize("env_id", SPECTRUM_ENVIRONMENTS)
def test_an_id_plays_its_recorded_episode(env_id):
    assert episode(env_id) == pytest.approx(json.loads(RECORDED.read_text())[env_id], rel=1e-5)


@pytest.mark.parametrize("parameters", VARIANTS, ids=str)
def test_gymnasium_and_pettingzoo_accept_it(parameters):
    check_env(gym.make(ID, **parameters).unwrapped, skip_render_check=True)
    for roles in (False, True):
        parallel_api_test(parallel_env(ID, n_steps=5, roles=roles, **parameters))
    parallel_seed_test(lambda: parallel_env(ID, n_steps=5, **parameters), num_cycles=4)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
@pytest.mark.parametrize(
    "parameters", [*VARIANTS, {"reward": worst_rate, "max_episode_steps": 3}], ids=range(5)
)
def test_the_vector_equals_single_environments(parameters, mode):
    native = gym.make_vec(ID, 3, autoreset_mode=mode, n_steps=4, **parameters)
    singles = gym.make_vec(ID, 3, "sync", {"autoreset_mode": mode}, n_steps=4, **parameters)
    assert data_equivalence(native.reset(seed=5), singles.reset(seed=5), exact=True)
    native.action_space.seed(0)
    for step in range(12):
        actions = native.action_space.sample()
        ours, theirs = native.step(actions), singles.step(actions)
        assert data_equivalence(ours, theirs, exact=True)
        mask = ours[3] * (mode == "Disabled") | (np.arange(3) == step - 1)
        if mask.any():
            assert data_equivalence(
                *(each.reset(options={"reset_mask": mask}) for each in (native, singles)), True
            )
        assert native.call("snapshot") == tuple(each.unwrapped.snapshot() for each in singles.envs)


@pytest.mark.parametrize(
    "make", [lambda: gym.make(ID, reward=worst_rate), lambda: gym.make_vec(ID, 2, csi_delay_steps=2)]
)
def test_a_pickled_or_copied_environment_goes_on_alike(make):
    env = make()
    env.reset(seed=0)
    env.step(env.action_space.sample())
    twins = pickle.loads(pickle.dumps(env)), copy.deepcopy(env)
    for number in range(6):
        action = env.action_space.sample()
        ours, *theirs = (each.reset() if number == 2 else each.step(action) for each in (env, *twins))
        assert all(data_equivalence(ours, own, exact=True) for own in theirs)


def test_what_is_handed_out_does_not_change_the_episode():
    env, twin = started(), started()
    for _ in range(3):
        action = env.action_space.sample()
        observation = env.step(action)[0]
        assert data_equivalence(observation, twin.step(action)[0], exact=True)
        problem = env.problem()
        for array in (*observation.values(), problem.weights, problem.local_observations, problem.ends_m):
            array[:] = 0
        env.outcome.satisfaction[:] = problem.fixed[:] = 0
        with pytest.raises(ValueError, match="read-only"):
            problem.expected_gains[0] = 0


def test_pairs_earn_their_contributions_and_see_only_their_own_rows():
    pairs, cell = parallel_env(ID, n_pairs=4), started(n_pairs=4)
    pairs.reset(seed=0)
    problem, action = cell.true_problem(), np.array([3, 0, 15, 14])
    observations, rewards, *_ = pairs.step(dict(zip(pairs.agents, action, strict=True)))
    whole = cell.step(action)[0]
    assert list(rewards.values()) == problem.contributions(problem.requested_by(action)).tolist()
    assert (np.concatenate(list(observations.values())) == whole["local"]).all()
    assert all(row.base is None for row in observations.values())
    assert pairs.state_space.contains(pairs.state())


def test_an_own_reward_is_called_once_for_each_pair_and_twice_for_all():
    calls = []

    def summed(problem, outcome):
        calls.append(outcome.choices)
        return outcome.efficiency.mean()

    earned = []
    for reward in (summed, "sum_rate"):
        pairs = parallel_env(ID, reward=reward)
        pairs.reset(seed=0)
        earned.append(pairs.step(dict(zip(pairs.agents, range(12), strict=True)))[1])
    assert len(calls) == 14
    assert earned[0] == pytest.approx(earned[1])


@pytest.mark.parametrize("parameters", VARIANTS, ids=str)
def test_all_pairs_of_several_networks_are_one_vector(parameters):
    pairs = UserVectorEnv(ID, 2, n_steps=3, **parameters)
    assert pairs.observation_space.contains(pairs.reset(seed=0)[0])
    pairs.action_space.seed(0)
    for _ in range(2):
        problem = pairs.cells.true_problems()[1]
        observations, rewards, *_ = pairs.step(pairs.action_space.sample())
        choices = pairs.cells.cell(1).outcome.choices
        assert pairs.observation_space.contains(observations)
        share = 1 / sum(1.02**-age for age in range(problem.interval + 1))  # of this step in the satisfaction
        scale = share if problem.config.reward == "log" else 1
        assert scale * rewards[problem.n_pairs :] == pytest.approx(problem.contributions(choices), abs=1e-5)


def test_the_first_role_keeps_the_sub_channel():
    pairs = parallel_env(ID, roles=True)
    pairs.reset(seed=0)
    pairs.step(dict.fromkeys(pairs.agents, 5))
    before = pairs.cell.outcome.choices[:, 0]
    pairs.step({agent: 1 + 3 * (number % 2) for number, agent in enumerate(pairs.agents)})
    assert (pairs.cell.outcome.choices[:, 0] == before).tolist() == [True, False] * 6


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"n_uplinks": 6}, "n_uplinks should be at most n_subchannels"),
        ({"n_pairs": 1000, "n_subchannels": 20}, "at most 1,000 links on 20 sub-channels"),
        ({"n_pairs": 10**30}, "time and memory grow"),
        ({"n_pairs": 900, "n_subchannels": 20, "csi_delay_steps": 1000}, "GiB of memory"),
        ({"power_levels_dbm": [10, 0]}, "power_levels_dbm should rise"),
        ({"power_levels_dbm": []}, "power_levels_dbm"),
        ({"pair_distance_m": (50, 5)}, "least value first"),
        ({"doppler_hz": float("nan")}, "doppler_hz"),
        ({"reward": "carried"}, "sum_rate"),
        ({"layout": "gains.csv"}, r"\.npz or \.mat"),
        ({"n_users": 4}, "unknown parameter 'n_users'"),
        ({"cell_radius_m": 0}, "cell_radius_m"),
    ],
)
def test_a_wrong_parameter_is_named(parameters, message):
    with pytest.raises(InputError, match=message):
        SpectrumEnv(**parameters)


@pytest.mark.parametrize(
    ("power", "action", "message"),
    [
        ("levels", [1], "shape"),
        ("levels", [0, 16], r"action\[1\].*at most 15"),
        ("levels", [-1, 0], r"action\[0\]"),
        ("levels", [0.5, 0], r"action\[0\]"),
        ("levels", ["a", "b"], "numbers"),
        ("continuous", [0] * 11 + [1.5], "highest level"),
        ("continuous", [np.nan] * 12, "from -1 to 1"),
    ],
)
def test_a_wrong_action_is_refused_and_costs_no_step(power, action, message):
    env = started(n_pairs=2, power=power)
    with pytest.raises(InputError, match=message):
        env.step(action)
    env.step(env.action_space.sample())
    assert env.outcome.steps == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gains": [[1, 2], [3, 4]]}, r"gains: should have shape \(sub-channels, links, links\)"),
        ({"gains": [[[1, 2], [3]]]}, "gains: .*none left out"),
        ({"gains": [[[1, None], [3, 4]]]}, r"gains\[0\]\[0\]\[1\]: is missing"),
        ({"gains": [[[1, 2], [-90, 4]]]}, r"gains\[0\]\[1\]\[0\]: should not be negative"),
        ({"gains": np.ones((1, 2, 2), complex)}, "squared magnitude"),
        ({"gains": [[[1, np.inf], [3, 4]]]}, "finite"),
        ({"noise_w": -114}, "noise_w: should be above 0"),
        ({"noise_w": None}, "noise_w is missing"),
        ({"power_levels_w": [0, 1]}, r"power_levels_w\[0\]"),
        ({"fixed": [[1, 1]]}, r"fixed\[0\]: the sub-channel should be from 0 to 0"),
        ({"fixed": [[0, 1], [0, 1]]}, "at least one"),
        ({"weights": [1]}, "weights: should have one for each of 2"),
        ({"sinr_cap_db": "high"}, "sinr_cap_db"),
        ({"wieghts": [1, 1]}, "did you mean 'weights'"),
        ({"format": "mpd2d-spectrum/2"}, "format"),
    ],
)
def test_a_wrong_snapshot_is_named(changes, message):
    snapshot = {
        "format": "mpd2d-spectrum/1",
        "gains": [[[1, 0], [0, 1]]],
        "noise_w": 1,
        "power_levels_w": [1],
    }
    assert SpectrumProblem.from_snapshot(snapshot).objective([[0, 1], [0, 1]]) == pytest.approx(2)
    with pytest.raises(InputError, match=message):
        SpectrumProblem.from_snapshot(snapshot | changes)


def test_a_wrong_allocation_is_named():
    problem = started(n_pairs=1).problem()
    for choices, message in (
        ([[0, 0.11]], "above the highest level, 0.1 W"),
        ([[5, 0.1]], "from 0 to 4"),
        ([[-1, 0.1]], "silent"),
        ([0, 0.1], "shape"),
    ):
        with pytest.raises(InputError, match=message):
            problem.objective(choices)
    assert problem.objective([[3, 0]]) == problem.objective([[-1, 0]]) != problem.objective([[4, 0.1]])
    with pytest.raises(InputError, match="power='continuous'"):
        problem.action_for([[4, 0.05]])


@pytest.mark.slow
def test_pictures_are_drawn_with_and_without_positions():
    from mpd2d_env.spectrum.picture import pixels
    from mpd2d_env.spectrum.problem import frame_of

    env = started(render_mode="rgb_array")
    before = env.render()
    env.step(env.action_space.sample())
    problem = SpectrumProblem.from_snapshot(small_snapshot(1))
    assert before.shape == pixels(frame_of(problem, None), "$a").shape == (640, 1200, 3)
    assert (before != env.render()).any()


@pytest.mark.slow
def test_a_first_step_compiles_nothing():
    program = (
        "import gymnasium, mpd2d_env, numba.core.event as e\n"
        "with e.install_recorder('numba:compile') as r:\n"
        f"    env = gymnasium.make('{ID}'); env.reset(); env.step(env.action_space.sample())\n"
        "assert not r.buffer"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
