"""A *load cut* is a link's big-M row, over just the senders that a solution of the relaxation uses.

The whole row allows for every sender at once, so a link at a level of 0.9 is already free of it. Its M is
far smaller over these few. `shares` is as in `packing`, and `order` lists the links by falling level.
"""

import numpy as np

from mpd2d_baselines.exact.kernels.packing import FULL
from mpd2d_env.kernels import Floats, Ints, inline, kernel

_PRICES = (0.0, 0.25, 0.5, 0.75, 1.0, 1.5, 2.5)  # the prices tried for a unit of load, in units of weight


@kernel
def fill_load_cut(shares: Floats, levels: Floats, order: Ints, hearer: int, weights: Floats) -> float:
    """Write the cut's `weights`, given as zeros, and return its limit.

    Senders are grouped into cliques, and each clique adds its greatest weight to the limit. A sender's
    weight is its share, up to the `_cap` at which the cut is broken by the most.
    """
    senders, ends = np.zeros(len(order), np.int64), np.zeros(len(order) + 1, np.int64)
    taken, n_cliques, limit = np.zeros(len(order), np.bool_), 0, 0.0
    for link in order:
        taken[link] = shares[hearer, link] == 0 or shares[hearer, link] > FULL
    for seed in order:
        if taken[seed] or levels[seed] <= 0:
            continue
        first = end = ends[n_cliques]
        for link in order:
            if not taken[link] and _conflicts_with_all(shares, link, senders[first:end]):
                senders[end], taken[link] = link, True
                end += 1
        cap = _cap(shares[hearer], levels, senders[first:end], 1 - levels[hearer])
        for link in senders[first:end]:
            weights[link] = min(shares[hearer, link], cap)
        n_cliques, limit = n_cliques + 1, limit + cap
        ends[n_cliques] = end
    # The hearer takes up the room that the senders must leave it, and so may the links of a clique with it.
    hearers, count = np.zeros(len(order), np.int64), 1
    hearers[0] = hearer
    for link in order:
        if link == hearer or _conflicts_with_all(shares, link, hearers[:count]):
            weights[link] = max(
                limit - _most_beside(shares[link], weights, senders, ends[: n_cliques + 1]), 0.0
            )
            if link != hearer and weights[link] > 0:
                hearers[count] = link
                count += 1
    return limit


@inline
def _conflicts_with_all(shares: Floats, link: int, others: Ints) -> bool:
    conflicts = True
    for other in others:
        conflicts = conflicts and shares[link, other] > FULL
    return conflicts


@inline
def _cap(heard: Floats, levels: Floats, clique: Ints, least_level: float) -> float:
    """Return the greatest share such that the senders at least as loud have over `least_level` together."""
    cap = 0.0
    for link in clique:
        if heard[link] > cap and levels[link] > 0:
            level = 0.0
            for other in clique:
                level += levels[other] * (heard[other] >= heard[link])
            if level > least_level:
                cap = heard[link]
    return cap


@inline
def _most_beside(heard: Floats, weights: Floats, senders: Ints, ends: Ints) -> float:
    """Return an upper bound on the weight of the senders that a link can bear.

    Any price for the link's load gives such a bound, and the lowest of several is taken.
    """
    least = np.inf
    for price in _PRICES:
        bound = price * FULL
        for clique in range(len(ends) - 1):
            most = 0.0
            for link in senders[ends[clique] : ends[clique + 1]]:
                if heard[link] <= FULL:
                    most = max(most, weights[link] - price * heard[link])
            bound += most
        least = min(least, bound)
    return least
