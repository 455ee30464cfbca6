"""One plan's part of the optimum: find its best allocation, or prove that it cannot beat a given one."""

from collections.abc import Callable

from mpd2d_baselines.kernels.presolve import upper_bound
from mpd2d_baselines.milp.backend import RELATIVE_GAP, Backend
from mpd2d_baselines.milp.formulation import Formulation
from mpd2d_baselines.milp.interference import Interference, links_on_air
from mpd2d_baselines.plans import Plan
from mpd2d_env import Problem
from mpd2d_env.arrays import Allocation
from mpd2d_env.schemes import scheme_named

MOST_LINKS_ON_AIR = 6_000  # the conflict graph is a table of these against these
_CUT_ROUNDS = 15


class Proof:
    def __init__(self, problem: Problem, scheme: str, plan: Plan, deadline: float) -> None:
        self._problem, self._scheme, self._plan, self._deadline = problem, scheme, plan, deadline
        self._backend: Backend | None = None
        self.bound = upper_bound(problem.tables(), *plan)  # on the plan's z
        self.too_large = False

    def is_settled_by(self, z: float) -> bool:
        return self.bound <= z + RELATIVE_GAP * abs(z)

    def relax(self, z: float, backend_for: Callable[[Formulation], Backend]) -> None:
        """Unless a known `z` settles the plan, write its program and take the bound of its relaxation."""
        if self.is_settled_by(z):
            return
        on_air = links_on_air(self._problem, self._plan.allowed)
        self.too_large = len(on_air) > MOST_LINKS_ON_AIR
        if self.too_large:
            return
        self._formulation = Formulation(self._problem, self._plan, scheme_named(self._scheme).one_radio)
        if not self._formulation.variables:  # the legacy allocation is all there is
            self.bound = z
            return
        try:
            self._interference = Interference(self._formulation, on_air, self._deadline)
        except TimeoutError:
            return
        self._backend, program = backend_for(self._formulation), self._formulation.program
        for _ in range(_CUT_ROUNDS):
            relaxed = self._backend.relax(self._deadline)
            if relaxed is None:
                break
            self.bound = min(self.bound, program.constant + float(relaxed @ program.gains))
            if self.is_settled_by(z) or not self._interference.cut_off(relaxed):
                break

    def branch(self, best: Allocation) -> Allocation:
        """The better of `best` and what the solver finds in time."""
        problem = self._problem
        while self._backend and not self.is_settled_by(problem.objective(best)):
            hint = {variable: bool(best[link]) for link, variable in self._formulation.variables.items()}
            values, proved, bound = self._backend.solve(problem.objective(best), hint, self._deadline)
            self.bound = min(self.bound, bound)
            found = best if values is None else self._formulation.allocation(values)
            if not self._interference.tighten(found):
                if broken := problem.violations(found, self._scheme):
                    raise RuntimeError(f"the solver returned an allocation that breaks {', '.join(broken)}")
                best = max(best, found, key=problem.objective)
                self.bound = problem.objective(best) if proved else self.bound
            if not proved:
                break
        return best
