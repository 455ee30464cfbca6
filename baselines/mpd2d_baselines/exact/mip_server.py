"""This server runs CBC or HiGHS, through python-mip, inside a solver process."""

import gc
import time
from typing import Any

Row = tuple[dict[int, float], float, bool]  # coefficients by variable, the limit, and whether it is =, not ≤


class Models:
    """This holds the programs of one decision. Each is minimised, over variables in [0, 1]."""

    def __init__(self) -> None:
        self._models: list[Any] = []
        self._relaxing_s: list[float] = []

    def clear(self) -> None:
        import mip  # noqa: F401 (a broken install is reported like any other failure)

        self._models, self._relaxing_s = [], []
        gc.collect()  # a model refers to itself, and holds far more memory than Python can see
        gc.freeze()  # so that the next collection is quick

    def load(
        self, solver: str, costs: list[float], binary: list[bool], gap: float, cbc_settings: dict[str, str]
    ) -> int:
        import mip

        model = mip.Model(sense=mip.MINIMIZE, solver_name=solver)
        # Given threads = 1, CBC hands its nodes to a second thread and now and then waits 10 s for it.
        model.verbose, model.threads = 0, 0 if solver == "CBC" else 1
        model.max_mip_gap, model.max_mip_gap_abs = 0.0, gap
        if solver == "CBC":
            for name, value in ({"timeMode": "elapsed"} | cbc_settings).items():
                mip.cbc.cbc_set_parameter(model.solver, name, value)
        for cost, is_binary in zip(costs, binary, strict=True):
            model.add_var(ub=1, obj=cost, var_type=mip.BINARY if is_binary else mip.CONTINUOUS)
        self._models.append(model)
        self._relaxing_s.append(0.0)
        return len(self._models) - 1

    def optimize(
        self, number: int, rows: list[Row], cutoff: float | None, seconds: float
    ) -> tuple[str, list[float] | None]:
        """Add rows to a model, solve it or without a cutoff its relaxation, and return status and values."""
        import mip

        model, deadline = self._models[number], time.perf_counter() + seconds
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
        earlier_s = self._relaxing_s[number] if cutoff is None and model.solver_name == "HIGHS" else 0.0
        status = model.optimize(max_seconds=earlier_s + deadline - started, relax=cutoff is None).name
        self._relaxing_s[number] += time.perf_counter() - started
        found = status in ("OPTIMAL", "FEASIBLE") and variables[0].x is not None
        return status, [variable.x for variable in variables] if found else None
