"""Hands a program to CBC, HiGHS or CP-SAT, each in a child process that is kept for the next decision."""

import contextlib
import math
import os
import time
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mpd2d_baselines.exact.program import Program
from mpd2d_baselines.exact.solvers import Models
from mpd2d_baselines.processes import ChildProcess, CrashError
from mpd2d_env.arrays import Floats

RELATIVE_GAP = 1e-7  # an optimum is proved to within this; python-mip's default is 1e-4
MOST_USES = 1000  # a process is replaced after this many decisions, in case its solver leaks
MIP_SOLVERS = ("cbc", "highs")
_MIP_SCALE = 1e3  # about the size that z has for those two
_MIP_GAP = RELATIVE_GAP * _MIP_SCALE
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
# A proof takes a few hundred conflicts and mostly linear programs. With our cliques and cuts in the rows,
# CP-SAT's probing, inprocessing and cuts each cost more than they save.
_CPSAT_SETTINGS = (
    "num_workers:1 linearization_level:2 cp_model_probing_level:0 symmetry_level:0 max_presolve_iterations:1 "
    "find_big_linear_overlap:false use_sat_inprocessing:false catch_sigint_signal:false"
)
_BRIEF = 1.0  # a brief attempt's limit, in CP-SAT's own measure of work, which is the same on any machine
_LARGEST_SUM = 2.0**53  # the most that the rounded gains may sum to

# These are by kind of model and by process id, since a forked child must leave its parent's solvers alone.
_idle: dict[tuple[type, int], list["SolverProcess"]] = defaultdict(list)
_solver_seconds = 0.0


def cpu_seconds() -> float:
    """Read a CPU clock that also counts the exact agents' solvers, which run in other processes.

    Returns:
        `time.process_time()` plus the CPU seconds that solvers have spent on this process's problems.
    """
    return time.process_time() + _solver_seconds


class SolverProcess(ChildProcess):
    """A child process that holds `Models`."""

    uses = 0

    def run(self, method: str, *arguments: Any) -> Any:
        """Call a method of the `Models`, and add its time to `cpu_seconds`."""
        global _solver_seconds
        result, seconds = self.ask("timed", method, *arguments)
        _solver_seconds += seconds
        return result


@contextlib.contextmanager
def solver_process(kind: type) -> Iterator[SolverProcess]:
    """Lend a running solver for one decision, and keep it for the next unless this one fails."""
    idle = _idle[kind, os.getpid()]
    process = None
    with contextlib.suppress(IndexError, CrashError):  # there is none, or it has been killed meanwhile
        (waiting := idle.pop()).run("clear")
        process = waiting
    try:
        if not process:  # Its start counts towards no time limit and no decision.
            (process := SolverProcess(Models(kind))).ask("timed", "clear")
        yield process
    except CrashError as error:
        raise RuntimeError(f"the solver failed: {error}") from None
    except BaseException:
        if process:
            process.kill()
        raise
    process.uses += 1
    if process.uses < MOST_USES:
        idle.append(process)
    else:
        process.kill()


class Solution(NamedTuple):
    """What a solver has found."""

    values: Floats | None  # the variables' values, or None if the solver has nothing better to offer
    proved: bool
    bound: float = math.inf  # an upper bound on the objective, if the solver's holds when it is interrupted


class Backend:
    """One program in one solver. Rows that are added to the program count from the next call on."""

    def __init__(self, process: SolverProcess, program: Program, z: float) -> None:
        self._process, self._program = process, program
        # Gaps are relative to |z|, unless z is too near 0 to be a measure.
        self._size = max(abs(z), 1e-3 * max(map(abs, program.gains))) or 1.0

    def relax(self, deadline: float) -> Floats | None:
        """Return the variables at the optimum of the linear relaxation, or None if time ran out first."""
        raise NotImplementedError

    def solve(self, z_to_beat: float, hint: list[bool], deadline: float) -> Solution:
        """Look for an optimum above `z_to_beat`, the best z known, whose variables `hint` holds."""
        raise NotImplementedError

    def _load(self, *arguments: Any) -> None:
        self._model, self._rows_loaded = self._process.run("load", *arguments), 0

    def _run(self, method: str, deadline: float, *arguments: Any) -> tuple[Any, ...]:
        """Call a method of the model with the new rows. Return its status, its values and any more."""
        rows, seconds = self._program.rows[self._rows_loaded :], deadline - time.perf_counter()
        self._rows_loaded += len(rows)
        status, values, *more = self._process.run("run", self._model, method, rows, seconds, *arguments)
        return status, None if values is None else np.array(values, np.float64), *more


