"""A program in the hands of OR-Tools' CP-SAT, in a solver process."""

import math
import time

import numpy as np

from mpd2d_baselines.milp.backend import RELATIVE_GAP, Solution, size_of
from mpd2d_baselines.milp.process import SolverProcess
from mpd2d_baselines.milp.program import Program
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
_LARGEST_SUM = 2.0**53  # of the rounded gains


class CpSatBackend:
    """The variables that the program leaves continuous are whole at an optimum, so here all are Boolean."""

    def __init__(self, process: SolverProcess, program: Program, z: float, adds_cuts: bool) -> None:
        self._process, self._program, self._rows_loaded = process, program, 0
        self._gap = RELATIVE_GAP * size_of(z, program) / 2
        # Rounding every gain up adds no more than the other half of the gap.
        self._scale = min(len(program.gains) / self._gap, _LARGEST_SUM / (sum(map(abs, program.gains)) or 1))
        self._settings = _SETTINGS | {
            "cut_level": int(adds_cuts),
            "absolute_gap_limit": self._gap * self._scale,
        }
        self._model = process.ask("load", program.gains)

    def relax(self, deadline: float) -> Floats | None:
        self._add_rows()
        values = self._process.ask("relax", self._model, deadline - time.perf_counter())
        return None if values is None else np.array(values)

    def solve(self, z_to_beat: float, hint: dict[int, bool], deadline: float) -> Solution:
        self._add_rows()
        text = " ".join(f"{name}:{value}" for name, value in self._settings.items())
        status, values, bound = self._process.ask(
            "solve", self._model, self._scale, hint, text, deadline - time.perf_counter()
        )
        if status not in ("OPTIMAL", "FEASIBLE") and (status != "UNKNOWN" or deadline == math.inf):
            raise RuntimeError(f"CP-SAT failed with status {status}")
        found = None if values is None else np.array(values, np.float64)
        return Solution(found, status == "OPTIMAL", self._program.constant + bound)

    def _add_rows(self) -> None:
        rows = [tuple(row) for row in self._program.rows[self._rows_loaded :]]
        self._rows_loaded += len(rows)
        self._process.ask("add", self._model, rows)
