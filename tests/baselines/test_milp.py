import collections
import functools
import itertools
import os
import signal
import subprocess
import sys
import threading
import time

import gymnasium as gym
import mip
import numpy as np
import psutil
import pytest

from benchmarks.plain_milp import solve_plain
from mpd2d_baselines import CpSat, Milp, Search, cpu_seconds, decode, make_baseline
from mpd2d_baselines.exact import backends, interference, proof
from mpd2d_baselines.exact.backends import _CBC_FOR_PROOFS
from mpd2d_baselines.exact.solvers import MipModel
from mpd2d_env import Problem
from tests.reference.cells import CASE_NAMES, case, random_snapshot, with_sites
from tests.reference.model import Model
from tests.reference.optima import appendix_b, brute_force
from tests.reference.proofs import proved_optimum

optimum = functools.partial(proved_optimum, Milp)


@pytest.mark.parametrize("name", CASE_NAMES)
@pytest.mark.slow
def test_every_scheme_reaches_the_reference_optimum_in_silence(name, capfd):
    snapshot, expected = case(name)
    problem = Problem.from_snapshot(snapshot)
    for solver, (scheme, z) in itertools.product((Milp, CpSat), expected["optimum"].items()):
        assert proved_optimum(solver, problem, scheme) == pytest.approx(z, rel=1e-6)
    assert optimum(problem, solver="highs", warm_start=False) == pytest.approx(
        expected["optimum"]["mpd2d"], rel=1e-6
    )
    assert [
        line for text in capfd.readouterr() for line in text.splitlines() if "compiling" not in line
    ] == []