class MipBackend(Backend):
    """CBC or HiGHS, through python-mip. Their cutoffs assume minimisation, so the objective changes sign."""

    def __init__(
        self, process: SolverProcess, program: Program, z: float, solver: str, branches_plainly: bool
    ) -> None:
        super().__init__(process, program, z)
        self._solver, self._scale = solver, _MIP_SCALE / self._size
        self._load_with(_CBC_FOR_PROOFS if branches_plainly and solver == "cbc" else {})

    def relax(self, deadline: float) -> Floats | None:
        status, values = self._run("optimize", deadline, None)
        return values if status == "OPTIMAL" else None

    def solve(self, z_to_beat: float, hint: list[bool], deadline: float) -> Solution:
        """Solve with `z_to_beat` as a cutoff. The hint is not passed on, as CBC then takes twice as long."""
        cutoff = (self._program.constant - z_to_beat) * self._scale - _MIP_GAP
        status, values = self._run("optimize", deadline, cutoff)
        in_time = time.perf_counter() < deadline  # an interrupted solver's claims are not to be trusted
        if status == "NO_SOLUTION_FOUND" and in_time and self._settings:
            self._load_with({})  # a CBC that does not know one of the settings gives up at once
            return self.solve(z_to_beat, hint, deadline)
        proved = in_time and status in ("OPTIMAL", "INFEASIBLE")
        if in_time and not proved and (status in ("ERROR", "UNBOUNDED") or deadline == np.inf):
            raise RuntimeError(f"{self._solver} failed with status {status}")
        return Solution(values, proved)

    def _load_with(self, settings: dict[str, str]) -> None:
        self._settings, costs = settings, [-gain * self._scale for gain in self._program.gains]
        self._load(self._solver.upper(), costs, self._program.binary, _MIP_GAP, settings)


class CpSatBackend(Backend):
    """OR-Tools' CP-SAT. All its variables are Boolean, since the continuous ones are whole at an optimum."""

    def __init__(
        self, process: SolverProcess, program: Program, z: float, adds_cuts: bool, brief: bool = False
    ) -> None:
        super().__init__(process, program, z)
        self.decides_first: list[int] = []  # the variables that the search branches on first
        self._brief, gap = brief, RELATIVE_GAP * self._size / 2
        # Rounding every gain up adds no more than the other half of the gap.
        self._scale = min(len(program.gains) / gap, _LARGEST_SUM / (sum(map(abs, program.gains)) or 1))
        self._settings = (
            f"{_CPSAT_SETTINGS} cut_level:{adds_cuts:d} absolute_gap_limit:{gap * self._scale} "
            f"max_deterministic_time:{_BRIEF if brief else math.inf}"
        )
        self._load(program.gains)

    def relax(self, deadline: float) -> Floats | None:
        return self._run("relax", deadline, {})[1]

    def relax_with(self, fixed: dict[int, bool], deadline: float) -> Floats | None:
        """Solve the relaxation with some variables `fixed`. Return None if it then has no solution.

        Raises:
            TimeoutError: The solver gave up.
        """
        status, values = self._run("relax", deadline, fixed)
        if status == "UNKNOWN":
            raise TimeoutError
        return values

    def solve(self, z_to_beat: float, hint: list[bool], deadline: float) -> Solution:
        arguments = self._scale, hint, self.decides_first, self._settings
        status, values, bound = self._run("solve", deadline, *arguments)
        limited = self._brief or deadline < math.inf
        if status not in ("OPTIMAL", "FEASIBLE") and not (status == "UNKNOWN" and limited):
            raise RuntimeError(f"CP-SAT failed with status {status}")
        return Solution(values, status == "OPTIMAL", self._program.constant + bound)
