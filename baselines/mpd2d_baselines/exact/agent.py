"""The agents `milp` and `cpsat`, which share the program and the proof, and differ in the solver."""

import importlib.util
import math
import time
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mpd2d_baselines.agent import Decision, check_time_limit
from mpd2d_baselines.decoder.plans import plans_for, viable
from mpd2d_baselines.exact.backends import (
    MIP_SOLVERS,
    Backend,
    CpSatBackend,
    MipBackend,
    SolverProcess,
    solver_process,
)
from mpd2d_baselines.exact.program import Formulation
from mpd2d_baselines.exact.proof import Proof
from mpd2d_baselines.exact.solvers import MipModel, OrToolsModel
from mpd2d_baselines.paper.heuristics import Dimm
from mpd2d_baselines.search import Search
from mpd2d_env import Problem
from mpd2d_env.arrays import Allocation
from mpd2d_env.errors import require_installed, unknown
from mpd2d_env.settings.presets import scheme_named

# These two apply to a state that `cpsat` does not prove in a brief attempt.
_LONG_S = 5.0  # under a shorter time limit it is better to go on with that attempt
_RESTARTS_TIMES_USERS = 3000  # divided by the number of users, it gives the number of further warm starts


class Exact:
    """The base of `Milp` and `CpSat`, which finds a warm start and then solves each band plan in turn."""

    _model: ClassVar[type]  # the kind of model that its solver process holds
    scheme: str
    time_limit_s: float | None
    warm_start: bool

    def __post_init__(self) -> None:
        scheme_named(self.scheme)
        check_time_limit(self.time_limit_s)

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Decision:
        """Return the best allocation found in time, with its status and a proved upper bound on z.

        `rng` seeds the warm start.
        """
        with solver_process(self._model) as process:
            return self._solve(problem, rng, process)

    def _backend(self, process: SolverProcess, formulation: Formulation, z: float) -> Backend:
        raise NotImplementedError

    def _try_harder(
        self, proof: Proof, best: Allocation, rng: np.random.Generator, process: SolverProcess
    ) -> Allocation:
        """Go on with a plan on which the solver has given up before the time limit."""
        return best

    def _solve(self, problem: Problem, rng: np.random.Generator, process: SolverProcess) -> Decision:
        deadline = time.perf_counter() + (self.time_limit_s or math.inf)
        best = self._start(problem, rng)
        p, z = problem.tables(), problem.objective(best)
        plans = plans_for(p, self.scheme, viable(p))
        proofs = [Proof(problem, self.scheme, plan, deadline) for plan in plans]
        for proof in proofs:  # every plan has its bound before one of them can use up the time
            proof.relax(z, lambda formulation: self._backend(process, formulation, z))
        for proof in sorted(proofs, key=lambda proof: -proof.bound):
            best = proof.branch(best)
            if proof.is_open(problem.objective(best)):
                best = self._try_harder(proof, best, rng, process)
        best_z = problem.objective(best)
        unsettled = [proof for proof in proofs if not proof.is_settled_by(best_z)]
        if not unsettled:
            return Decision(best, "optimal", best_z)
        status = "too_large" if any(proof.too_large for proof in unsettled) else "time_limit"
        return Decision(best, status, max(proof.bound for proof in unsettled))

    def _start(self, problem: Problem, rng: np.random.Generator) -> Allocation:
        if not self.warm_start:
            return problem.legacy()
        heuristic = Dimm if scheme_named(self.scheme).one_radio else Search
        return heuristic(self.scheme)(problem, rng).allocation


@dataclass(frozen=True)
class Milp(Exact):
    """Finds the optimum of z by mixed-integer linear programming, with CBC or HiGHS.

    The status is `optimal` only when that is proved, to a relative 1e-7. A problem with more than 6,000
    inband candidates is not solved, and the warm start is returned with the status `too_large`.

    Attributes:
        scheme: The scheme that limits the D2D modes.
        time_limit_s: The seconds after which the best allocation so far is returned, with the status
            `time_limit`, or None for no limit. The bound is then the best from before branching, because
            CBC's own bound can be false once it is interrupted.
        solver: Either `cbc` or `highs`.
        warm_start: Whether to start from the answer of `search`, or under `fbd2d` of DIMM. Otherwise the
            start is the legacy allocation.
    """

    _model: ClassVar[type] = MipModel
    scheme: str = "mpd2d"
    time_limit_s: float | None = None
    solver: str = "cbc"
    warm_start: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.solver not in MIP_SOLVERS:
            raise unknown("solver", self.solver, MIP_SOLVERS)
        require_installed("mip", "milp")
        if self.solver == "highs":
            require_installed("highsbox", "milp")

    def _backend(self, process: SolverProcess, formulation: Formulation, z: float) -> Backend:
        branches_plainly = self.warm_start and not formulation.has_costly_baselines
        return MipBackend(process, formulation.program, z, self.solver, branches_plainly)


@dataclass(frozen=True)
class CpSat(Exact):
    """Finds the same optimum as `Milp`, with the same statuses, by OR-Tools' CP-SAT on one core.

    CP-SAT needs whole numbers. The program is rounded so that it is a relaxation, and an answer that only the
    rounding lets through is cut off. A state that a brief attempt does not prove gets more warm starts,
    stronger cuts, and a small branch and cut that finds the links to decide first.

    Attributes:
        scheme: The scheme that limits the D2D modes.
        time_limit_s: The seconds after which the best allocation so far is returned, with the lowest bound
            proved so far, or None for no limit.
        warm_start: Whether to start from the answer of `search`, or under `fbd2d` of DIMM. Otherwise the
            start is the legacy allocation.
    """

    _model: ClassVar[type] = OrToolsModel
    scheme: str = "mpd2d"
    time_limit_s: float | None = None
    warm_start: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_installed("ortools", "cpsat")

    @property
    def _has_time(self) -> bool:
        return (self.time_limit_s or math.inf) >= _LONG_S

    def _backend(self, process: SolverProcess, formulation: Formulation, z: float) -> Backend:
        return CpSatBackend(process, formulation.program, z, formulation.has_costly_baselines, self._has_time)

    def _try_harder(
        self, proof: Proof, best: Allocation, rng: np.random.Generator, process: SolverProcess
    ) -> Allocation:
        if not self._has_time:
            return best
        problem = proof.problem
        for _ in range(_RESTARTS_TIMES_USERS // problem.n_users):  # many short searches beat one long one
            if proof.is_open(problem.objective(best)):
                best = max(best, self._start(problem, rng), key=problem.objective)
        z = problem.objective(best)
        proof.prepare(z, lambda plan: CpSatBackend(process, plan.program, z, plan.has_costly_baselines))
        return proof.branch(best)


def has_solver() -> bool:
    """Return whether either exact agent is installed."""
    return any(map(importlib.util.find_spec, ("ortools", "mip")))


def fastest_exact(time_limit_s: float | None = None) -> CpSat | Milp:
    """Return `cpsat` if it is installed, as it is the faster at every size, and otherwise `milp`."""
    return (CpSat if importlib.util.find_spec("ortools") else Milp)(time_limit_s=time_limit_s)
