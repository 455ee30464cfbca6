"""These tests cover the graph policy for traffic, and `mpd2d train` on cells with traffic."""

import csv
import json
import re
import shlex

import numpy as np
import pytest
import torch

from mpd2d_agents import load_trained, train_agent
from mpd2d_agents.networks.critic import afterstates_of, by_user
from mpd2d_agents.networks.graph import MOST_EDGES, RIVALS, RIVALS_WORTH, totals
from mpd2d_agents.networks.traffic import state_of
from mpd2d_agents.training.recipes import command_for, discount_of, settings_for
from mpd2d_agents.training.run import train
from mpd2d_baselines import MaxWeight, decide
from mpd2d_env import InputError, MPD2DEnv, Problem
from mpd2d_env.tasks import parameters_of
from mpd2d_experiments.cli import main
from tests.reference.cells import random_traffic_snapshot

pytestmark = pytest.mark.slow

ID = "MPD2D-Traffic-v0"
TINY_CELL = {"n_users": 6, "cell_radius_m": 25, "n_intervals": 4, "max_neighbours": 2}
TINY = {"env": ID, "parameters": TINY_CELL, "cells": 5, "validations": 1, "validation_episodes": 1}


def cell(**changes):
    env = MPD2DEnv(**parameters_of(ID) | changes)
    env.reset(seed=0)
    return env


def on_time_share(agent, env):
    rng, intervals = np.random.default_rng(0), range(env.config.n_intervals)
    infos = [env.step(env.action_for(decide(agent, env.problem(), rng).allocation))[4] for _ in intervals]
    return sum(info["delivered_mbps"] for info in infos) / sum(info["offered_mbps"] for info in infos)


@pytest.fixture(scope="module")
def shipped():
    return load_trained("gnn-traffic")


def test_the_shipped_agent_beats_max_weight_in_one_pass():
    agent = load_trained("gnn-traffic:samples=1")
    assert on_time_share(agent, cell()) > on_time_share(MaxWeight(), cell()) + 0.02


@pytest.mark.parametrize("seed", range(12))
def test_every_decision_is_feasible_as_it_is(shipped, seed):
    problem = Problem.from_snapshot(random_traffic_snapshot(seed, 1 + seed))
    assert problem.violations(shipped(problem, np.random.default_rng(seed)).allocation) == []


@pytest.mark.parametrize(
    "changes",
    [
        {"d2d_range_m": 0},
        {"downlink_share": 0, "uplink_share": 0, "d2d_flows": "none"},
        {"downlink_load_bps": 0, "uplink_load_bps": 0, "d2d_load_bps": 0},
        {"d2d_load_bps": 1e13, "file_bits": 1e9, "deadline_s": 1},
        {"initial_users": 0, "arrival_rate_per_s": 5, "mean_stay_s": 6, "shadowing_db": 8},
        {"sites": [[0, 0], [0, 0], [50, 0], [900, 0]], "wifi_range_m": 20, "channel": "umi"},
    ],
    ids=str,
)
def test_unusual_cells_are_ordinary(shipped, changes):
    env = cell(n_users=12, cell_radius_m=40, **changes)
    for _ in range(4):
        assert decide(shipped, problem := env.problem(), np.random.default_rng(0)).repairs == 0
        assert np.isfinite(shipped.scores(state_of(problem).graph)).all()
        env.step(env.action_space.sample())


def test_a_snapshot_in_mid_episode_gives_the_same_decision(shipped):
    env = cell(n_users=30, cell_radius_m=90)
    for interval in range(4):
        live, stored = (
            shipped(problem, np.random.default_rng(interval)).allocation
            for problem in (env.problem(), Problem.from_snapshot(env.snapshot()))
        )
        assert np.array_equal(live, stored)
        env.step(env.action_for(live))


def test_a_hop_with_more_rivals_than_it_can_keep_has_as_many_edges_as_fit():
    graph = state_of(
        cell(n_users=400, cell_radius_m=5, max_neighbours=1, sinr_threshold_db=50).problem()
    ).graph
    rivals = totals(graph.among_hops, len(graph.hops))[graph.hop_links[:, 1] >= 0]
    assert len(rivals) > MOST_EDGES + 1
    assert (rivals[:, RIVALS] == MOST_EDGES).all()
    assert rivals[:, RIVALS_WORTH].max() == MOST_EDGES  # Each still weighs exactly 1.


def test_a_cell_without_traffic_is_refused(shipped):
    with pytest.raises(InputError, match="traffic"):
        shipped(cell(traffic="saturated").problem(), np.random.default_rng(0))


