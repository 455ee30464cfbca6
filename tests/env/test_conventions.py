"""What Gymnasium, PettingZoo, TorchRL and Numba lead their users to expect."""

import json
import os
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from mpd2d_env import Config, InputError, InputWarning, Problem
from mpd2d_env.parallel import parallel_env
from mpd2d_env.settings.presets import ENVIRONMENTS

MAKERS = [gym.make, gym.make_vec, parallel_env]


@pytest.mark.parametrize("limit", [2, 3, 9])
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_step_limit_truncates_a_vector_as_it_does_single_environments(limit, mode):
    cell = {"num_envs": 2, "n_users": 8, "n_intervals": 3, "max_episode_steps": limit}
    ours = gym.make_vec("mpd2d_env:MPD2D-v0", autoreset_mode=mode, **cell)
    theirs = gym.make_vec(
        "MPD2D-v0", vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, **cell
    )
    np.testing.assert_equal(ours.reset(seed=1)[0], theirs.reset(seed=1)[0])
    for _ in range(8):
        actions = ours.action_space.sample()
        np.testing.assert_equal(ours.step(actions)[:4], theirs.step(actions)[:4])
        assert ours.get_attr("links") == theirs.get_attr("links")
        assert ours.call("snapshot") == theirs.call("snapshot")
    assert ours.get_attr("np_random_seed") == theirs.get_attr("np_random_seed") == (1, 2)


def test_a_step_limit_and_a_prefixed_id_work_for_pettingzoo():
    env, steps = parallel_env("mpd2d_env:MPD2D-Static-v0", max_episode_steps=3), 0
    for _ in range(2):
        env.reset(seed=0)
        while env.agents:
            truncations = env.step(dict.fromkeys(env.agents, (0, 0, 0)))[3]
            steps += 1
    assert (steps, len(truncations), all(truncations.values())) == (6, 35, True)


@pytest.mark.parametrize("make", MAKERS[1:])
def test_a_step_limit_is_checked(make):
    with pytest.raises(InputError, match="max_episode_steps: should be"):
        make("MPD2D-v0", max_episode_steps=0)


def test_pettingzoo_takes_a_users_own_id(monkeypatch):
    spec = EnvSpec("Mine-v0", "mpd2d_env:MPD2DEnv", max_episode_steps=1, kwargs={"n_users": 2})
    monkeypatch.setitem(gym.registry, "Mine-v0", spec)
    env = parallel_env("Mine-v0")
    env.reset(seed=0)
    assert env.step(dict.fromkeys(env.agents, (0, 0, 0)))[3] == {"user_1": True, "user_2": True}


def test_a_subclass_can_keep_an_outcome_of_its_own():
    env = gym.make("MPD2D-v0", n_users=1).unwrapped
    env.outcome = "mine"
    env.reset(seed=0)
    env.step((0, 0, 0))
    assert (env.outcome, env.links) == ("mine", [[0, 1, "cellular"]])


def test_a_vector_tells_the_seed_that_repeats_its_episodes():
    envs, again = gym.make_vec("MPD2D-v0", 2), gym.make_vec("MPD2D-v0", 2)
    envs.reset(seed=7)
    envs.reset()
    assert envs.np_random_seed == 7
    first = again.reset()[0]
    np.testing.assert_equal(envs.reset(seed=again.np_random_seed)[0], first)


@pytest.mark.parametrize("make", [*MAKERS, lambda _, **keywords: Config.of(**keywords)])
def test_an_unknown_keyword_is_also_pythons_own_error(make):
    with pytest.raises(TypeError, match="got an unexpected keyword argument 'from_pixels'") as raised:
        make("MPD2D-v0", from_pixels=False, frameskip=1)
    assert isinstance(raised.value, InputError)
    assert "unexpected keyword argument 'frameskip'" in str(raised.value)


@pytest.mark.parametrize("make", MAKERS[:2])
def test_parameters_cannot_be_assigned(make):
    env = make("MPD2D-v0").unwrapped
    with pytest.raises(InputError, match="config cannot be assigned"):
        env.config = env.config.replace(overlay_portion=0.5)
    with pytest.raises(InputError, match=r"config\.n_users cannot be assigned"):
        env.config.n_users = 3
    assert env.config == Config.of()


@pytest.mark.parametrize(
    "mistake",
    [
        {"bandwidth_hz": 20},
        {"noise_dbm_per_hz": 174},
        {"noise_dbm_per_hz": -101},
        {"carrier_hz": 2.6e6},
        {"wifi_rate_bps": 60},
        {"ue_power_dbm": 200},
        {"ue_power_dbm": 0.2},
        {"bandwidth_hz": 20_000},
        {"speed_mps": 120},
        {"wifi_tx_w": 460},
        {"cell_loss_db_at_1km": -128.1},
        {"interval_s": 2000},
        {"d2d_range_m": 0.02},
    ],
    ids=str,
)
def test_a_mistake_of_unit_is_refused_unless_it_is_meant(mistake):
    ((name, value),) = mistake.items()
    with pytest.raises(InputError, match=f"{name}=.* looks like a mistake"):
        gym.make("MPD2D-v0", **mistake)
    env = gym.make("MPD2D-v0", **mistake, allow_unusual=True).unwrapped
    assert getattr(env.config, name) == value
    env.reset(seed=0)
    with pytest.warns(InputWarning, match=name):
        Problem.from_snapshot(env.snapshot())


def test_usual_values_get_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for parameters in [
            *ENVIRONMENTS.values(),
            {"d2d_range_m": 0, "bandwidth_hz": 180e3, "carrier_hz": 28e9},
        ]:
            Config.of(**dict(Config.of(**parameters)))


EVERY_KERNEL = """
import json, warnings
import gymnasium as gym, numpy as np
from mpd2d_baselines import decide, make_baseline

warnings.simplefilter("error", RuntimeWarning)
figures = []
for env_id, cell in (
    ("MPD2D-v0", dict(n_users=12, cell_radius_m=35, sinr_threshold_db=3, energy_cost_bit_per_j=1e7)),
    ("MPD2D-Churn-v0", dict(n_users=14, initial_users=10, shadowing_db=4, placement="clustered")),
    ("MPD2D-Traffic-v0", dict(n_users=9, cell_radius_m=25, link_setup_s=1, file_bits=1e5, mean_stay_s=6)),
    ("MPD2D-Sites-v0", dict(n_users=9, n_sites=2, cell_radius_m=18, channel="umi", speed_mps=5)),
):
    env = gym.make(env_id, **cell).unwrapped
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(2):
        observation, reward, _, _, info = env.step(env.action_space.sample())
        figures += [reward, *info.values(), *(float(values.sum()) for values in observation.values())]
    problem = env.problem()
    for name in ("demm", "dimm", "fbd2d", "greedy", "search:moves=100", "random"):
        decision = decide(make_baseline(name), problem, np.random.default_rng(0))
        figures.append(problem.objective(decision.allocation))
envs = gym.make_vec("MPD2D-v0", 2, n_users=150, cell_radius_m=900)
envs.reset(seed=0)
print(json.dumps(figures + envs.step(np.zeros(envs.action_space.shape, int))[1].tolist()))
"""


@pytest.mark.slow
def test_plain_python_gives_the_results_of_the_compiled_code(capsys):
    with warnings.catch_warnings():
        exec(EVERY_KERNEL, {})
    compiled = json.loads(capsys.readouterr().out)
    plain = subprocess.run(
        [sys.executable, "-c", EVERY_KERNEL], env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True
    )
    assert plain.stderr == b""
    assert json.loads(plain.stdout) == pytest.approx(compiled, rel=1e-5)
