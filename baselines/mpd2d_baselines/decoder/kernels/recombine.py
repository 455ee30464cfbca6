"""Recombination decodes many samples of scores, and joins their best parts into one allocation."""

import numpy as np

from mpd2d_baselines.decoder.kernels.crossover import cross_over
from mpd2d_baselines.decoder.kernels.decode import follow_scores
from mpd2d_baselines.decoder.kernels.solution import Solution, go_to, legacy_solution
from mpd2d_env.kernels import Allocation, Floats, Ints, Tables, kernel, leaf


@kernel
def recombine(
    p: Tables,
    allowed: Allocation,
    split: float,
    values: Floats,
    start: Allocation,
    samples: Floats,
    orders: Ints,
) -> Allocation:
    """Return an allocation whose z is at least that of `start` and of each decoded row of `samples`."""
    best, differing = legacy_solution(p, split, True), np.empty(2 * len(p.nodes), np.int64)
    go_to(p, best, start)
    _release(best, values)
    for k in range(len(samples)):
        sample = legacy_solution(p, split, True)
        follow_scores(p, sample, allowed, samples[k], orders[k])
        _release(sample, values)
        decoded = sample.active.copy()
        cross_over(p, sample, allowed, best.active, differing)
        cross_over(p, best, allowed, decoded, differing)
        if sample.totals[0].z > best.totals[0].z:
            best = sample
    return best.active


@leaf
def _release(current: Solution, values: Floats) -> None:
    """Let any link be evicted, and let the values say which links take the radios that come free."""
    for i in range(len(values)):
        current.links[i].held_until, current.links[i].score = 0, values[i]
