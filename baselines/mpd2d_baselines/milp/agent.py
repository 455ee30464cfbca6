"""The exact agent."""

import math
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpd2d_baselines.agent import Decision
from mpd2d_baselines.heuristics import Dimm
from mpd2d_baselines.kernels.presolve import upper_bound, viable
from mpd2d_baselines.milp.backend import RELATIVE_GAP, SOLVERS, Backend
from mpd2d_baselines.milp.formulation import Formulation
from mpd2d_baselines.milp.interference import Interference, links_on_air
from mpd2d_baselines.plans import Plan, plans_for
from mpd2d_baselines.search import Search
from mpd2d_env import InputError, Problem
from mpd2d_env.errors import require, unknown
from mpd2d_env.model.tables import Allocation
from mpd2d_env.schemes import scheme_named

MOST_LINKS_ON_AIR = 6_000  # the conflict graph is a table of these against these


class _Result(NamedTuple):
    best: Allocation  # of all plans so far
    bound: float  # on this plan's z
    status: str


@dataclass(frozen=True)
class Milp:
    """The optimum of z under a scheme, by CBC or HiGHS.

    The status is `optimal` only when that is proved, to a relative 1e-7. After `time_limit_s` the best
    allocation so far comes back as `time_limit`, with the linear relaxation's bound: CBC's own bound can be
    false once it is interrupted. A `warm_start` comes from `search`, or under `fbd2d` from DIMM.
    Past 6,000 inband candidates it is returned as it is, as `too_large`.
    """

    scheme: str = "mpd2d"
    time_limit_s: float | None = None
    solver: str = "cbc"
    warm_start: bool = True

    def __post_init__(self) -> None:
        scheme_named(self.scheme)
        if self.solver not in SOLVERS:
            raise unknown("solver", self.solver, SOLVERS)
        if self.time_limit_s is not None and not self.time_limit_s > 0:
            raise InputError(f"time limit: should be a positive number of seconds, got {self.time_limit_s}")
        require("mip", "milp")
        if self.solver == "highs":
            require("highsbox", "milp")

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Decision:
        deadline = time.perf_counter() + (self.time_limit_s or math.inf)
        best, bound, status = self._start(problem, rng), -math.inf, "optimal"
        for plan in plans_for(problem, self.scheme, viable(problem._tables)):
            result = self._solve(problem, plan, best, deadline)
            best, bound = result.best, max(bound, result.bound)
            status = status if result.status == "optimal" else result.status
        return Decision(best, status, max(bound, problem.objective(best)))

    def _start(self, problem: Problem, rng: np.random.Generator) -> Allocation:
        if not self.warm_start:
            return problem.legacy()
        heuristic = Dimm if scheme_named(self.scheme).one_radio else Search
        return heuristic(self.scheme)(problem, rng).allocation

    def _solve(self, problem: Problem, plan: Plan, best: Allocation, deadline: float) -> _Result:
        """Find the plan's best allocation, or prove that it has none better than `best`."""
        z, bound = problem.objective(best), upper_bound(problem._tables, *plan)
        if bound <= z:
            return _Result(best, z, "optimal")
        on_air = links_on_air(problem, plan.allowed)
        if len(on_air) > MOST_LINKS_ON_AIR:
            return _Result(best, bound, "too_large")
        formulation = Formulation(problem, plan, scheme_named(self.scheme).one_radio)
        if not formulation.variables:
            return _Result(best, z, "optimal")
        try:
            interference = Interference(formulation, on_air, deadline)
        except TimeoutError:
            return _Result(best, bound, "time_limit")
        backend = Backend(formulation.program, self.solver, abs(z) or abs(bound), self.warm_start)
        bound = min(bound, backend.relaxation_bound(deadline))
        while bound > z + RELATIVE_GAP * abs(z):
            values, proved = backend.solve(z, deadline)
            found = best if values is None else formulation.allocation(values)
            if interference.tighten(found):
                if proved:
                    continue
            elif broken := problem.violations(found, self.scheme):
                raise RuntimeError(f"{self.solver} returned an allocation that breaks {', '.join(broken)}")
            else:
                best = max(best, found, key=problem.objective)
            if not proved:
                return _Result(best, bound, "time_limit")
            break
        return _Result(best, problem.objective(best), "optimal")
