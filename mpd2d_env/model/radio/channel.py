"""This module computes the gain under a named channel's `LAW`, whose numbers are in `channels.py`.

Nothing here branches, so that loops over it run on the vector units.
"""

import math

import numpy as np

from mpd2d_env.arrays import Floats, Record, Records
from mpd2d_env.compiler.jit import fused, kernel
from mpd2d_env.model.radio.elementary import either, exp, ln

ALWAYS_IN_SIGHT_M = 18.0


@fused
def sight_probability(law: Record, squared_m2: float) -> float:
    """Return the chance of a line of sight over this squared distance along the ground."""
    distance_m = math.sqrt(max(squared_m2, ALWAYS_IN_SIGHT_M**2))
    close = ALWAYS_IN_SIGHT_M / distance_m
    return close + (1 - close) * exp(distance_m * (-1 / law.sight_decay_m))


@fused
def channel_gain(law: Record, squared_m2: float, in_sight: bool, shadow: float) -> float:
    """Return the gain, given whether there is a line of sight and a standard normal number for shadowing."""
    ground_m2 = max(squared_m2, law.least_m2)
    x = ln(ground_m2 + law.height_m2)
    near, far = law.near.at_1m + law.near.slope * x, law.far.at_1m + law.far.slope * x
    clear, blocked = (
        either(ground_m2 <= law.breakpoint_m2, near, far),
        law.blocked.at_1m + law.blocked.slope * x,
    )
    blocked = either(law.sight_caps_blocked, min(blocked, clear), blocked)
    median = min(either(in_sight, clear, blocked), law.ceiling.at_1m + law.ceiling.slope * x)
    return exp(median - either(in_sight, law.sight_deviation, law.blocked_deviation) * shadow)


@kernel
def tabulate_law(law: Records, squared_m2: Floats, in_sight: bool) -> Floats:
    """Return the gain without shadowing and the chance of a line of sight, in shape (2, distances)."""
    table = np.empty((2, len(squared_m2)))
    for k in range(len(squared_m2)):
        table[0, k] = channel_gain(law[0], squared_m2[k], in_sight, 0.0)
        table[1, k] = sight_probability(law[0], squared_m2[k])
    return table
