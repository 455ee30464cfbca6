"""DEMA and EMA on a series of your own, as the model applies them to a node's utilities."""

import numpy as np
from numpy.typing import ArrayLike

from mpd2d_env.arrays import Floats
from mpd2d_env.bridge.entries import filter_series
from mpd2d_env.model.tables import MEMORIES


def satisfaction_series(utilities: ArrayLike, mu: float, memory: str = "dema") -> Floats:
    """F after each utility of one node's life."""
    return filter_series(np.array(utilities, np.float64), float(mu), MEMORIES.index(memory))
