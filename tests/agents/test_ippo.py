"""One stock policy for all users: by the command, by Stable-Baselines3 alone, and by the example."""

import functools

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from examples import ippo_cleanrl
from mpd2d_agents import (
    SB3UserVecEnv,
    agent_from_model,
    agent_from_shared_policy,
    agent_from_user_policy,
    load_trained,
    train_agent,
)
from mpd2d_baselines import decide, make_baseline
from mpd2d_env import InputError
from mpd2d_env.per_user.roles import Roles

pytestmark = pytest.mark.slow
CITY, CELL = "MPD2D-City-v0", {"n_users": 20, "cell_radius_m": 25, "n_intervals": 4}


def problem_of(**parameters):
    env = gym.make(CITY, **parameters).unwrapped
    env.reset(seed=0)
    return env.problem()


def carried(agent):
    env, rng = gym.make(CITY).unwrapped, np.random.default_rng(0)
    env.reset(seed=0)
    return sum(env.step(env.action_for(decide(agent, env.problem(), rng).allocation))[1] for _ in range(10))


def test_a_short_run_of_ippo_carries_far_more_than_demm(tmp_path):
    options = {"cells": 1, "steps": 100, "validations": 1, "validation_episodes": 1, "learning_rate": 0.005}
    agent = train_agent(tmp_path, env=CITY, algorithm="ippo", parameters={"n_intervals": 10}, **options)
    assert carried(agent) > 1.1 * carried(make_baseline("demm"))
    with pytest.raises(InputError, match="takes options"):
        load_trained(f"{tmp_path}:moves=3")


def test_a_users_own_model_decides_alike_however_it_is_made_an_agent(tmp_path):
    model = PPO("MlpPolicy", SB3UserVecEnv(CITY, 2, **CELL), n_steps=8, batch_size=160, seed=1).learn(320)
    model.save(tmp_path / "model.zip")
    problem, view = problem_of(n_users=30, cell_radius_m=30), Roles()
    expected = problem.requested_by(
        view.action(problem, model.predict(view.observe(problem), deterministic=True)[0])
    )
    assert expected[problem.candidates[:, 2] > 0].any()
    for agent in (
        agent_from_model(model),
        agent_from_shared_policy(model),
        agent_from_user_policy(model, roles=True),
        load_trained(tmp_path / "model.zip", allow_pickle=True),
    ):
        assert np.array_equal(agent(problem, np.random.default_rng(0)), expected)


def test_a_model_under_vec_normalize_keeps_its_statistics(tmp_path):
    users = VecNormalize(SB3UserVecEnv(CITY, **CELL))
    model, view = PPO("MlpPolicy", users, n_steps=8, batch_size=160, seed=1).learn(160), Roles()
    seen = view.observe(problem := problem_of(**CELL))
    scaled, plain = (
        problem.requested_by(view.action(problem, model.predict(rows, deterministic=True)[0]))
        for rows in (users.normalize_obs(seen), seen)
    )
    users.save(tmp_path / "statistics")
    model.save(tmp_path / "model")
    loaded, restore = (
        PPO.load(tmp_path / "model"),
        functools.partial(VecNormalize.load, tmp_path / "statistics"),
    )
    for given, how in ((model, {}), (loaded, {"env": users}), (loaded, {"vec_wrappers": restore})):
        assert np.array_equal(agent_from_model(given, **how)(problem, None), scaled)
    with pytest.raises(InputError, match="VecNormalize"):
        agent_from_model(loaded)
    with pytest.raises(InputError, match="your own function"):
        agent_from_model(PPO("MlpPolicy", VecFrameStack(users, 2)))
    assert not np.array_equal(scaled, plain)


def test_the_example_learns():
    words = "--cells 1 --rounds 6 --intervals 20 --episodes 1 --rivals demm --learning-rate 0.005"
    shares = ippo_cleanrl.main(ippo_cleanrl.parser.parse_args(words.split())).set_index("agent")[
        "on_time_share"
    ]
    assert shares["ippo"] > shares["demm"] + 0.05


def test_the_stock_central_policy_is_saved_with_the_citys_further_keys(tmp_path):
    options = {"policy": "mlp", "steps": 4, "cells": 1, "validations": 1, "validation_episodes": 1}
    agent = train_agent(tmp_path, env=CITY, parameters=CELL | {"n_users": 4}, **options)
    assert "outband_capacity" in agent.policy.observation_space.spaces
    with pytest.raises(InputError, match="extended_view of its training"):
        agent(problem_of(n_users=4, extended_view=False), None)
