"""The guide, `gnn-city`, and the note of a shipped network on a kind of cell that it has not met."""

import itertools
import json
import shlex
import warnings

import gymnasium as gym
import numpy as np
import pytest

from mpd2d_agents import load_trained
from mpd2d_agents.shipped import MET, WEIGHTS, kinds_of
from mpd2d_baselines import decide, make_baseline
from mpd2d_baselines.planners import refining
from mpd2d_baselines.planners.lookahead import goal_of
from mpd2d_baselines.planners.refining import value_of
from mpd2d_env import InputError, InputWarning, Problem
from mpd2d_env.tasks import config_for
from mpd2d_experiments.cli.options import parse_value
from mpd2d_experiments.evaluation.agent_specs import specs_of
from tests.reference.cells import random_city_snapshot


def problem_of(env_id, **parameters):
    env = gym.make(env_id, **parameters).unwrapped
    env.reset(seed=0)
    return env.problem()


def carried(agent, steps):
    env, rng = gym.make("MPD2D-City-v0").unwrapped, np.random.default_rng(0)
    env.reset(seed=0)
    return sum(
        env.step(env.action_for(decide(agent, env.problem(), rng).allocation))[1] for _ in range(steps)
    )


def test_the_network_alone_carries_more_than_max_weight():
    assert carried(load_trained("gnn-city:moves=0"), 20) > 1.01 * carried(make_baseline("maxweight"), 20)


@pytest.mark.filterwarnings("ignore:gnn-city was not trained")
def test_its_answers_need_no_repair_in_unusual_cells():
    agent = load_trained("gnn-city")
    for seed in (seed for seed in range(10_000, 10_018) if seed % 3):
        problem = Problem.from_snapshot(random_city_snapshot(seed, 1 + seed % 12))
        assert decide(agent, problem, np.random.default_rng(seed)).repairs == 0


def test_wrong_options_are_named():
    for option, message in (
        ("corrects=false", "unknown option 'corrects'"),
        ("moves=-1", "moves: should be"),
    ):
        with pytest.raises(InputError, match=message):
            load_trained(f"gnn-city:{option}")


def test_distant_moves_side_by_side_gain_nearly_as_much_as_one_after_the_other(monkeypatch):
    problem = problem_of("MPD2D-City-v0", n_sites=19, n_users=380)

    def value(name):
        decision = decide(load_trained(name), problem, np.random.default_rng(0))
        assert decision.repairs == 0
        return value_of(problem.tables(), goal_of(problem), decision.allocation)

    start, abreast = value("gnn-city:moves=0"), value("gnn-city")
    monkeypatch.setattr(refining, "SITES_PER_MOVE", 19)
    assert abreast - start > 0.85 * (value("gnn-city") - start) > 0


@pytest.mark.parametrize("name", MET)
def test_the_kinds_that_a_network_has_met_are_those_of_its_commands(name):
    kinds = set()
    for words in map(shlex.split, json.loads((WEIGHTS / f"{name}.json").read_text())["commands"]):
        env_id = words[words.index("--env") + 1]
        given = [(flag, text) for flag, text in itertools.pairwise(words) if flag in ("--set", "--mix")]
        for text in ["", *(text for _, text in given)]:
            changes = {
                key: parse_value(value)
                for key, value in (each.split("=") for each in text.split(",") if each)
            }
            kinds |= set(kinds_of(config_for(env_id, changes | {"allow_unusual": True})))
    assert kinds == MET[name]


def test_a_shipped_network_notes_a_kind_of_cell_that_it_has_not_met():
    city, rng = problem_of("MPD2D-City-v0", n_users=6), np.random.default_rng(0)
    note = "gnn-traffic was not trained on cells with several sites, or .*; gnn-city was"
    with pytest.warns(InputWarning, match=note):
        load_trained("gnn-traffic:samples=1")(city, rng)
    with pytest.warns(InputWarning, match=note):  # The commands ask this, since their workers load a copy.
        specs_of("gnn-traffic:samples=1", False)[0].note(city.config)
    with warnings.catch_warnings(action="error"):
        load_trained("gnn-city")(city, rng)
        load_trained("gnn-traffic:samples=1")(problem_of("MPD2D-Traffic-v0", n_users=6), rng)
