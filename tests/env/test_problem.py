import math

import numpy as np
import pytest

from examples import own_kernel
from mpd2d_env import InputError, Problem
from tests.reference.cells import CASE_NAMES, as_set, case, random_snapshot, with_sites
from tests.reference.model import SCHEME_MODES, Model, jain, no_collision_share


def close(value):
    return pytest.approx(value, rel=1e-9, abs=1e-9, nan_ok=True)


def requests(problem, seed):
    rng = np.random.default_rng(seed)
    return [rng.random(len(problem.candidates)) < density for density in (0.1, 0.3, 0.6, 0.9)]


@pytest.mark.parametrize("name", CASE_NAMES)
def test_reference_allocations_score_as_expected(name):
    snapshot, expected = case(name)
    problem = Problem.from_snapshot(snapshot)
    for allocation in expected["allocations"].values():
        assert problem.violations(allocation["links"]) == allocation["violations"]
        if not allocation["violations"]:
            outcome = problem.score(allocation["links"])
            assert outcome.objective == close(allocation["objective"])
            assert outcome.utilities == close(allocation["utilities"])
            assert outcome.energy_j == close(allocation["energy_j"])
            assert list(outcome.planned_mbps.values()) == close(allocation["planned_mbps"])
            assert outcome.delivered_mbps == close(allocation["delivered_mbps"])
            for key in allocation.keys() & {"consumed_j", "relayed_mbps"}:
                assert getattr(outcome, key) == close(allocation[key])


def test_the_transcription_has_the_documented_collision_shares():
    assert [round(no_collision_share(k), 4) for k in (1, 2, 8)] == [1, 0.9448, 0.7982]


@pytest.mark.parametrize("seed", [*range(56), *with_sites(42)])
def test_kernels_equal_the_plain_transcription(seed):
    snapshot = random_snapshot(seed, n_users=1 + seed % 14)
    problem, model = Problem.from_snapshot(snapshot), Model(snapshot)
    assert as_set(problem.links(np.ones(len(problem.candidates), bool))) == set(model.candidates)
    assert as_set(problem.links(problem.legacy())) == model.legacy
    for request in requests(problem, seed):
        feasible = problem.repair(request)
        for allocation in (request, feasible):
            for scheme in SCHEME_MODES:
                expected = model.violations(as_set(problem.links(allocation)), scheme)
                assert problem.violations(allocation, scheme) == expected

        links, outcome = as_set(problem.links(feasible)), problem.score(feasible)
        planned = model.plan(links)
        after = model.satisfaction_after(planned.utilities)
        assert outcome.objective == problem.objective(feasible) == close(planned.objective)
        assert outcome.utilities == pytest.approx(planned.utilities, rel=1e-9, abs=1e-5)
        assert outcome.energy_j == close(planned.energy_j)
        assert list(outcome.planned_mbps.values()) == close(planned.planned_mbps)
        assert outcome.delivered_mbps * 1e6 * model.c.interval_s == close(model.delivered_bits(links))
        assert outcome.satisfaction == pytest.approx(after, rel=1e-9, abs=1e-5)
        assert outcome.rewards == close(model.rewards(links))
        assert outcome.jain == close(
            {
                "all": jain(after[1:]),
                "d2d": jain(after[u] for u in model.users if model.neighbours[u]),
                "rest": jain(after[u] for u in model.users if not model.neighbours[u]),
            }
        )
        assert outcome.geomean_satisfaction_bits == close(1e6 * math.exp(outcome.rewards["log"]))


@pytest.mark.parametrize("seed", [*range(100), *with_sites(50)])
def test_repair_only_drops_requested_links_and_restores_legacy_ones(seed):
    problem = Problem.from_snapshot(random_snapshot(seed, n_users=2 + seed % 30))
    for request in requests(problem, seed):
        repaired = problem.repair(request)
        assert problem.violations(repaired) == []
        assert not (repaired & ~request & ~problem.legacy()).any()
        assert (problem.repair(repaired) == repaired).all()


@pytest.mark.parametrize("name", CASE_NAMES)
def test_a_feasible_allocation_has_an_action_and_passes_the_repair_unchanged(name):
    snapshot, expected = case(name)
    problem = Problem.from_snapshot(snapshot | {"config": snapshot["config"] | {"max_neighbours": 12}})
    for allocation in expected["allocations"].values():
        if not allocation["violations"]:
            request = problem.requested_by(problem.action_for(allocation["links"]))
            assert problem.links(problem.repair(request)) == sorted(map(list, allocation["links"]))


def test_equal_weights_are_those_of_a_first_interval():
    snapshot, _ = case("cluster-8")
    fresh = {key: value for key, value in snapshot.items() if key != "satisfaction"}
    problem = Problem.from_snapshot(snapshot)
    assert problem.with_equal_weights().link_values() == close(Problem.from_snapshot(fresh).link_values())
    assert len(set(problem.weights)) == 9


@pytest.mark.parametrize(
    ("links", "message"),
    [
        ([[1, 2, "overlay"]], "no candidate link: no flow's path"),
        ([[0, 1, "overlay"]], "it can be cellular"),
        ([[1, 3, "wifi"]], "unknown mode 'wifi'"),
        ([[0, 1, "cellular"], [0, 1, "cellular"]], r"links\[1\].*listed twice"),
        ([[0, 1]], r"should be \[tx, rx, mode\]"),
        ([[0, True, "cellular"]], r"should be \[tx, rx, mode\]"),
        (None, "should be a list"),
        (np.ones(3, bool), "one per candidate"),
    ],
)
def test_bad_links_are_refused_by_cause(links, message):
    with pytest.raises(InputError, match=message):
        Problem.from_snapshot(case("pair-4")[0]).allocation(links)


def test_no_action_sends_twice_on_one_radio():
    with pytest.raises(InputError, match="user 3 sends twice"):
        Problem.from_snapshot(case("pair-4")[0]).action_for([[3, 0, "cellular"], [3, 1, "overlay"]])


def test_nothing_that_is_written_to_its_tables_changes_a_problem():
    problem = Problem.from_snapshot(case("paper-40")[0])
    before = problem.snapshot(), problem.objective(problem.legacy()), problem.tables().links.tobytes()
    for table in problem.tables():
        table.view(np.uint8)[:] = 0
    assert (
        problem.snapshot(),
        problem.objective(problem.legacy()),
        problem.tables().links.tobytes(),
    ) == before


def test_the_example_kernel_adds_wifi_links_that_are_feasible():
    problem = Problem.from_snapshot(case("paper-40")[0])
    allocation = own_kernel.agent(problem, None)
    assert problem.violations(allocation) == []
    assert problem.objective(allocation) > problem.objective(problem.legacy())
