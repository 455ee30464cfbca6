"""The calls into python-mip and OR-Tools, which run in a child process.

Inside the caller's process a solver would ignore Ctrl-C, print to its terminal, share HiGHS's threads with
the caller's own models, and keep whatever memory it leaks. CBC and OR-Tools could not even share one process,
since each brings its own build of the same libraries.

This code is pickled by value and imports nothing of MPD2D, so that the child starts quickly.
"""

import gc
import importlib
import math
import os
import sys
import time
from typing import Any

import cloudpickle

cloudpickle.register_pickle_by_value(sys.modules[__name__])

Row = tuple[dict[int, float], float, bool]  # coefficients by variable, the limit, and whether it is =, not ≤

# At 1e4, answers that break an interference constraint by less than the rounding are common.
ROW_SCALE = 10**7
# The presolve of OR-Tools 9.15 adds up a row's coefficients in 32 bits, and past that can call a wrong answer
# optimal (its issue 5293). Half of the limit leaves room for the terms that presolve itself moves into a row.
LARGEST_ROW_SUM = 2**30


class Models:
    """The models of one decision, which are all of one `kind` and are known by their numbers."""

    def __init__(self, kind: "type[MipModel | OrToolsModel]") -> None:
        self._kind = kind
        self._models: list[MipModel | OrToolsModel] = []

    def clear(self) -> None:
        """Start a decision. The first call imports the solver, and silences the standard output."""
        with open(os.devnull, "w") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), 1)
        importlib.import_module(self._kind.library)
        self._models = []
        gc.collect()  # a model refers to itself, and holds far more memory than Python can see
        gc.freeze()  # so that the next collection is quick

    def load(self, *arguments: Any) -> int:
        """Make a model, and return its number."""
        self._models.append(self._kind(*arguments))
        os.dup2(1, 2)  # only now, so that a library that cannot be loaded can say why
        return len(self._models) - 1

    def run(self, number: int, method: str, *arguments: Any) -> Any:
        """Call a method of a model."""
        return getattr(self._models[number], method)(*arguments)

    def timed(self, method: str, *arguments: Any) -> tuple[Any, float]:
        """Return what one of the methods above returns, and the CPU seconds that it takes."""
        started = time.process_time()
        try:
            return getattr(self, method)(*arguments), time.process_time() - started
        except Exception as error:  # The parent would import the solver to read one of its own errors.
            what = "cannot start" if method == "clear" else "failed"
            raise RuntimeError(f"the solver {what}: {type(error).__name__}: {error}") from error


class MipModel:
    """A program for CBC or HiGHS, which minimises Σ cost · variable over variables in [0, 1]."""

    library = "mip"

    def __init__(
        self, solver: str, costs: list[float], binary: list[bool], gap: float, cbc_settings: dict[str, str]
    ) -> None:
        import mip

        self._model = model = mip.Model(sense=mip.MINIMIZE, solver_name=solver)
        self._earlier_s = 0.0  # the time of the model's runs so far
        # Given threads = 1, CBC hands its nodes to a second thread and now and then waits 10 s for it.
        model.verbose, model.threads = 0, 0 if solver == "CBC" else 1
        model.max_mip_gap, model.max_mip_gap_abs = 0.0, gap
        if solver == "CBC":
            for name, value in ({"timeMode": "elapsed"} | cbc_settings).items():
                mip.cbc.cbc_set_parameter(model.solver, name, value)
        for cost, is_binary in zip(costs, binary, strict=True):
            model.add_var(ub=1, obj=cost, var_type=mip.BINARY if is_binary else mip.CONTINUOUS)

    def optimize(
        self, rows: list[Row], seconds: float, cutoff: float | None
    ) -> tuple[str, list[float] | None]:
        """Add rows, solve the program or without a cutoff its relaxation, and return status and values."""
        import mip

        model, deadline = self._model, time.perf_counter() + seconds
        variables = list(model.vars)
        for terms, limit, exact in rows:
            if time.perf_counter() > deadline:
                break
            terms_of = [variables[variable] for variable in terms]
            model.add_constr(mip.LinExpr(terms_of, list(terms.values()), -limit, "=" if exact else "<"))
        started = time.perf_counter()
        if started >= deadline:
            return "NO_SOLUTION_FOUND", None
        if cutoff is not None:
            model.cutoff = cutoff
        # HiGHS holds a linear program's limit against the time of all the model's runs together.
        earlier_s = self._earlier_s if cutoff is None and model.solver_name == "HIGHS" else 0.0
        status = model.optimize(max_seconds=earlier_s + deadline - started, relax=cutoff is None).name
        self._earlier_s += time.perf_counter() - started
        found = status in ("OPTIMAL", "FEASIBLE") and variables[0].x is not None
        return status, [variable.x for variable in variables] if found else None


