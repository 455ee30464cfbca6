"""A program in the hands of CBC or HiGHS, through python-mip."""

import ctypes
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from mpd2d_baselines.milp.program import Program
from mpd2d_env.errors import require
from mpd2d_env.model.tables import Floats

SOLVERS = {"cbc": "CBC", "highs": "HIGHS"}
RELATIVE_GAP = 1e-7  # within which an optimum is proved; python-mip's default is 1e-4
OBJECTIVE_SCALE = 1e3
_ONE_AT_A_TIME = threading.Lock()  # CBC is not thread-safe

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


class Solution(NamedTuple):
    values: Floats | None  # of the variables; None if nothing beat the cutoff
    proved: bool


class Backend:
    """Loads a program, and later the rows added to it. The objective is scaled by the size of z."""

    def __init__(self, program: Program, solver: str, z: float, branches_plainly: bool) -> None:
        self._mip = require("mip", "milp")
        z_size = max(abs(z), 1e-3 * max(map(abs, program.gains))) or 1.0  # a z near 0 is no measure
        self._program, self._solver, self._scale = program, solver, OBJECTIVE_SCALE / z_size
        self._load(tuned=branches_plainly and solver == "cbc")

    def relax(self, deadline: float) -> Floats | None:
        """The variables at the optimum of the linear relaxation, or None if time ran out first."""
        return self._values() if self._optimize(deadline, relax=True) == "OPTIMAL" else None

    def solve(self, z_to_beat: float, deadline: float) -> Solution:
        """The warm start is this cutoff: given the allocation itself as well, CBC takes twice as long."""
        self._model.cutoff = (self._program.constant - z_to_beat) * self._scale - self._model.max_mip_gap_abs
        status = self._optimize(deadline, relax=False)
        in_time = time.perf_counter() < deadline  # an interrupted solver's claims are not to be trusted
        if status == "NO_SOLUTION_FOUND" and in_time and self._tuned:
            self._load(tuned=False)  # a CBC that does not know one of the settings gives up at once
            return self.solve(z_to_beat, deadline)
        proved = in_time and status in ("OPTIMAL", "INFEASIBLE")
        if in_time and not proved and (status in ("ERROR", "UNBOUNDED") or deadline == np.inf):
            raise RuntimeError(f"{self._solver} failed with status {status}")
        found = status in ("OPTIMAL", "FEASIBLE") and self._variables[0].x is not None
        return Solution(self._values() if found else None, proved)

    def _values(self) -> Floats:
        return np.array([variable.x for variable in self._variables])

    def _load(self, tuned: bool) -> None:
        mip, program = self._mip, self._program
        with silenced():
            # Both solvers' cutoffs assume minimisation, so the objective changes sign.
            self._model = model = mip.Model(sense=mip.MINIMIZE, solver_name=SOLVERS[self._solver])
            # Given threads = 1, CBC hands its nodes to a second thread and now and then waits 10 s for it.
            model.verbose, model.threads = 0, 0 if self._solver == "cbc" else 1
        model.max_mip_gap, model.max_mip_gap_abs = 0.0, RELATIVE_GAP * OBJECTIVE_SCALE
        if self._solver == "cbc":
            for name, value in ({"timeMode": "elapsed"} | (_CBC_FOR_PROOFS if tuned else {})).items():
                mip.cbc.cbc_set_parameter(model.solver, name, value)
        self._variables = [
            model.add_var(ub=1, obj=-gain * self._scale, var_type=mip.BINARY if binary else mip.CONTINUOUS)
            for gain, binary in zip(program.gains, program.binary, strict=True)
        ]
        self._tuned, self._rows_loaded = tuned, 0

    def _optimize(self, deadline: float, relax: bool) -> str:
        for terms, limit, exact in self._program.rows[self._rows_loaded :]:
            if time.perf_counter() > deadline:
                break
            variables, sense = [self._variables[variable] for variable in terms], "=" if exact else "<"
            self._model.add_constr(self._mip.LinExpr(variables, list(terms.values()), -limit, sense))
            self._rows_loaded += 1
        with silenced():
            seconds_left = deadline - time.perf_counter()
            if seconds_left <= 0:
                return "NO_SOLUTION_FOUND"
            return self._model.optimize(max_seconds=seconds_left, relax=relax).name


@contextmanager
def silenced() -> Iterator[None]:
    """Run a solver alone, and discard what it prints in spite of `verbose = 0`."""
    with _ONE_AT_A_TIME, open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        sys.stdout.flush()
        standard_output = os.dup(1)
        os.dup2(nowhere.fileno(), 1)
        try:
            yield
        finally:
            if os.name == "posix":
                ctypes.CDLL(None).fflush(None)  # C's own buffers
            os.dup2(standard_output, 1)
            os.close(standard_output)
