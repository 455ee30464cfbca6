"""Policies play, and recipes train, in a family of environments that this package has never heard of."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers import TransformObservation

from mpd2d_agents import agent_from_loop, agent_from_policy, load_trained, train_agent
from mpd2d_agents.loading import POLICIES, SavedPolicy
from mpd2d_agents.training import recipes
from mpd2d_agents.training.recipes import Recipe, settings_for
from mpd2d_agents.training.run import train
from mpd2d_baselines import decide
from mpd2d_env import InputError, MPD2DEnv
from mpd2d_env.registration import MODE_SELECTION
from mpd2d_env.seeds import training_seed
from mpd2d_experiments import evaluate
from tests import toy_family
from tests.agents.test_training import TINY, contents, interrupt_at, run


def lamp_network(card):
    return torch.nn.Linear(card.parameters["n_lamps"], card.parameters["n_lamps"])


def lamp_agent(card, network):
    return agent_from_policy(lambda observation: network(torch.from_numpy(observation)) > 0)


class Regression:
    """This stage learns to predict the worth of each lamp."""

    name = "regression"

    def __init__(self, settings, network):
        self.module, self.optimisers = network, [torch.optim.Adam(network.parameters(), 0.1)]
        self.env, self.round_steps = settings.family.make(settings.config()), settings.cells

    def play_round(self, rng, start, end):
        worths = torch.tensor(
            np.array([self.env.reset(seed=training_seed(rng))[0] for _ in range(self.round_steps)])
        )
        self.module.zero_grad()
        (loss := (self.module(worths) - worths).square().mean()).backward()
        self.optimisers[0].step()
        return {"loss": loss.item()}


RECIPE = Recipe(
    "linear",
    "regression",
    {"steps": Regression},
    {"steps": 320, "cells": 8},
    rivals=lambda config: ("all", "worthwhile"),
)


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def _with_recipes(monkeypatch):
    monkeypatch.setitem(recipes.RECIPES, toy_family.TOY, [RECIPE])
    monkeypatch.setitem(POLICIES, "linear", SavedPolicy(lamp_network, lamp_agent))


def negated(env):
    return TransformObservation(env, np.negative, gym.spaces.Box(-2, 1, env.observation_space.shape))


def own_loop(env):
    observation, _ = env.reset()
    while True:
        observation, *_ = env.step(observation > 0)


@pytest.mark.parametrize(
    "agent",
    [
        agent_from_policy(lambda observation: observation > 0),
        agent_from_policy(lambda observation: observation < 0, negated),
        agent_from_loop(own_loop),
    ],
    ids=["policy", "wrapped", "loop"],
)
def test_a_policy_plays_the_toy_in_the_plain_stand_in(agent):
    for n_lamps in (3, 7):
        (env := toy_family.Env(n_lamps=n_lamps)).reset(seed=0)
        for _ in range(env.config.n_intervals):
            allocation = decide(agent, env.problem(), env.np_random).allocation
            assert allocation.tolist() == (env.problem().worth > 0).tolist()
            env.step(allocation)


def test_a_family_without_recipes_is_refused_before_anything_is_written(capsys):
    assert run("--env Toy-v0") == 2
    assert "the environments of lamps have no recipes for training" in capsys.readouterr().err
    assert list(Path().iterdir()) == []


@pytest.mark.usefixtures("_with_recipes")
def test_a_toy_recipe_trains_an_agent_that_can_be_evaluated(capsys):
    assert run("--env Toy-v0 --set n_lamps=3") == 0
    assert "--agents runs/linear,all,worthwhile" in capsys.readouterr().out.replace("\\", "/")
    names = ["runs/linear", "all", "worthwhile"]
    result = evaluate(names, env="Toy-v0", parameters={"n_lamps": 3}, episodes=10, jobs=0, out="results")
    light = result.episodes.groupby("agent", sort=False)["light"].mean().tolist()
    assert light[1] < 0.97 * light[2] < light[0]


@pytest.mark.usefixtures("_with_recipes")
def test_a_toy_run_resumes_and_its_card_repeats_it():
    train_agent("whole", env="Toy-v0", steps=32)
    with pytest.raises(KeyboardInterrupt):
        train(settings_for(env="Toy-v0", steps=32), Path("broken"), interrupt_at(16))
    (command,) = json.loads(Path("whole/agent.json").read_text())["commands"]
    assert run(command.removeprefix("mpd2d train"), "--out", "broken") == 0
    assert contents(Path("broken")) == contents(Path("whole"))
    train_agent("later", env="Toy-v0", steps=8, start_from="whole")
    with pytest.raises(InputError, match=r"another network.*start afresh"):
        train_agent("other", env="Toy-v0", parameters={"n_lamps": 2}, start_from="whole")
    with pytest.raises(InputError, match=r"--discount: .* for no recipe"):
        settings_for(env="Toy-v0", discount=0.5)


@pytest.mark.usefixtures("_with_recipes")
def test_an_agent_whose_recipe_is_not_known_is_refused(monkeypatch):
    train_agent("run", env="Toy-v0", steps=8)
    monkeypatch.delitem(POLICIES, "linear")
    with pytest.raises(InputError, match="import the module that registers it"):
        load_trained("run")


def idle_network(card):
    return torch.nn.Linear(1, 1)


def legacy_agent(card, network):
    return lambda problem, rng: problem.legacy()


class Idle:
    name, round_steps, optimisers = "idle", 1, ()

    def __init__(self, settings, network):
        self.module = network

    def play_round(self, rng, start, end):
        return {}


def test_a_new_algorithm_for_mode_selection_is_one_more_row(monkeypatch):
    row = Recipe("nothing", "idle", {"steps": Idle}, {"steps": 1, "cells": 1})
    monkeypatch.setitem(POLICIES, "nothing", SavedPolicy(idle_network, legacy_agent))
    monkeypatch.setitem(recipes.RECIPES, MODE_SELECTION, (*recipes.RECIPES[MODE_SELECTION], row))
    agent = train_agent("run", **TINY, algorithm="idle")
    (env := MPD2DEnv()).reset(seed=0)
    assert np.array_equal(agent(env.problem(), None), env.problem().legacy())
    assert settings_for(steps=1).algorithm == "maskable-ppo"
