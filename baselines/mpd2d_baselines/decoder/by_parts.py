"""Several samples of link scores are decoded, and each part of the cell takes the sample that suits it."""

from collections.abc import Callable

import numpy as np

from mpd2d_baselines.decoder.greedy import best_first, completing_plans
from mpd2d_baselines.decoder.kernels.presolve import upper_bound
from mpd2d_baselines.decoder.kernels.recombine import recombine
from mpd2d_env import Problem
from mpd2d_env.arrays import Allocation, Floats
from mpd2d_env.kernels import OVERLAY

MARKDOWN = 0.8  # multiplies the worth of an overlay link that an earlier pass chose
Sampler = Callable[[Problem, int], Floats]  # given a count, returns scores of shape (count, links)


def decode_by_parts(problem: Problem, sampler: Sampler, samples: int, passes: int = 1) -> Allocation:
    """Draw and decode `samples` rows of scores, and return the best allocation that their parts add up to.

    The samples are drawn in `passes`. Noise on single scores seldom reaches a wholly different set of overlay
    links, so a later pass is shown the cell with the overlay links chosen so far marked down.
    """
    p, shown, best = problem.tables(), problem.tables(), problem.legacy()
    plans = completing_plans(p, "mpd2d")
    best_of_plans = [best] * len(plans)
    for number, share in enumerate(np.array_split(np.arange(samples), min(passes, samples))):
        scores = sampler(Problem(problem.config, shown) if number else problem, len(share))
        orders = best_first(scores)
        for k, plan in enumerate(plans):
            if upper_bound(p, *plan) > problem.objective(best):
                values = problem.link_values(overlay=plan.split > 0)
                best_of_plans[k] = recombine(p, *plan, values, best_of_plans[k], scores, orders)
                best = max(best, best_of_plans[k], key=problem.objective)
        winners = best & (p.links["mode"] == OVERLAY)
        shown.links["worth"][winners] *= MARKDOWN
    return best
