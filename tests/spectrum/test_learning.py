"""Pairs learn, the shipped network beats the best rule, and users' policies play as in their own loops."""

import json
import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import FlattenObservation
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

from mpd2d_agents import (
    SB3UserVecEnv,
    agent_from_model,
    agent_from_policy,
    agent_from_shared_policy,
    agent_from_user_policy,
    load_trained,
    train_agent,
)
from mpd2d_agents.training.counterfactual import values_of_choices
from mpd2d_agents.training.recipes import settings_for
from mpd2d_agents.training.run import train
from mpd2d_baselines.spectrum import Local
from mpd2d_env import InputError, UserVectorEnv
from mpd2d_env.families import knowledge_of
from mpd2d_env.parallel import parallel_env
from mpd2d_env.registration import SPECTRUM
from mpd2d_env.spectrum import Networks
from mpd2d_experiments.evaluation.episode import play
from tests.agents.test_training import contents, interrupt_at
from tests.spectrum.test_model import started

ID, ROOT = "MPD2D-Spectrum-v0", Path(__file__).parents[2]
SMALL = {"n_pairs": 4, "n_steps": 5}
QUICK = {"validations": 1, "validation_episodes": 1, "cells": 2, "parameters": SMALL, "env": ID}


def infos_of(agent, seed=0, **parameters):
    return [step.outcome.info for step in play(started(**SMALL | parameters), agent, seed, SPECTRUM)]


def own_loop(env, act):
    observation, infos = env.reset(seed=0)[0], []
    for _ in range(5):
        observation, *_, info = env.step(act(observation))
        infos.append(info)
    return infos


def test_the_critic_values_each_choice_as_two_whole_scorings_do():
    envs = [started(seed, n_pairs=4, n_sites=2) for seed in range(2)]
    for env in envs:
        env.step(env.action_space.sample())
    problems, actions = [env.true_problem() for env in envs], np.array([[0, 3, 2, 15], [7, 7, 0, 0]])
    values = values_of_choices(Networks.of(problems), problems[0].radio.by_entry[actions])
    for cell, pair, entry in np.ndindex(values.shape):
        with_it, without = (
            problems[cell].objective(
                problems[cell].requested_by(np.where(np.arange(4) == pair, own, actions[cell]))
            )
            for own in (entry, 0)
        )
        assert values[cell, pair, entry] == pytest.approx(with_it - without, abs=1e-5)


@pytest.mark.slow
def test_the_shipped_network_beats_local_and_fits_other_sizes():
    agent, env = load_trained("ippo-spectrum"), started()
    ours, theirs = (
        np.mean([[*play(env, each, seed, SPECTRUM)][-1].outcome.geomean_mbps for seed in range(8)])
        for each in (agent, Local())
    )
    assert ours > theirs
    assert knowledge_of(agent) == "local"
    assert infos_of(agent, n_subchannels=1, n_uplinks=0, power="continuous")[-1]["pair_mbps"] > 0
    with pytest.raises(InputError, match="among 3 power levels"):
        infos_of(agent, power_levels_dbm=20)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"algorithm": "ippo", "parameters": SMALL | {"power": "continuous", "power_levels_dbm": [5, 15]}},
        {"policy": "subchannel", "mix": [{"n_pairs": 6, "n_subchannels": 4}]},
    ],
    ids=["ippo", "subchannel"],
)
def test_a_run_resumes_to_the_same_agent(tmp_path, options):
    agent = train_agent(tmp_path / "whole", **QUICK | options, steps=30)
    settings = settings_for(**QUICK | options, steps=30)
    with pytest.raises(KeyboardInterrupt):
        train(settings, tmp_path / "broken", interrupt_at(10))
    train(settings, tmp_path / "broken")
    assert contents(tmp_path / "broken") == contents(tmp_path / "whole")
    assert len(infos_of(agent, **settings.parameters | {"n_pairs": 7})) == 5
    assert json.loads((tmp_path / "whole" / "agent.json").read_text())["steps"] == 30


