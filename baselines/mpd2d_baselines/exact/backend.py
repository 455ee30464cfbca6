"""A backend is the interface through which a proof uses a solver."""

from typing import NamedTuple, Protocol

from mpd2d_baselines.exact.program import Program
from mpd2d_env.arrays import Floats

RELATIVE_GAP = 1e-7  # an optimum is proved to within this; python-mip's default is 1e-4


class Solution(NamedTuple):
    values: Floats | None  # the variables' values, or None if the solver has nothing better to offer
    proved: bool
    # An upper bound on the objective, if the solver's bound holds when it is interrupted.
    bound: float = float("inf")


class Backend(Protocol):
    """A backend hands one program to a solver. Rows added to the program count from the next call on."""

    def relax(self, deadline: float) -> Floats | None:
        """Return the variables at the optimum of the linear relaxation, or None if time ran out first."""

    def solve(self, z_to_beat: float, hint: list[bool], deadline: float) -> Solution:
        """Look for an optimum above `z_to_beat`, the best z known, whose variables `hint` holds."""


def size_of(z: float, program: Program) -> float:
    """Return the size that gaps are relative to. It is |z|, unless z is too near 0 to be a measure."""
    return max(abs(z), 1e-3 * max(map(abs, program.gains))) or 1.0
