"""Under log-normal shadowing, each two nodes own one draw for the episode, the same both ways."""

import math

from mpd2d_env.compiler.jit import fused, leaf, optional
from mpd2d_env.model.radio.elementary import cos_of_turns, exp, ln
from mpd2d_env.model.world.draws import normal_pair, uniform_in

LN_PER_DB = math.log(10) / 10


@optional
@leaf
def shadow_factor(stream: int, subject: int, site: int, deviation_db: float) -> float:
    """Return what shadowing multiplies a gain by. Between two users, `site` is 0."""
    return 10 ** (-deviation_db * normal_pair(stream, subject, 2 * site)[0] / 10)


@fused
def quick_normal(first: float, second: float) -> float:
    """Return a standard normal number from two uniform ones, in a way that suits the vector units."""
    return math.sqrt(-2 * ln(1 - first)) * cos_of_turns(second)


@optional
@fused
def quick_shadow_factor(stream: int, subject: int, deviation_db: float) -> float:
    """Return `shadow_factor` between two users, in a way that suits the vector units."""
    normal = quick_normal(uniform_in(stream, subject, 0), uniform_in(stream, subject, 1))
    return exp(-LN_PER_DB * deviation_db * normal)
