import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch

from mpd2d_agents import load_trained
from mpd2d_agents.networks.graph import MOST_EDGES, Edges, graph_of, side_by_side
from mpd2d_agents.networks.scorer import _SumAlongEdges
from mpd2d_baselines import Demm, Greedy, Search, decide
from mpd2d_env import InputError, Problem

pytestmark = pytest.mark.slow

CASES = Path(__file__).parents[1] / "cases"


def later_problem(env_id="MPD2D-v0", seed=0, intervals=5, **parameters):
    env = gym.make(env_id, allow_unusual=True, **parameters).unwrapped
    env.reset(seed=seed)
    for _ in range(intervals):
        env.step(env.action_for(Greedy()(env.problem(), env.np_random).allocation))
    return env.problem()


def allocation(agent, problem):
    return decide(agent, problem, np.random.default_rng(0)).allocation


@pytest.fixture(scope="module")
def gnn():
    return load_trained("gnn")


@pytest.fixture(scope="module")
def one_pass():
    return load_trained("gnn:samples=1")


@pytest.fixture(scope="module")
def dense():
    return [later_problem("MPD2D-Dense-v0", seed, 5 + 6 * seed) for seed in range(5)]


def test_relabelling_users_relabels_the_decision(one_pass, dense):
    snapshot = dense[1].snapshot()
    new = np.r_[0, 1 + np.random.default_rng(0).permutation(150)]
    old = np.argsort(new)
    relabelled = snapshot | {
        key: new[snapshot[key]].tolist() for key in ("neighbours", "flows", "wifi_was_on")
    }
    relabelled |= {key: [snapshot[key][node] for node in old] for key in ("satisfaction", "age")}
    relabelled["positions"] = [snapshot["positions"][node - 1] for node in old[1:]]
    before, after = (
        problem.links(allocation(one_pass, problem))
        for problem in map(Problem.from_snapshot, (snapshot, relabelled))
    )
    assert {"overlay", "outband"} <= {mode for _, _, mode in before}
    assert sorted([new[tx], new[rx], mode] for tx, rx, mode in before) == after


@pytest.mark.parametrize(
    "parameters",
    [
        {"env_id": "MPD2D-Churn-v0"},
        {"env_id": "MPD2D-Crowd-v0"},
        {"shadowing_db": 8},
        {"sites": [[0, 0], [0, 0], [200, 0]], "channel": "umi"},
        {"n_users": 1},
        {"d2d_range_m": 0},
        {"downlink_share": 0, "uplink_share": 0, "d2d_flows": "none"},
        {"initial_users": 0},
        {"overlay_portion": 0, "uplink_share": 0},
        {"d2d_power_dbm": -300, "energy_cost_bit_per_j": 1e15},
    ],
    ids=str,
)
def test_every_decision_is_feasible_as_it_is(gnn, parameters):
    problem = later_problem(**parameters)
    assert not problem.violations(gnn(problem, np.random.default_rng(0)).allocation)


def test_a_crowd_on_one_spot_keeps_a_bounded_number_of_edges(gnn):
    problem = later_problem(intervals=1, n_users=200, cell_radius_m=1)
    graph = graph_of(problem)
    assert len(graph.hops) > 4 * MOST_EDGES
    assert 0 < len(graph.among_hops.weights) <= 2 * MOST_EDGES * len(graph.hops)
    assert not problem.violations(gnn(problem, np.random.default_rng(0)).allocation)


def test_one_pass_beats_greedy_on_dense_cells_and_samples_add_to_it(gnn, one_pass, dense):
    z = np.array([[p.objective(allocation(agent, p)) for p in dense] for agent in (Greedy(), one_pass, gnn)])
    assert (z[1] > z[0]).all()
    assert (z[1] / z[0]).mean() > 1.05
    assert (z[2] >= z[1]).all()
    assert (z[2] > z[1]).any()


def test_the_shipped_weights_come_close_to_a_proved_optimum(gnn):
    problem = Problem.from_snapshot(CASES / "dense-150.json")
    optimum = json.loads((CASES / "dense-150.expected.json").read_text())["optimum"]["mpd2d"]
    assert problem.objective(allocation(gnn, problem)) > 0.98 * optimum


def test_ten_times_the_users_need_no_more_edges_per_hop_and_still_beat_greedy(one_pass):
    small = graph_of(later_problem("MPD2D-Dense-v0"))
    problem = later_problem(n_users=1500, cell_radius_m=175 * 10**0.5)
    large = graph_of(problem)
    assert len(large.among_hops.weights) / len(large.hops) < 1.5 * len(small.among_hops.weights) / len(
        small.hops
    )
    assert problem.objective(allocation(one_pass, problem)) > problem.objective(allocation(Greedy(), problem))


def test_the_weights_for_delivered_beat_the_planners_at_it(dense):
    agents = (load_trained("gnn-delivered"), Search(moves=3000), Demm(), Demm("cellular"))
    for problem in dense:
        ours, *others = (problem.score(allocation(agent, problem)).rewards["delivered"] for agent in agents)
        assert ours > max(others)


def test_graphs_side_by_side_get_the_scores_that_they_get_alone(gnn):
    graphs = [graph_of(later_problem(n_users=n_users, cell_radius_m=60)) for n_users in (20, 1, 30)]
    alone = np.concatenate([gnn.scores(graph) for graph in graphs])
    np.testing.assert_allclose(gnn.scores(side_by_side(graphs)), alone, atol=1e-3)


def test_summing_along_edges_has_the_value_and_gradient_of_a_matrix_product():
    rng = np.random.default_rng(0)
    edges = Edges(rng.integers((3, 5), size=(20, 2)).astype(np.int32), rng.random(20, np.float32))
    matrix = np.zeros((3, 5), np.float32)
    np.add.at(matrix, tuple(edges.ends.T), edges.weights)
    said = torch.rand(5, 16, requires_grad=True)
    ours, plain = (
        _SumAlongEdges.apply(said, edges, 3, 16),
        _SumAlongEdges.SILENCE + torch.from_numpy(matrix) @ said,
    )
    torch.testing.assert_close(ours, plain)
    torch.testing.assert_close(*(torch.autograd.grad(heard.square().sum(), said) for heard in (ours, plain)))


def test_parts_and_passes_are_options_for_z_alone():
    assert (load_trained("gnn:by_parts=false").passes, load_trained("gnn:by_parts=true:passes=3").passes) == (
        1,
        3,
    )
    with pytest.raises(InputError, match="needs by_parts=true"):
        load_trained("gnn:by_parts=false:passes=2")
    with pytest.raises(InputError, match="this agent is for the reward delivered"):
        load_trained("gnn-delivered:by_parts=true")
