"""What the tests ask of either exact agent."""

import numpy as np
import pytest


def proved_optimum(exact_agent, problem, scheme="mpd2d", **options):
    decision = exact_agent(scheme, **options)(problem, np.random.default_rng(0))
    z = problem.objective(decision.allocation)
    assert (decision.status, decision.bound) == ("optimal", pytest.approx(z))
    assert problem.violations(decision.allocation, scheme) == []
    return z
