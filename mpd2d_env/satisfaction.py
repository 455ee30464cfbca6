"""The model's satisfaction filters, DEMA and EMA, applied to a series of your own."""

import numpy as np
from numpy.typing import ArrayLike

from mpd2d_env.arrays import Floats
from mpd2d_env.compiler.jit import kernel
from mpd2d_env.model.scoring import retention
from mpd2d_env.model.tables import MEMORIES


def satisfaction_series(utilities: ArrayLike, mu: float, memory: str = "dema") -> Floats:
    """Return one node's satisfaction F after each interval, in bits and in shape (intervals,).

    Args:
        utilities: The node's utility in each interval since it arrived, in bits, with shape (intervals,).
        mu: The filter's parameter μ. The larger it is, the more the recent intervals weigh.
        memory: The filter, which is `dema` (dynamic exponential moving average) or `ema`.
    """
    return filter_series(np.array(utilities, np.float64), float(mu), MEMORIES.index(memory))


@kernel
def filter_series(utilities: Floats, mu: float, memory: int) -> Floats:
    """Return the satisfaction F after each utility of one node's life."""
    filtered, satisfaction = np.empty(len(utilities)), 0.0
    for j in range(len(utilities)):
        xi = retention(j + 1, mu, memory)
        filtered[j] = satisfaction = xi * satisfaction + (1 - xi) * utilities[j]
    return filtered