class OrToolsModel:
    """A program that maximises Σ gain · variable: by CP-SAT over Booleans, and by GLOP for the relaxation."""

    library = "ortools.sat.python.cp_model"

    def __init__(self, gains: list[float]) -> None:
        from ortools.linear_solver import pywraplp

        self._gains, largest = gains, max(map(abs, gains)) or 1.0
        self._rows: list[Row] = []
        self._fixed: dict[int, bool] = {}  # the variables that are now fixed in the relaxation
        self._linear = linear = pywraplp.Solver.CreateSolver("GLOP")
        linear.SetSolverSpecificParametersAsString("use_dual_simplex:true use_preprocessing:false")
        linear.Objective().SetMaximization()
        for gain in gains:
            linear.Objective().SetCoefficient(linear.NumVar(0, 1, ""), 1e3 * gain / largest)

    def relax(
        self, rows: list[Row], seconds: float, fixed: dict[int, bool]
    ) -> tuple[str, list[float] | None]:
        """Add rows, solve the relaxation with some variables `fixed`, and return the status and the values.

        The solver starts from the basis of the last call.
        """
        linear, deadline = self._linear, time.perf_counter() + seconds
        self._rows += rows
        variables = linear.variables()
        for terms, limit, exact in self._rows[linear.NumConstraints() :]:
            row = linear.Constraint(limit if exact else -math.inf, limit)
            for variable, coefficient in terms.items():
                row.SetCoefficient(variables[variable], coefficient)
        if (left_s := deadline - time.perf_counter()) <= 0:
            return "UNKNOWN", None
        for variable in self._fixed:
            variables[variable].SetBounds(0, 1)
        for variable, value in fixed.items():
            variables[variable].SetBounds(int(value), int(value))
        self._fixed = fixed
        linear.SetTimeLimit(math.ceil(1e3 * min(left_s, 1e9)))
        if (status := linear.Solve()) != linear.OPTIMAL:
            return "INFEASIBLE" if status == linear.INFEASIBLE else "UNKNOWN", None
        return "OPTIMAL", [variable.solution_value() for variable in variables]

    def solve(
        self, rows: list[Row], seconds: float, scale: float, hint: list[bool], first: list[int], settings: str
    ) -> tuple[str, list[int] | None, float]:
        """Add rows, solve the program with CP-SAT, and return the status, the values and an upper bound.

        Gains are rounded up to whole multiples of 1 / `scale` and rows are rounded down, so the rounded
        program is a relaxation, and its bound holds for the real one. The search decides the variables
        `first` before all others.
        """
        from ortools.sat.python import cp_model

        self._rows += rows
        deadline = time.perf_counter() + seconds
        rounded, weighted_sum = cp_model.CpModel(), cp_model.LinearExpr.weighted_sum
        variables = [rounded.new_bool_var("") for _ in self._gains]
        for terms, limit, exact in self._rows:
            coefficients, whole_limit = whole_row(list(terms.values()), limit)
            total = weighted_sum([variables[variable] for variable in terms], coefficients)
            rounded.add(total == whole_limit if exact else total <= whole_limit)
        rounded.maximize(weighted_sum(variables, [math.ceil(gain * scale) for gain in self._gains]))
        for variable, value in zip(variables, hint, strict=True):
            rounded.add_hint(variable, value)
        if (left_s := deadline - time.perf_counter()) <= 0:
            return "UNKNOWN", None, math.inf
        solver = cp_model.CpSolver()
        if first:
            chosen = [variables[variable] for variable in first]
            rounded.add_decision_strategy(chosen, cp_model.CHOOSE_FIRST, cp_model.SELECT_MAX_VALUE)
            solver.parameters.search_branching = cp_model.PARTIAL_FIXED_SEARCH
        solver.parameters.max_time_in_seconds = left_s
        if not solver.parameters.merge_text_format(settings):
            raise ValueError("this version of OR-Tools lacks one of the settings")
        status = solver.status_name(solver.solve(rounded))
        if status not in ("OPTIMAL", "FEASIBLE"):  # and then the bound may not have been set
            return status, None, math.inf
        return status, list(solver.response_proto.solution), solver.best_objective_bound / scale


def whole_row(coefficients: list[float], limit: float) -> tuple[list[int], int]:
    """Round a row Σ ≤ limit to whole numbers, so that every solution of the real row still satisfies it."""
    total = sum(map(abs, coefficients))
    if total <= LARGEST_ROW_SUM and all(value == round(value) for value in (*coefficients, limit)):
        return list(map(round, coefficients)), round(limit)
    scale = min(ROW_SCALE, (LARGEST_ROW_SUM - len(coefficients)) / (total or 1))  # rounding adds up to 1 each
    return [math.floor(scale * value) for value in coefficients], math.ceil(scale * limit)
