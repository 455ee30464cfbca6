"""Users are sorted into vertical strips, so that those near one are found without a look at all."""

import math
from typing import NamedTuple

import numpy as np

from mpd2d_env.arrays import Floats, Ints, Records
from mpd2d_env.compiler.jit import leaf, routine


class Strips(NamedTuple):
    starts: Ints  # strip k is users[starts[k]:starts[k + 1]]; the last one is empty
    users: Ints
    places_m: Floats  # (2, ≥ users) their x and y


@routine
def sort_into_strips(nodes: Records, chosen: Ints, range_m: float) -> Strips:
    """Sort the users whose `chosen` is not 0. Two within `range_m` share a strip or are in adjoining ones."""
    starts, users = (
        np.zeros(int(2 * math.sqrt(len(nodes))) + 4, np.int64),
        np.empty((2, len(nodes)), np.int64),
    )
    strips = Strips(starts, users[0], np.empty((2, len(nodes))))
    _sort(nodes, chosen, range_m, strips, users[1])
    return strips


@leaf
def _sort(nodes: Records, chosen: Ints, range_m: float, strips: Strips, strip_of: Ints) -> None:
    starts, left_m, right_m = strips.starts, np.inf, -np.inf
    for user in range(1, len(nodes)):
        if chosen[user]:
            left_m, right_m = min(left_m, nodes[user].x_m), max(right_m, nodes[user].x_m)
    width_m = max(range_m, (right_m - left_m) / (len(starts) - 3)) + 1e-6  # the last term against rounding
    for user in range(1, len(nodes)):
        if chosen[user]:
            strip_of[user] = int((nodes[user].x_m - left_m) * (1 / width_m))
            starts[strip_of[user]] += 1
    for strip in range(1, len(starts)):
        starts[strip] += starts[strip - 1]
    for user in range(1, len(nodes)):
        if chosen[user]:
            starts[strip_of[user]] -= 1
            k = starts[strip_of[user]]
            strips.users[k], strips.places_m[0, k], strips.places_m[1, k] = (
                user,
                nodes[user].x_m,
                nodes[user].y_m,
            )
