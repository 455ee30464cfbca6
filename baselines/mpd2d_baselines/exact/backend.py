"""What a proof asks of a solver."""

from typing import NamedTuple, Protocol

from mpd2d_baselines.exact.program import Program
from mpd2d_env.arrays import Floats

RELATIVE_GAP = 1e-7  # within which an optimum is proved; python-mip's default is 1e-4


class Solution(NamedTuple):
    values: Floats | None  # of the variables; None if the solver has nothing better to offer
    proved: bool
    bound: float = float("inf")  # on the objective, from a solver whose bound holds when it is interrupted


class Backend(Protocol):
    """A program in a solver's hands. Rows that are added to the program count from the next call on."""

    def relax(self, deadline: float) -> Floats | None:
        """The variables at the optimum of the linear relaxation, or None if time ran out first."""

    def solve(self, z_to_beat: float, hint: list[bool], deadline: float) -> Solution:
        """The optimum, if it is above the best z known. `hint` has the variables' values there."""


def size_of(z: float, program: Program) -> float:
    """What gaps are relative to. A z near 0 is no measure."""
    return max(abs(z), 1e-3 * max(map(abs, program.gains))) or 1.0
