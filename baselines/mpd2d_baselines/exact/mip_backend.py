"""This backend hands a program to CBC or HiGHS, which python-mip runs in a solver process."""

import time

import numpy as np

from mpd2d_baselines.exact.backend import RELATIVE_GAP, Solution, size_of
from mpd2d_baselines.exact.process import SolverProcess
from mpd2d_baselines.exact.program import Program
from mpd2d_env.arrays import Floats

SOLVERS = {"cbc": "CBC", "highs": "HIGHS"}
OBJECTIVE_SCALE = 1e3
_ABSOLUTE_GAP = RELATIVE_GAP * OBJECTIVE_SCALE

# With a near-optimal cutoff, all that is left is the proof. That is quickest by plain branching, on the
# valuable inband links first: CBC's cuts, heuristics and preprocessing each cost more than they save.
_CBC_FOR_PROOFS = {
    "branchPriorities": "priorities",
    "preprocess": "off",
    "cuts": "off",
    "heur": "off",
    "strongBranching": "2",
    "trustPseudocosts": "2",
    "strongBoostRows": "0",
    "strongBoostSize": "0",
}


class MipBackend:
    """The solver sees the objective negated, and scaled so that z is about OBJECTIVE_SCALE in size."""

    def __init__(
        self, process: SolverProcess, program: Program, solver: str, z: float, branches_plainly: bool
    ) -> None:
        self._process, self._program, self._solver = process, program, solver
        self._scale = OBJECTIVE_SCALE / size_of(z, program)
        self._load(tuned=branches_plainly and solver == "cbc")

    def relax(self, deadline: float) -> Floats | None:
        status, values = self._optimize(deadline, cutoff=None)
        return values if status == "OPTIMAL" else None

    def solve(self, z_to_beat: float, hint: list[bool], deadline: float) -> Solution:
        """Solve with `z_to_beat` as a cutoff. The hint is not passed on, as CBC then takes twice as long."""
        cutoff = (self._program.constant - z_to_beat) * self._scale - _ABSOLUTE_GAP
        status, values = self._optimize(deadline, cutoff)
        in_time = time.perf_counter() < deadline  # an interrupted solver's claims are not to be trusted
        if status == "NO_SOLUTION_FOUND" and in_time and self._tuned:
            self._load(tuned=False)  # a CBC that does not know one of the settings gives up at once
            return self.solve(z_to_beat, hint, deadline)
        proved = in_time and status in ("OPTIMAL", "INFEASIBLE")
        if in_time and not proved and (status in ("ERROR", "UNBOUNDED") or deadline == np.inf):
            raise RuntimeError(f"{self._solver} failed with status {status}")
        return Solution(values, proved)

    def _load(self, tuned: bool) -> None:
        # Both solvers' cutoffs assume minimisation, so the objective changes sign.
        costs = [-gain * self._scale for gain in self._program.gains]
        settings = _CBC_FOR_PROOFS if tuned else {}
        self._model = self._process.ask(
            "load", SOLVERS[self._solver], costs, self._program.binary, _ABSOLUTE_GAP, settings
        )
        self._tuned, self._rows_loaded = tuned, 0

    def _optimize(self, deadline: float, cutoff: float | None) -> tuple[str, Floats | None]:
        """Solve the program if there is a cutoff, and otherwise its linear relaxation."""
        rows = [tuple(row) for row in self._program.rows[self._rows_loaded :]]
        self._rows_loaded += len(rows)
        status, values = self._process.ask(
            "optimize", self._model, rows, cutoff, deadline - time.perf_counter()
        )
        return status, None if values is None else np.array(values)
