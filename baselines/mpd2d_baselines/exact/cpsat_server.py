"""This server runs OR-Tools inside a solver process: GLOP for linear relaxations, and CP-SAT."""

import math
import time
from typing import Any

Row = tuple[dict[int, float], float, bool]  # coefficients by variable, the limit, and whether it is =, not ≤

# At 1e4, answers that break an interference constraint by less than the rounding are common.
ROW_SCALE = 10**7
# The presolve of OR-Tools 9.15 adds up a row's coefficients in 32 bits, and past that can call a wrong answer
# optimal (its issue 5293). Half of the limit leaves room for the terms that presolve itself moves into a row.
LARGEST_ROW_SUM = 2**30


class _Model:
    def __init__(self, gains: list[float]) -> None:
        self.gains = gains
        self.rows: list[Row] = []
        self.linear: Any = None
        self.fixed: dict[int, bool] = {}  # the variables that are now fixed in `linear`


class Models:
    """This holds the programs of one decision. Each is maximised, over Boolean variables."""

    def __init__(self) -> None:
        self._models: list[_Model] = []

    def clear(self) -> None:
        import ortools.sat.python.cp_model  # noqa: F401 (a broken install is reported like any other failure)

        self._models = []

    def load(self, gains: list[float]) -> int:
        self._models.append(_Model(gains))
        return len(self._models) - 1

    def add(self, number: int, rows: list[Row]) -> None:
        self._models[number].rows += rows

    def relax(self, number: int, fixed: dict[int, bool], seconds: float) -> tuple[str, list[float] | None]:
        """Solve the linear relaxation with some variables `fixed`, and return the status and the values.

        The solver starts from the basis of the last call.
        """
        from ortools.linear_solver import pywraplp

        model, deadline = self._models[number], time.perf_counter() + seconds
        if model.linear is None:
            model.linear, largest = pywraplp.Solver.CreateSolver("GLOP"), max(map(abs, model.gains)) or 1.0
            model.linear.SetSolverSpecificParametersAsString("use_dual_simplex:true use_preprocessing:false")
            model.linear.Objective().SetMaximization()
            for gain in model.gains:
                model.linear.Objective().SetCoefficient(model.linear.NumVar(0, 1, ""), 1e3 * gain / largest)
        variables = model.linear.variables()
        for terms, limit, exact in model.rows[model.linear.NumConstraints() :]:
            row = model.linear.Constraint(limit if exact else -math.inf, limit)
            for variable, coefficient in terms.items():
                row.SetCoefficient(variables[variable], coefficient)
        if (left_s := deadline - time.perf_counter()) <= 0:
            return "UNKNOWN", None
        for variable in model.fixed:
            variables[variable].SetBounds(0, 1)
        for variable, value in fixed.items():
            variables[variable].SetBounds(int(value), int(value))
        model.fixed = fixed
        model.linear.SetTimeLimit(math.ceil(1e3 * min(left_s, 1e9)))
        if (status := model.linear.Solve()) != pywraplp.Solver.OPTIMAL:
            return "INFEASIBLE" if status == pywraplp.Solver.INFEASIBLE else "UNKNOWN", None
        return "OPTIMAL", [variable.solution_value() for variable in variables]

    def solve(
        self, number: int, scale: float, hint: list[bool], first: list[int], settings: str, seconds: float
    ) -> tuple[str, list[int] | None, float]:
        """Solve a program with CP-SAT, and return the status, the values and an upper bound.

        Gains are rounded up to whole multiples of 1 / `scale` and rows are rounded down, so the rounded
        program is a relaxation, and its bound holds for the real one.
        The search decides the variables `first` before all others.
        """
        from ortools.sat.python import cp_model

        model, deadline = self._models[number], time.perf_counter() + seconds
        rounded, weighted_sum = cp_model.CpModel(), cp_model.LinearExpr.weighted_sum
        variables = [rounded.new_bool_var("") for _ in model.gains]
        for terms, limit, exact in model.rows:
            coefficients, whole_limit = whole_row(list(terms.values()), limit)
            total = weighted_sum([variables[variable] for variable in terms], coefficients)
            rounded.add(total == whole_limit if exact else total <= whole_limit)
        rounded.maximize(weighted_sum(variables, [math.ceil(gain * scale) for gain in model.gains]))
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
