"""These tests cover what `mpd2d train` does when it is given no steps and no algorithm."""

import json

import numpy as np
import pytest
import torch

from mpd2d_agents import load_trained, train_agent
from mpd2d_agents.networks.shared import SharedAgent, SharedNetwork, SharedScoresAgent
from mpd2d_agents.scores import score_places
from mpd2d_agents.training.recipes import RECIPES, command_for, settings_for
from mpd2d_agents.training.run import train
from mpd2d_env import MPD2DEnv, Problem
from mpd2d_env.registration import MODE_SELECTION
from tests.agents.test_training import TINY, contents, interrupt_at, own_reward, run

pytestmark = pytest.mark.slow

CELL = "--set n_users=4 --set n_intervals=2 --cells 2 --validation-episodes 1"
OPTIONS = {"parameters": {"n_users": 4, "n_intervals": 2}, "cells": 2, "validation_episodes": 1}


@pytest.fixture
def short_defaults(monkeypatch):
    for recipe in RECIPES[MODE_SELECTION]:
        for budget in recipe.defaults.keys() - {"cells"}:
            monkeypatch.setitem(recipe.defaults, budget, 8)


@pytest.mark.parametrize(
    "options",
    [{}, {"policy": "shared"}, {"env": "MPD2D-Sites-v0"}, {"parameters": {"reward": "log"}}, {"seed": 3}],
)
def test_the_default_is_self_imitation(options):
    assert "--algorithm self-imitation --self-imitation-steps 19200 --cells 16" in command_for(
        settings_for(**options)
    )


@pytest.mark.parametrize(
    "options",
    [
        {"steps": 153_600},
        {"algorithm": "maskable-ppo"},
        {"discount": 0},
        {"policy": "mlp"},
        {"parameters": {"reward": own_reward}},
        {"parameters": {"link_setup_s": 1}},
        {"env": "MPD2D-Traffic-v0", "policy": "shared"},
        {"env": "MPD2D-Traffic-v0", "parameters": {"reward": "delivered"}},
    ],
)
def test_maskable_ppo_stays_wherever_self_imitation_does_not_suit(options):
    assert "--algorithm maskable-ppo --steps 153600 --cells 64" in command_for(settings_for(**options))


@pytest.mark.parametrize(("reward", "metric"), [("dema", "share_of_search"), ("delivered", "reward")])
def test_a_short_run_starts_below_greedy_and_ends_above_demm(tmp_path, reward, metric):
    cell = {"n_users": 16, "cell_radius_m": 60, "n_intervals": 10, "reward": reward}
    budget = {"self_imitation_steps": 320, "cells": 8, "validations": 1, "validation_episodes": 4}
    first, last = train(settings_for(parameters=cell, **budget), tmp_path)
    assert first[metric] < min(first[f"greedy_{metric}"], last[metric]) - 0.05
    assert last[metric] > last[f"demm_{metric}"]


def test_a_links_score_is_the_logit_of_the_choice_that_asks_for_it():
    env, network = MPD2DEnv(n_users=8, cell_radius_m=25, max_neighbours=3), SharedNetwork()
    seen = {key: torch.from_numpy(row)[None] for key, row in env.reset(seed=0)[0].items()}
    problem, logits = env.problem(), network(seen)[0]
    scores = network.link_scores(seen)[0, score_places(problem)]
    assert set(problem.candidates[:, 2]) == {0, 1, 2, 3}
    for score, alone in zip(scores, np.eye(problem.n_links, dtype=bool), strict=True):
        action = problem.action_for(alone).reshape(-1, 3)
        ((user, entry),) = np.argwhere(action)
        assert score == logits[entry][0, user, action[user, entry]]


def test_the_card_repeats_the_run_and_the_agent_needs_no_repair_in_any_cell(tmp_path, capsys, short_defaults):
    assert run(CELL, "--out", tmp_path / "a") == 0
    assert "greedy" in capsys.readouterr().out
    card = json.loads((tmp_path / "a" / "agent.json").read_text())
    assert card["format"] == "mpd2d-agent/3"
    assert run(card["commands"][0].removeprefix("mpd2d train"), "--out", tmp_path / "b") == 0
    assert contents(tmp_path / "a") == contents(tmp_path / "b")
    agent = load_trained(tmp_path / "a")
    for cell in ({"n_users": 60, "max_neighbours": 9}, {"traffic": "files", "link_setup_s": 1}):
        (env := MPD2DEnv(**cell)).reset(seed=0)
        for problem in (env.problem(), Problem.from_snapshot(env.snapshot())):
            assert not problem.violations(agent(problem, env.np_random))


def test_a_default_run_of_release_1_goes_on_as_it_did(tmp_path, capsys, monkeypatch, short_defaults):
    monkeypatch.chdir(tmp_path)
    former, folder = settings_for(**OPTIONS, algorithm="maskable-ppo"), tmp_path / "runs" / "shared"
    train(former, tmp_path / "whole")
    with pytest.raises(KeyboardInterrupt):
        train(former, folder, interrupt_at(4))
    for each in (folder, tmp_path / "whole"):
        (each / "run.json").write_text((each / "run.json").read_text().replace("training/2", "training/1"))
    for _ in ("half-finished", "finished"):
        assert run(CELL) == 0
        assert "For today's default" in capsys.readouterr().err
        assert contents(folder) == contents(tmp_path / "whole")
    assert isinstance(train_agent(folder, **OPTIONS), SharedAgent)
    for other in ("--algorithm self-imitation", "--self-imitation-steps 8", "--seed 1"):
        assert run(f"{CELL} {other}") == 2
        assert "holds another run" in capsys.readouterr().err
    assert contents(folder) == contents(tmp_path / "whole")


def test_either_way_to_learn_can_start_from_the_other(tmp_path):
    train_agent(tmp_path / "a", **TINY, self_imitation_steps=8)
    by_ppo = train_agent(tmp_path / "b", **TINY, steps=8, start_from=tmp_path / "a")
    again = train_agent(tmp_path / "c", **TINY, self_imitation_steps=8, start_from=tmp_path / "b")
    assert (type(by_ppo), type(again)) == (SharedAgent, SharedScoresAgent)