@pytest.mark.parametrize("seed", [*range(6), *with_sites(6)])
@pytest.mark.slow
def test_it_equals_brute_force_on_tiny_cells(seed):
    snapshot = random_snapshot(seed, n_users=2 + seed % 3, most_pairs=2)
    problem = Problem.from_snapshot(snapshot)
    for solver, (scheme, z) in itertools.product((Milp, CpSat), brute_force(Model(snapshot)).items()):
        found = proved_optimum(solver, problem, scheme, warm_start=seed % 2 == 0)
        assert found == pytest.approx(z, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("seed", [*range(100, 106), *with_sites(4)])
@pytest.mark.slow
def test_it_equals_the_papers_product_linearisation_on_small_cells(seed):
    snapshot = random_snapshot(seed, n_users=6 + seed % 4, most_pairs=7)
    z = optimum(Problem.from_snapshot(snapshot), warm_start=seed % 2 == 0)
    assert z == pytest.approx(appendix_b(Model(snapshot)), rel=1e-6)


@pytest.mark.parametrize("name", ["crowd-60", "low-threshold-40"])
def test_the_benchmarks_plain_form_has_the_same_optimum(name):
    snapshot, expected = case(name)
    problem = Problem.from_snapshot(snapshot)
    assert problem.objective(solve_plain(problem).allocation) == pytest.approx(expected["optimum"]["mpd2d"])


def test_interference_that_the_first_rows_leave_out_is_added_when_it_matters(monkeypatch):
    snapshot, expected = case("dense-150")
    monkeypatch.setattr(interference, "AUDIBLE", 1.0)
    z = optimum(Problem.from_snapshot(snapshot), "overlay", solver="highs")
    assert z == pytest.approx(expected["optimum"]["overlay"])


def test_a_cbc_that_lacks_a_setting_still_proves_the_optimum(monkeypatch):
    snapshot, expected = case("wide-cell-30")
    monkeypatch.setitem(_CBC_FOR_PROOFS, "noSuchSetting", "on")
    assert optimum(Problem.from_snapshot(snapshot)) == pytest.approx(expected["optimum"]["mpd2d"])


@pytest.mark.parametrize("solver", ["cbc", "highs"])
@pytest.mark.parametrize("time_limit_s", [1e-6, 0.7])
@pytest.mark.slow
def test_a_solve_that_is_cut_short_says_so_and_keeps_a_true_bound(solver, time_limit_s):
    env = gym.make("MPD2D-Crowd-v0", cell_radius_m=110).unwrapped
    env.reset(seed=0)
    problem, rng = env.problem(), np.random.default_rng(0)
    decision = Milp(time_limit_s=time_limit_s, solver=solver, warm_start=False)(problem, rng)
    assert decision.status == "time_limit"
    assert problem.violations(decision.allocation) == []
    assert problem.objective(Search()(problem, rng).allocation) < decision.bound < np.inf


def test_a_problem_past_the_size_limit_keeps_its_warm_start(monkeypatch):
    snapshot, expected = case("crowd-60")
    monkeypatch.setattr(proof, "MOST_LINKS_ON_AIR", 10)
    problem = Problem.from_snapshot(snapshot)
    decision = Milp()(problem, np.random.default_rng(0))
    assert decision.status == "too_large"
    assert 0.95 * expected["optimum"]["mpd2d"] < problem.objective(decision.allocation) < decision.bound


@pytest.mark.parametrize("solver", ["cbc", "highs"])
def test_a_legacy_allocation_worth_almost_nothing_does_not_upset_the_scale(solver):
    snapshot = {
        "format": "mpd2d-snapshot/1",
        "config": {"energy_cost_bit_per_j": 1e-12},
        "positions": [[9e4, 0], [90005, 0], [9e4, 6]],
        "neighbours": [[1, 2], [1, 3], [2, 3]],
        "flows": [[0, 1], [0, 2], [0, 3], [1, 2], [3, 1]],
    }
    z = optimum(Problem.from_snapshot(snapshot), solver=solver, warm_start=False)
    assert z == pytest.approx(appendix_b(Model(snapshot)))


def test_it_proves_the_optimum_when_energy_costs_dominate():
    env = gym.make("MPD2D-v0", n_users=80, energy_cost_bit_per_j=1e8).unwrapped
    env.reset(seed=0)
    assert optimum(env.problem()) == pytest.approx(optimum(env.problem(), solver="highs"))


def test_no_three_links_of_a_cut_can_be_active_together(monkeypatch):
    problem, cuts = Problem.from_snapshot(case("dense-150")[0]), []
    add_row = interference.Interference._at_most

    def spy(self, links, coefficients, limit):
        if limit == 2 and (coefficients == 1).all():
            cuts.append(self._on_air[links])
        add_row(self, links, coefficients, limit)

    monkeypatch.setattr(interference.Interference, "_at_most", spy)
    optimum(problem)
    assert cuts
    for triple in itertools.chain(*(itertools.combinations(cut, 3) for cut in cuts)):
        scores = np.isin(np.arange(len(problem.candidates)), triple) - 0.5
        assert not decode(problem, scores)[list(triple)].all()


def test_it_needs_no_standard_output(monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    snapshot, expected = case("paper-40")
    assert optimum(Problem.from_snapshot(snapshot)) == pytest.approx(expected["optimum"]["mpd2d"])


def test_highs_is_undisturbed_by_the_users_own_models():
    own = mip.Model(solver_name="HIGHS")
    own.verbose, own.threads = 0, 2
    own.objective = mip.maximize(own.add_var(var_type=mip.BINARY))
    snapshot, expected = case("paper-40")
    for _ in range(2):
        assert own.optimize().name == "OPTIMAL"
        z = optimum(Problem.from_snapshot(snapshot), solver="highs")
        assert z == pytest.approx(expected["optimum"]["mpd2d"])


RELAXING = """
import numpy as np
from mpd2d_baselines.exact.solvers import MipModel

rng = np.random.default_rng(0)
model = MipModel("HIGHS", (-rng.random(200)).tolist(), [True] * 200, 0.0, {})
for _ in range(3):
    rows = [(dict(enumerate(rng.random(200).tolist())), 20.0, False) for _ in range(50)]
    assert model.optimize(rows, 1000.0, None)[0] == "OPTIMAL"
model._earlier_s += 5000  # as if those runs had been long
assert model.optimize([], 1000.0, None)[0] == "OPTIMAL"
print(model._model.solver.get_max_seconds())
"""


@pytest.mark.slow
def test_highs_gets_the_time_of_its_earlier_relaxations_on_top_of_what_is_left():
    limit_s = subprocess.run([sys.executable, "-c", RELAXING], capture_output=True).stdout.split()[-1]
    assert float(limit_s) == pytest.approx(6000, abs=100)


def solver_processes():
    return {process.pid for process in backends._idle[MipModel, os.getpid()]}


def test_a_solvers_process_is_kept_until_it_is_worn_or_killed(monkeypatch):
    problem = Problem.from_snapshot(case("paper-40")[0])
    z, first = optimum(problem), solver_processes()
    assert (optimum(problem), solver_processes()) == (z, first)
    for pid in first:
        psutil.Process(pid).kill()
    monkeypatch.setattr(backends, "MOST_USES", 1)
    started = cpu_seconds() - time.process_time()
    assert optimum(problem) == z
    assert solver_processes() < first
    assert cpu_seconds() - time.process_time() > started


@pytest.mark.parametrize("name", ["milp", "milp:solver=highs", "cpsat"])
@pytest.mark.slow
def test_ctrl_c_ends_a_solve_that_would_take_hours(name, monkeypatch):
    env, run, pids = gym.make("MPD2D-Crowd-v0", cell_radius_m=110).unwrapped, backends.Backend._run, []
    env.reset(seed=0)

    def run_and_be_interrupted(self, method, *arguments):
        if method != "relax" and not pids:
            pids.append(self._process.pid)
            threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
        return run(self, method, *arguments)

    monkeypatch.setattr(interference.Interference, "cut_off", lambda *_: False)
    monkeypatch.setattr(backends.Backend, "_run", run_and_be_interrupted)
    with pytest.raises(KeyboardInterrupt):
        make_baseline(f"{name}:warm_start=false")(env.problem(), np.random.default_rng(0))
    assert not psutil.pid_exists(pids[0])


@pytest.mark.parametrize(("solver", "library"), [(Milp, "mip"), (CpSat, "ortools")])
@pytest.mark.slow
def test_a_solver_that_cannot_start_shows_why(solver, library, tmp_path, monkeypatch):
    (tmp_path / f"{library}.py").write_text("raise OSError('libcoin.so is missing')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(backends, "_idle", collections.defaultdict(list))
    with pytest.raises(RuntimeError, match=r"cannot start: OSError: libcoin\.so is missing"):
        solver()(Problem.from_snapshot(case("paper-40")[0]), np.random.default_rng(0))


@pytest.mark.parametrize(("solver", "other"), [(Milp, "ortools"), (CpSat, "mip")])
@pytest.mark.slow
def test_a_solvers_process_is_silent_and_imports_neither_us_nor_the_other_solver(
    solver, other, monkeypatch, capfd
):
    monkeypatch.setattr(backends, "_idle", collections.defaultdict(list))
    proved_optimum(solver, Problem.from_snapshot(case("paper-40")[0]), warm_start=False)
    with backends.solver_process(solver._model) as process:
        modules = process.call(eval, "list(__import__('sys').modules)")
    assert not [name for name in modules if name.startswith(("mpd2d", other))]
    assert [
        line for text in capfd.readouterr() for line in text.splitlines() if "compiling" not in line
    ] == []
