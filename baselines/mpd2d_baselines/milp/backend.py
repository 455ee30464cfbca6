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
OPT = dict(cuts=-1, pre=-1, pump=0, start=True, cutoff=True, passes=-1, params={})


class Solution(NamedTuple):
    values: Floats | None  # of the variables; None if nothing better than the start was found
    proved: bool


class Backend:
    """Loads a program, and later the rows added to it. Objectives are scaled by the size of z."""

    def __init__(self, program: Program, solver: str, z_size: float) -> None:
        self._mip = mip = require("mip", "milp")
        self._program, self._scale, self._rows_loaded = program, OBJECTIVE_SCALE / z_size, 0
        with silenced():
            # Both solvers' cutoffs assume minimisation, so the objective changes sign.
            self._model = model = mip.Model(sense=mip.MINIMIZE, solver_name=SOLVERS[solver])
            model.verbose, model.threads, model.max_mip_gap = 0, 1, 0.0
        model.max_mip_gap_abs = RELATIVE_GAP * OBJECTIVE_SCALE
        self._variables = [
            model.add_var(ub=1, obj=-gain * self._scale, var_type=mip.BINARY if binary else mip.CONTINUOUS)
            for gain, binary in zip(program.gains, program.binary, strict=True)
        ]
        if solver == "cbc":
            model.cuts, model.preprocess, model.pump_passes, model.cut_passes = (
                OPT["cuts"],
                OPT["pre"],
                OPT["pump"],
                OPT["passes"],
            )
            from mip.cbc import cbc_set_parameter

            for k, v in OPT["params"].items():
                cbc_set_parameter(model.solver, k, v)

    def relaxation_bound(self, deadline: float) -> float:
        """The optimum of the linear relaxation, or infinity if time ran out first."""
        if self._optimize(deadline, relax=True) != "OPTIMAL":
            return np.inf
        return self._program.constant - float(self._model.objective_value) / self._scale

    def solve(self, start: dict[int, bool], z_to_beat: float, deadline: float) -> Solution:
        if OPT["start"]:
            self._model.start = [(self._variables[variable], float(on)) for variable, on in start.items()]
        if OPT["cutoff"]:
            self._model.cutoff = (self._program.constant - z_to_beat) * self._scale
        status = self._optimize(deadline, relax=False)
        if status in ("ERROR", "UNBOUNDED"):
            raise RuntimeError(f"{self._model.solver_name} failed with status {status}")
        found = status in ("OPTIMAL", "FEASIBLE") and self._variables[0].x is not None
        values = np.array([variable.x for variable in self._variables]) if found else None
        return Solution(values, proved=status in ("OPTIMAL", "INFEASIBLE"))

    def _optimize(self, deadline: float, relax: bool) -> str:
        for terms, limit, exact in self._program.rows[self._rows_loaded :]:
            variables = [self._variables[variable] for variable in terms]
            self._model.add_constr(
                self._mip.LinExpr(variables, list(terms.values()), -limit, "=" if exact else "<")
            )
        self._rows_loaded = len(self._program.rows)
        seconds_left = deadline - time.perf_counter()
        if seconds_left <= 0:
            return "NO_SOLUTION_FOUND"
        with silenced():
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