@pytest.mark.slow
def test_the_copyable_example_learns_here():
    names = runpy.run_path(str(ROOT / "examples" / "ippo_cleanrl.py"))
    words = f"--env {ID} --rounds 2 --episodes 1 --rivals random --gamma 0".split()
    rates = names["main"](names["parser"].parse_args(words)).set_index("agent")["geomean_mbps"]
    assert rates["ippo"] > 1.15 * rates["random"]


def test_a_central_policy_plays_under_a_wrapper_that_reads_the_outcome():
    def wrapper(env):
        def with_rates(observation):
            outcome, n_pairs = env.unwrapped.outcome, env.unwrapped.config.n_pairs
            return observation | {"rates": outcome.efficiency[-n_pairs:] if outcome else np.zeros(n_pairs)}

        rates = gym.spaces.Box(0, 99, (env.unwrapped.config.n_pairs,), np.float64)
        return gym.wrappers.TransformObservation(
            env, with_rates, gym.spaces.Dict({**env.observation_space, "rates": rates})
        )

    def policy(observation):
        return (1 + 14 * observation["rates"] + 1e3 * observation["local"][:4]).astype(int) % 16

    env = wrapper(gym.make(ID, **SMALL))
    expected = [info["objective"] for info in own_loop(env, policy)]
    for agent in (agent_from_policy(policy, wrapper), agent_from_policy(policy, env=env)):
        assert [info["objective"] for info in infos_of(agent)] == expected
        assert knowledge_of(agent) == "central"
    with pytest.raises(InputError, match="needs the n_pairs"):
        infos_of(agent, n_pairs=5)


@pytest.mark.parametrize("roles", [False, True])
def test_a_policy_for_each_pair_plays_as_in_pettingzoo(roles):
    def policy(observation):
        return int(1e3 * observation.sum()) % 10

    env = parallel_env(ID, roles=roles, **SMALL)
    expected = own_loop(env, lambda seen: {pair: policy(own) for pair, own in seen.items()})
    agent = agent_from_user_policy(policy, roles=roles)
    assert infos_of(agent) == [infos["pair_1"] for infos in expected]
    assert knowledge_of(agent) == "local"


@pytest.mark.parametrize("power", ["levels", "continuous"])
def test_models_of_stable_baselines_play_live_and_from_a_zip(tmp_path, power):
    def acting(model):
        return lambda observation: model.predict(observation, deterministic=True)[0]

    parameters = SMALL | {"power": power}
    for name, wrap in (("MultiInputPolicy", lambda env: env), ("MlpPolicy", FlattenObservation)):
        model = PPO(name, wrap(gym.make(ID, **parameters)), seed=0)
        model.save(tmp_path / "a.zip")
        expected = own_loop(wrap(gym.make(ID, **parameters)), acting(model))
        for agent in (
            agent_from_model(model),
            agent_from_model(model, wrap),
            load_trained(tmp_path / "a.zip", True),
        ):
            assert infos_of(agent, power=power) == expected
        with pytest.raises(InputError, match="needs the n_pairs"):
            infos_of(agent, power=power, n_pairs=5)

    model = PPO("MlpPolicy", SB3UserVecEnv(ID, **parameters), seed=0)
    model.save(tmp_path / "a.zip")
    expected = [info["objective"][0] for info in own_loop(UserVectorEnv(ID, **parameters), acting(model))]
    for agent in (
        agent_from_model(model),
        agent_from_shared_policy(model),
        load_trained(tmp_path / "a.zip", True),
    ):
        assert [info["objective"] for info in infos_of(agent, power=power)] == expected


def test_a_model_keeps_its_normaliser():
    venv = VecNormalize(make_vec_env(lambda: gym.make(ID, **SMALL)))
    model = PPO("MultiInputPolicy", venv, n_steps=8, batch_size=8, n_epochs=1, seed=0).learn(8)
    expected = own_loop(
        gym.make(ID, **SMALL), lambda seen: model.predict(venv.normalize_obs(seen), deterministic=True)[0]
    )
    assert infos_of(agent_from_model(model)) == expected