@pytest.mark.parametrize("discount", [0, 0.5, 0.95])
def test_the_discounted_cost_and_reward_add_up_to_the_same_for_every_agent(discount):
    def total(agent):
        env, bits = cell(n_users=30, cell_radius_m=70, d2d_load_bps=2e7), 0.0
        for interval in range(12):
            problem, state = env.problem(), state_of(env.problem())
            allocation = agent(problem)
            afterstates = afterstates_of(state, allocation[None], discount)
            env.step(problem.action_for(allocation))
            traffic = env.outcome.traffic
            parted = by_user(problem.flows, traffic.lost_bits / state.unit_bits, 30) - afterstates.expired[0]
            cost_bits = state.unit_bits * (afterstates.cost_now.sum() + discount * parted.sum())
            bits += discount**interval * (traffic.carried_bits.sum() + cost_bits)
        return bits + discount**12 * traffic.backlog_bits.sum()

    assert total(Problem.legacy) == pytest.approx(total(lambda p: MaxWeight()(p, None).allocation), rel=1e-9)


def test_traffic_has_defaults_of_its_own_and_the_command_repeats_them():
    settings = settings_for(env=ID)
    assert (settings.policy, discount_of(settings), settings.steps) == ("gnn", 0.95, 0)
    assert "--policy shared" in command_for(settings_for(env=ID, algorithm="maskable-ppo"))
    assert discount_of(settings_for(parameters={"reward": "carried"})) == 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"mix": [{"traffic": "saturated"}]}, "traffic on or off"),
        ({"mix": [{"n_users": 9}], "cells": 4}, "--cells above 4"),
        ({"steps": 8}, "--steps: this run of --policy gnn does not take it.*--policy guide"),
    ],
)
def test_options_that_the_actor_critic_cannot_honour_are_refused_before_anything_is_written(
    options, cause, tmp_path
):
    with pytest.raises(InputError, match=cause):
        train(settings_for(env=ID, **options), tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_an_interrupted_run_of_the_actor_critic_ends_as_an_unbroken_one(tmp_path):
    def interrupt(stage, done, total, history):
        if done == 40:
            raise KeyboardInterrupt

    settings = settings_for(**TINY, self_imitation_steps=80)
    train(settings, tmp_path / "whole")
    with pytest.raises(KeyboardInterrupt):
        train(settings, tmp_path / "broken", interrupt)
    train(settings, tmp_path / "broken")
    for name in ("agent.safetensors", "agent.json", "progress.csv"):
        assert (tmp_path / "whole" / name).read_bytes() == (tmp_path / "broken" / name).read_bytes()


@pytest.mark.parametrize("changes", [{"n_intervals": 1}, {"d2d_range_m": 0}, {"initial_users": 0}], ids=str)
def test_training_goes_on_from_the_shipped_weights_where_there_is_little_to_learn(tmp_path, changes):
    options = TINY | {"parameters": TINY_CELL | changes, "self_imitation_steps": 5}
    with pytest.raises(InputError, match="such as gnn-traffic"):
        train_agent(tmp_path, **options, start_from="gnn")
    train_agent(tmp_path, **options, start_from="gnn-traffic")
    assert len(json.loads((tmp_path / "agent.json").read_text())["commands"]) == 2


def test_the_command_validates_on_the_on_time_share_beside_demm_and_lookahead(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = f"train --env {ID} --set n_users=6 --set n_intervals=3 --cells 2 --self-imitation-steps 6"
    with pytest.raises(SystemExit, match="0"):
        main([*shlex.split(words), "--validation-episodes", "1"])
    assert re.search(r"On time .*\n +steps +% .*\n +DEMM .*\n +lookahead ", capsys.readouterr().out)
    with (tmp_path / "runs" / "gnn" / "progress.csv").open() as file:
        last = list(csv.DictReader(file))[-1]
    assert all(0 < float(last[f"{who}on_time_share"]) <= 1 for who in ("", "demm_", "lookahead_"))
    card = json.loads((tmp_path / "runs" / "gnn" / "agent.json").read_text())
    assert (card["format"], card["parameters"]["n_ages"], card["discount"]) == ("mpd2d-agent/3", 3, 0.95)


@pytest.mark.parametrize("policy", ["shared", "mlp"])
def test_the_other_policies_see_backlogs_and_refuse_a_cell_without_them(tmp_path, policy):
    threads, rng = torch.get_num_threads(), np.random.default_rng(0)
    agent = train_agent(tmp_path, **TINY, policy=policy, steps=20)
    assert torch.get_num_threads() == threads
    problem = cell(**TINY_CELL).problem()
    assert problem.violations(decide(agent, problem, rng).allocation) == []
    with pytest.raises(InputError, match="traffic"):
        agent(cell(**TINY_CELL, traffic="saturated").problem(), rng)
