"""`cpsat` beside `milp` in one process. test_milp.py holds both to the reference optima and brute force."""

import functools

import gymnasium as gym
import numpy as np
import pytest

from mpd2d_baselines import CpSat, Milp, Search, make_baseline
from mpd2d_baselines.decoder.plans import plans_for, viable
from mpd2d_baselines.exact import agent, backends, interference, proof
from mpd2d_baselines.exact.backends import CpSatBackend, solver_process
from mpd2d_baselines.exact.program import Formulation, Program
from mpd2d_baselines.exact.proof import scout
from mpd2d_baselines.exact.solvers import OrToolsModel, whole_row
from mpd2d_env import Problem
from tests.reference.cells import case, random_snapshot, with_sites
from tests.reference.proofs import proved_optimum

pytestmark = pytest.mark.slow

optimum = functools.partial(proved_optimum, CpSat)


def first_of(env_id, **parameters):
    env = gym.make(env_id, **parameters).unwrapped
    env.reset(seed=0)
    return env.problem()


@pytest.mark.parametrize("seed", [*range(200, 220), *with_sites(10)])
def test_it_equals_milp_on_unusual_cells(seed):
    problem = Problem.from_snapshot(random_snapshot(seed, n_users=10 + seed % 7, most_pairs=16))
    z = proved_optimum(Milp, problem)
    assert optimum(problem, warm_start=seed % 2 == 0) == pytest.approx(z, rel=1e-6)


def test_it_proves_the_optimum_when_energy_costs_dominate():
    problem = first_of("MPD2D-v0", n_users=80, energy_cost_bit_per_j=1e8)
    assert optimum(problem, time_limit_s=60) == pytest.approx(proved_optimum(Milp, problem))


@pytest.fixture
def scouted(monkeypatch):
    """Every state counts as hard, and is scouted for as long as that helps. Lists the scouts' reports."""
    reports = []
    monkeypatch.setattr(interference.Interference, "cut_off", lambda *_: False)
    monkeypatch.setattr(backends, "_BRIEF", 0)
    monkeypatch.setattr(agent, "_RESTARTS_TIMES_USERS", 0)
    monkeypatch.setattr(proof, "_WINDOWS", [10])
    monkeypatch.setattr(proof, "_NEAR", 0)
    monkeypatch.setattr(proof, "scout", lambda *given: reports.append(scout(*given)) or reports[-1])
    return reports


@pytest.mark.parametrize("scheme", ["mpd2d", "overlay"])
def test_the_way_of_hard_states_leads_to_the_same_optimum_under_a_true_bound(scheme, scouted):
    snapshot, expected = case("crowd-60")
    z = optimum(Problem.from_snapshot(snapshot), scheme, warm_start=False)
    assert z == pytest.approx(expected["optimum"][scheme], rel=1e-6)
    bound, decisive = scouted[0]
    assert decisive
    assert z * (1 - 1e-7) <= bound < 1.02 * z


def test_fixed_variables_are_free_again_in_the_next_relaxation():
    program = Program()
    program.at_most({program.variable(2.0, binary=True): 1, program.variable(1.0, binary=True): 1}, 1)
    with solver_process(OrToolsModel) as solver:
        backend = CpSatBackend(solver, program, 1.0, False)
        assert backend.relax_with({0: False}, np.inf).tolist() == [0, 1]
        assert backend.relax_with({0: True, 1: True}, np.inf) is None
        with pytest.raises(TimeoutError):
            backend.relax_with({1: True}, 0)
        assert backend.relax(np.inf).tolist() == [1, 0]


@pytest.mark.parametrize("seed", [*range(200, 210), *with_sites(4)])
def test_the_hint_is_a_whole_solution_with_the_allocations_z(seed):
    problem = Problem.from_snapshot(random_snapshot(seed, n_users=14, most_pairs=16))
    allocation, p = Search("wifi")(problem, np.random.default_rng(0)).allocation, problem.tables()
    formulation = Formulation(problem, plans_for(p, "mpd2d", viable(p))[-1], one_radio=False)
    values, program = np.array(formulation.solution(allocation)), formulation.program
    assert program.constant + values @ program.gains == pytest.approx(problem.objective(allocation))
    for terms, limit, exact in program.rows:
        total = values[list(terms)] @ list(terms.values())
        assert total == limit if exact else total <= limit


def test_a_rounded_row_admits_whatever_the_real_one_does():
    rng = np.random.default_rng(0)
    for _ in range(200):
        coefficients, chosen = rng.uniform(-0.1, 1, 30), rng.random(30) < 0.5
        whole, limit = whole_row(coefficients.tolist(), float(coefficients @ chosen))
        assert limit - 32 <= whole @ chosen <= limit


def test_the_bound_of_rounded_gains_is_no_lower_than_the_real_optimum():
    program = Program()
    for gain in np.random.default_rng(0).lognormal(0, 3, 50):
        program.variable(float(gain), binary=True)
    best = sum(program.gains)
    with solver_process(OrToolsModel) as solver:
        solution = CpSatBackend(solver, program, best, False).solve(0, [False] * 50, np.inf)
    assert solution.proved
    assert best <= solution.bound <= best * (1 + 1e-7)


def test_an_answer_that_only_the_relaxation_admits_is_cut_off(monkeypatch):
    snapshot, expected = case("crowd-60")
    tighten, cut_off = interference.Interference.tighten, []
    monkeypatch.setattr(interference, "AUDIBLE", 1.0)
    monkeypatch.setattr(interference.Interference, "cut_off", lambda *_: False)
    monkeypatch.setattr(
        interference.Interference, "tighten", lambda *given: cut_off.append(tighten(*given)) or cut_off[-1]
    )
    assert optimum(Problem.from_snapshot(snapshot)) == pytest.approx(expected["optimum"]["mpd2d"])
    assert any(cut_off)


@pytest.mark.parametrize("time_limit_s", [1e-6, 0.7])
def test_a_solve_that_is_cut_short_says_so_and_keeps_a_true_bound(time_limit_s):
    problem, rng = first_of("MPD2D-Crowd-v0", cell_radius_m=110), np.random.default_rng(0)
    decision = make_baseline("cpsat:warm_start=false", time_limit_s)(problem, rng)
    assert decision.status == "time_limit"
    assert problem.violations(decision.allocation) == []
    assert problem.objective(Search()(problem, rng).allocation) < decision.bound < np.inf


@pytest.mark.parametrize("whole", [False, True])
def test_no_row_adds_up_to_more_than_the_32_bits_of_or_tools_presolve(whole):
    rng = np.random.default_rng(0)
    coefficients = (1e7 * rng.uniform(-1, 1, 2000)).round() if whole else rng.uniform(-1, 1, 2000)
    chosen = rng.random(2000) < 0.5
    rounded, limit = whole_row(coefficients.tolist(), float(coefficients @ chosen))
    assert 2**29 < np.abs(rounded).sum() < 2**31
    assert limit - 2000 <= rounded @ chosen <= limit
