"""Scouting is a small branch and cut that explores a hard band plan before CP-SAT proves it.

CP-SAT picks its branches from its conflicts, and is slow to find the few valuable links on which the bound
hangs. Scouting splits on those, always where the bound is highest. That lowers the bound far sooner, and
leaves CP-SAT the cuts of every branch and the links to decide first.
"""

import heapq
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from mpd2d_baselines.exact.cpsat_backend import CpSatBackend
from mpd2d_baselines.exact.interference import Interference
from mpd2d_baselines.exact.program import Program
from mpd2d_env.arrays import Floats

_MOST_SPLITS = 500
_NEAR = 0.015  # scouting stops at this relative gap, which CP-SAT closes sooner
_LEAST_STAKE = 0.001  # a split is worth its two linear programs if this share of z is at stake
_WINDOW = 14  # the number of links in a window, for the local cuts of a branch
_DECISIVE = 10  # the number of links that CP-SAT is told to decide first


class Report(NamedTuple):
    bound: float  # an upper bound on the plan's z
    decisive: list[int]  # the variables whose splits lowered the bound the most


class _Branch(NamedTuple):
    negated_bound: float  # so that a heap has the highest on top
    fixed: tuple[tuple[int, bool], ...]  # variables and their values
    relaxed: Floats


def scout(
    program: Program, interference: Interference, backend: CpSatBackend, z: float, deadline: float
) -> Report:
    """Branch on the most valuable fractional links, and return a bound and the links that decide it.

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
    return Report(bound, sorted(savings, key=lambda variable: -savings[variable])[:_DECISIVE])
