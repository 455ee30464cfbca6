"""This backend hands a program to OR-Tools' CP-SAT, which runs in a solver process."""

import math
import time

import numpy as np

from mpd2d_baselines.exact.backend import RELATIVE_GAP, Solution, size_of
from mpd2d_baselines.exact.process import SolverProcess
from mpd2d_baselines.exact.program import Program
from mpd2d_env.arrays import Floats

# A proof takes a few hundred conflicts and mostly linear programs. With our cliques and crowds in the rows,
# CP-SAT's probing, inprocessing and cuts each cost more than they save.
_SETTINGS = {
    "num_workers": 1,
    "linearization_level": 2,
    "cp_model_probing_level": 0,
    "symmetry_level": 0,
    "max_presolve_iterations": 1,
    "find_big_linear_overlap": "false",
    "use_sat_inprocessing": "false",
    "catch_sigint_signal": "false",
}
_BRIEF = 1.0  # a brief attempt's limit, in CP-SAT's own measure of work, which is the same on any machine
_LARGEST_SUM = 2.0**53  # the most that the rounded gains may sum to


class CpSatBackend:
    """The variables that the program leaves continuous are whole at an optimum, so here all are Boolean."""

    def __init__(
        self, process: SolverProcess, program: Program, z: float, adds_cuts: bool, brief: bool = False
    ) -> None:
        self.decides_first: list[int] = []  # the variables that the search branches on first
        self._process, self._program, self._rows_loaded = process, program, 0
        self._gap = RELATIVE_GAP * size_of(z, program) / 2
        # Rounding every gain up adds no more than the other half of the gap.
        self._scale = min(len(program.gains) / self._gap, _LARGEST_SUM / (sum(map(abs, program.gains)) or 1))
        self._settings = _SETTINGS | {
            "cut_level": int(adds_cuts),
            "absolute_gap_limit": self._gap * self._scale,
            "max_deterministic_time": _BRIEF if brief else math.inf,
        }
        self._brief = brief
        self._model = process.ask("load", program.gains)

    def relax(self, deadline: float) -> Floats | None:
        try:
            return self.relax_with({}, deadline)
        except TimeoutError:
            return None

    def relax_with(self, fixed: dict[int, bool], deadline: float) -> Floats | None:
        """Solve the linear relaxation with some variables `fixed`.

        The result is None if there is no solution. If the solver gives up, TimeoutError is raised.
        """
        self._add_rows()
        status, values = self._process.ask("relax", self._model, fixed, deadline - time.perf_counter())
        if status == "UNKNOWN":
            raise TimeoutError
        return None if values is None else np.array(values)

    def solve(self, z_to_beat: float, hint: list[bool], deadline: float) -> Solution:
        self._add_rows()
        text = " ".join(f"{name}:{value}" for name, value in self._settings.items())
        status, values, bound = self._process.ask(
            "solve", self._model, self._scale, hint, self.decides_first, text, deadline - time.perf_counter()
        )
        limited = self._brief or deadline < math.inf
        if status not in ("OPTIMAL", "FEASIBLE") and not (status == "UNKNOWN" and limited):
            raise RuntimeError(f"CP-SAT failed with status {status}")
        found = None if values is None else np.array(values, np.float64)
        return Solution(found, status == "OPTIMAL", self._program.constant + bound)

    def _add_rows(self) -> None:
        rows = [tuple(row) for row in self._program.rows[self._rows_loaded :]]
        self._rows_loaded += len(rows)
        self._process.ask("add", self._model, rows)
