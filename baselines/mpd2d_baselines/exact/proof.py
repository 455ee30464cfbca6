"""Finds the best allocation of one band plan, or shows that the plan cannot beat a given one."""

import heapq
import time
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpd2d_baselines.decoder.plans import BandPlan, upper_bound
from mpd2d_baselines.exact.backends import RELATIVE_GAP, Backend, CpSatBackend
from mpd2d_baselines.exact.interference import Interference, links_on_air
from mpd2d_baselines.exact.program import Formulation, Program
from mpd2d_env import Problem
from mpd2d_env.arrays import Allocation, Floats
from mpd2d_env.settings.presets import scheme_named

MOST_LINKS_ON_AIR = 6_000  # the conflict graph is a table of these against these
_CUT_ROUNDS = 15
_WINDOWS = range(10, 26)  # the number of links in a window, for each round of strong cuts
# Larger windows cost more, so branching is cheaper once the relative gap is below this times their size.
_GAP_PER_LINK = 0.002
_CUTTING_SHARE, _SCOUTING_SHARE = 0.3, 0.85  # each step may take this share of the time that is left
# The rest are for `scout`.
_MOST_SPLITS = 500
_NEAR = 0.015  # scouting stops at this relative gap, which CP-SAT closes sooner
_LEAST_STAKE = 0.001  # a split is worth its two linear programs if this share of z is at stake
_WINDOW = 14  # the number of links in a window, for the local cuts of a branch
_DECISIVE = 10  # the number of links that CP-SAT is told to decide first


class Proof:
    """The work on one band plan. `relax` and then `branch` lower its `bound` until the best z reaches it."""

    def __init__(self, problem: Problem, scheme: str, plan: BandPlan, deadline: float) -> None:
        self.problem, self._scheme, self._plan, self._deadline = problem, scheme, plan, deadline
        self._backend: Backend | None = None
        self.bound = upper_bound(problem.tables(), *plan)  # an upper bound on the plan's z
        self.too_large = False

    def is_settled_by(self, z: float) -> bool:
        """Return whether the plan is known to hold nothing better than `z`."""
        return self.bound <= z + RELATIVE_GAP * abs(z)

    def relax(self, z: float, backend_for: Callable[[Formulation], Backend]) -> None:
        """Unless a known `z` settles the plan, write its program and take the bound of its relaxation."""
        if self.is_settled_by(z):
            return
        on_air = links_on_air(self.problem, self._plan.allowed)
        self.too_large = len(on_air) > MOST_LINKS_ON_AIR
        if self.too_large:
            return
        self._formulation = Formulation(self.problem, self._plan, scheme_named(self._scheme).one_radio)
        if not self._formulation.variables:  # the legacy allocation is all there is
            self.bound = z
            return
        try:
            self._interference = Interference(self._formulation, on_air, self._deadline)
        except TimeoutError:
            return
        self._backend = backend_for(self._formulation)
        for _ in range(_CUT_ROUNDS):
            relaxed = self._relaxed(z)
            if relaxed is None or not self._interference.cut_off(relaxed):
                break

    def is_open(self, z: float) -> bool:
        """Return whether more work on the plan is both needed and possible."""
        return bool(self._backend) and not self.is_settled_by(z) and time.perf_counter() < self._deadline

    def prepare(self, z: float, backend_for: Callable[[Formulation], CpSatBackend]) -> None:
        """Ready a hard plan for another `branch`: add strong cuts, load a new backend, and run `scout`."""
        program, until = self._formulation.program, self._after(_CUTTING_SHARE)
        first_cut, relaxed = len(program.rows), self._relaxed(z)
        for window in _WINDOWS:
            near_enough = self.is_settled_by(z + window * _GAP_PER_LINK * abs(z))
            if relaxed is None or near_enough or time.perf_counter() > until:
                break
            self._interference.cut_off_strongly(relaxed, window, until)
            relaxed = self._relaxed(z)
        if relaxed is not None:
            program.drop_slack_rows(first_cut, relaxed)
        self._backend = backend = backend_for(self._formulation)
        bound, backend.decides_first = scout(
            program, self._interference, backend, z, self._after(_SCOUTING_SHARE)
        )
        self.bound = min(self.bound, bound)

    def branch(self, best: Allocation) -> Allocation:
        """Run the solver, and return the better of `best` and what it finds in time."""
        problem = self.problem
        while self._backend and not self.is_settled_by(problem.objective(best)):
            hint = self._formulation.solution(best)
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

    def _after(self, share: float) -> float:
        """Return the time at which this share of the remaining time is spent."""
        now = time.perf_counter()
        return now + share * (self._deadline - now)

    def _relaxed(self, z: float) -> Floats | None:
        """Take the relaxation's bound, and return its solution, unless time ran out or `z` settles it."""
        assert self._backend
        relaxed, program = self._backend.relax(self._deadline), self._formulation.program
        if relaxed is not None:
            self.bound = min(self.bound, program.objective(relaxed))
        return None if self.is_settled_by(z) else relaxed


class _Branch(NamedTuple):
    negated_bound: float  # so that a heap has the highest on top
    fixed: tuple[tuple[int, bool], ...]  # variables and their values
    relaxed: Floats


def scout(
    program: Program, interference: Interference, backend: CpSatBackend, z: float, deadline: float
) -> tuple[float, list[int]]:
    """Run a small branch and cut, and return a bound on z and the variables whose splits lowered it most.

    CP-SAT picks its branches from its conflicts, and is slow to find the few valuable links on which the
    bound hangs. This splits on those, always where the bound is highest. That lowers the bound far sooner,
    and leaves CP-SAT the cuts of every branch and the links to decide first.

    `z` is the best objective known. The branches on the heap always hold every allocation that is better.
    """
    gains, savings = np.array(program.gains), defaultdict[int, float](float)

    def branches(*fixings: tuple[tuple[int, bool], ...]) -> list[_Branch]:
        solved = [(fixed, backend.relax_with(dict(fixed), deadline)) for fixed in fixings]
        return [_Branch(-program.objective(x), fixed, x) for fixed, x in solved if x is not None]

    bound = np.inf
    try:
        heap = branches(())
        for _ in range(_MOST_SPLITS):
            bound = max(z, -heap[0].negated_bound) if heap else z
            if bound <= z + _NEAR * abs(z):
                break
            _, fixed, relaxed = heapq.heappop(heap)
            stakes = np.where(program.binary, gains * relaxed * (1 - relaxed), 0)
            variable = int(stakes.argmax())
            if stakes[variable] <= _LEAST_STAKE * abs(z):
                break
            interference.cut_off_strongly(relaxed, _WINDOW, deadline)
            for branch in branches((*fixed, (variable, False)), (*fixed, (variable, True))):
                heapq.heappush(heap, branch)
                savings[variable] += (bound - max(z, -branch.negated_bound)) / 2 ** len(fixed)
    except TimeoutError:
        pass
    return bound, sorted(savings, key=lambda variable: -savings[variable])[:_DECISIVE]
