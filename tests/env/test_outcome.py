"""The last interval's outcome, and the graph of conflicts and interference."""

import functools
import itertools
import math

import gymnasium as gym
import numpy as np
import pytest

from mpd2d_env import MODES, Config, InputError, Problem
from mpd2d_env import outcome as reporting
from mpd2d_env.model.tables import REPORT, record
from tests.reference.cells import as_set, random_snapshot
from tests.reference.model import Model


@pytest.mark.parametrize("env_id", ["MPD2D-v0", "MPD2D-Churn-v0"])
def test_the_environment_keeps_the_outcome_of_its_last_interval(env_id):
    env = gym.make(env_id, cell_radius_m=70, sinr_threshold_db=-5, uplink_share=0.1).unwrapped
    assert env.outcome is None
    env.reset(seed=0)
    env.action_space.seed(0)
    modes, kept = set(), []
    for _ in range(4):
        model, problem = Model(env.snapshot()), env.problem()
        info = env.step(
            env.action_space.sample(
                tuple(np.split(env.action_masks().view(np.int8), env.action_space.nvec.cumsum()[:-1]))
            )
        )[4]
        outcome, links = env.outcome, as_set(env.links)
        assert (outcome.info, outcome.flows.tolist()) == (info, problem.flows.tolist())
        assert problem.score(outcome.links).objective == outcome.objective
        for link, sinr_db in zip(map(tuple, outcome.links), outcome.sinr_db, strict=True):
            sinr = model.signal(link) / (model.noise + model.interference(link, links))
            assert sinr_db == pytest.approx(
                math.nan if link[2] == "outband" else 10 * math.log10(sinr), nan_ok=True
            )
            modes.add(link[2])
        for node, mbps in enumerate(outcome.user_delivered_mbps):
            own = [
                rate for flow, rate in zip(model.flows, outcome.delivered_mbps, strict=True) if node in flow
            ]
            assert mbps == pytest.approx(sum(own))
        kept.append((outcome, outcome.utilities.tolist()))
    assert modes == set(MODES)
    assert all(outcome.utilities.tolist() == then for outcome, then in kept)
    env.reset()
    assert (env.outcome, env.links) == (None, [])


@pytest.mark.parametrize("seed", range(12))
def test_the_graph_holds_the_constraints_pair_by_pair(seed):
    snapshot = random_snapshot(seed, 7)
    model, problem = Model(snapshot), Problem.from_snapshot(snapshot)
    links = [(tx, rx, MODES[mode]) for tx, rx, mode in problem.candidates.tolist()]
    conflicts, heard = {}, {}
    for (i, a), (j, b) in itertools.permutations(enumerate(links), 2):
        broken = model.violations({a, b})
        if "technology" in broken or "interference" in broken:
            conflicts[i, j] = ["technology" in broken, "interference" in broken]
        if model.hears(b, a) > 0:
            heard[i, j] = model.hears(b, a)

    graph = problem.graph(least_share=0)
    assert (
        dict(zip(map(tuple, graph.conflict_index.T), graph.conflict_attr.tolist(), strict=True)) == conflicts
    )
    edges = list(map(tuple, graph.interference_index.T))
    assert dict(zip(edges, graph.interference_w, strict=True)) == pytest.approx(heard, rel=1e-9, abs=0)
    loud = [(i, j) for i, j in edges if heard[i, j] >= 0.1 * model.tolerance(links[j])]
    assert list(map(tuple, problem.graph(0.1).interference_index.T)) == loud
    assert graph.x.shape == (len(links), 7)
    assert all(np.isfinite(features).all() for features in (graph.x, graph.interference_attr))


def test_a_cell_without_links_has_an_empty_graph_and_a_bad_share_is_refused():
    problem = Problem.from_snapshot(
        {"format": "mpd2d-snapshot/1", "positions": [[1, 1]], "neighbours": [], "flows": []}
    )
    assert problem.graph().interference_index.shape == problem.graph().conflict_index.shape == (2, 0)
    outcome = problem.score([])
    assert (outcome.sinr_db.tolist(), outcome.user_delivered_mbps.tolist()) == ([], [0, 0])
    with pytest.raises(InputError, match="least_share: should be"):
        problem.graph(-1)


@pytest.mark.parametrize(
    "cell", [{}, {"link_setup_s": 0.5}, {"n_sites": 2}, {"n_sites": 2, "traffic": "files"}]
)
@pytest.mark.parametrize("place", [0, 16, len(REPORT.names)])
def test_a_new_field_of_the_report_changes_no_key_or_value_of_info(cell, place, monkeypatch):
    fields = [(name, REPORT[name]) for name in REPORT.names]
    numbers = {name: number for number, name in enumerate(REPORT.names)}
    keys = reporting.info_keys(Config.of(**cell))
    fields.insert(place, ("newcomer", float))
    monkeypatch.setattr(reporting, "REPORT", longer := record(**dict(fields)))
    monkeypatch.setattr(reporting, "_picker", functools.cache(reporting._picker.__wrapped__))
    report = np.array([tuple(numbers.get(name, -1) for name in longer.names)], longer)
    info = reporting.info_of(report, reporting.info_keys(Config.of(**cell)))
    assert list(info.items()) == [(key, numbers[key]) for key in keys]
