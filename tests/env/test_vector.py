import copy
import multiprocessing
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

from examples.own_models import commute, megabits_per_joule, wall
from mpd2d_env import InputError, MPD2DVectorEnv
from tests.reference.cells import case


def uneven_episodes(config, rng):
    return commute(config, rng)[: rng.integers(2, 5)]


def pair_of(mode, count=6, **parameters):
    native = gym.make_vec("MPD2D-v0", count, autoreset_mode=mode, **parameters)
    singles = gym.make_vec("MPD2D-v0", count, "sync", vector_kwargs={"autoreset_mode": mode}, **parameters)
    assert isinstance(native, MPD2DVectorEnv)
    assert (native.action_space, native.observation_space) == (
        singles.action_space,
        singles.observation_space,
    )
    return native, singles


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    "parameters",
    [
        {"n_users": 150},  # enough for several threads
        {"mean_stay_s": 6, "arrival_rate_per_s": 5, "shadowing_db": 5},
        {"mobility": uneven_episodes, "path_loss": wall, "reward": megabits_per_joule, "n_users": 12},
        {"n_users": 150, "traffic": "files", "link_setup_s": 1, "mean_stay_s": 6, "arrival_rate_per_s": 5},
        {"mobility": uneven_episodes, "shadowing_db": 5, "traffic": "files", "n_users": 12, "file_bits": 9e7},
        {
            "n_users": 150,
            "n_sites": 7,
            "channel": "umi",
            "wifi_range_m": 30,
            "mean_stay_s": 9,
            "speed_mps": 9,
        },
    ],
    ids=["threads", "churn", "own", "traffic", "traffic on tracks", "sites"],
)
def test_it_equals_single_environments_exactly(mode, parameters):
    native, singles = pair_of(mode, n_intervals=4, **parameters)
    native.action_space.seed(0)
    assert data_equivalence(native.reset(seed=5), singles.reset(seed=5), exact=True)
    for _ in range(12):
        actions = native.action_space.sample()
        result = native.step(actions)
        assert data_equivalence(result, singles.step(actions), exact=True)
        assert np.array_equal(native.action_masks(), singles.call("action_masks"))
        if mode is AutoresetMode.DISABLED and result[3].any():
            resets = [env.reset(options={"reset_mask": result[3].copy()}) for env in (native, singles)]
            assert data_equivalence(*resets, exact=True)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("costly-energy-30", {"n_users": 30}),
        ("setup-30", {"n_users": 30, "traffic": "files"}),
        ("traffic-8", {"n_users": 8, "traffic": "files"}),
    ],
)
def test_every_cell_can_start_from_a_snapshot(name, parameters):
    native, singles = pair_of(AutoresetMode.NEXT_STEP, 2, n_intervals=2, **parameters)
    options = {"snapshot": case(name)[0]}
    assert data_equivalence(
        *(env.reset(seed=[4, 9], options=options) for env in (native, singles)), exact=True
    )
    for _ in range(5):
        actions = native.action_space.sample()
        assert data_equivalence(native.step(actions), singles.step(actions), exact=True)


def step_once(env):
    return env.step(np.ones(env.action_space.shape, int))[1]


@pytest.mark.filterwarnings("ignore:.*fork")
def test_it_goes_on_alike_in_a_copy_and_in_a_forked_process():
    env = gym.make_vec("MPD2D-Dense-v0", 8)
    env.reset(seed=0)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        forked = pool.apply_async(step_once, [env]).get(timeout=120)
    copies = [step_once(copy.deepcopy(env)), step_once(pickle.loads(pickle.dumps(env))), step_once(env)]
    assert all(np.array_equal(forked, rewards) for rewards in copies)


def test_bad_input_is_refused_by_cause():
    with pytest.raises(InputError, match="num_envs"):
        MPD2DVectorEnv(0)
    with pytest.raises(InputError, match="GiB"):
        MPD2DVectorEnv(10**7)
    env = MPD2DVectorEnv(2, n_users=1)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(np.zeros((2, 3), int))
    with pytest.raises(InputError, match="or 2 of them"):
        env.reset(seed=[1])
    env.reset()
    with pytest.raises(InputError, match=r"action\[1, 2\]"):
        env.step([[0, 0, 0], [0, 0, 2]])
