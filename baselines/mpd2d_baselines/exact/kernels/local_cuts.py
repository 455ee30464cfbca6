"""A *local cut* weighs the links of one part of the cell, and limits them to their heaviest packing.

The weights are those that a solution of the linear relaxation, the links' *levels*, exceeds by the most.
They only decide how useful a cut is. That it is valid rests on `lift` alone.
"""

import numpy as np

from mpd2d_baselines.exact.kernels.packing import Tree, pack_exactly, pack_greedily
from mpd2d_env.kernels import Floats, Ints, inline, kernel, leaf

_LEAST_EXCESS = 1.01  # a cut is useful if the levels weigh this many times as much as any packing
_TOO_HEAVY, _FAR_TOO_HEAVY = 1.002, 1.05  # weights of a packing, which should be 1 at most
_MOST_PIVOTS = 2000
# A lifted link gets at least this share of the limit, as lighter ones would slow every later search and add
# little.
_LEAST_LIFT = 0.05
_ZERO = 1e-9


@kernel
def fill_weights(shares: Floats, levels: Floats, weights: Floats, nodes: int, tree: Tree) -> bool:
    """Maximise weights · levels while no packing weighs over 1, and say whether that is clearly over 1.

    This is the simplex method on the dual: cover the levels with the least amount of packings. It starts
    with a packing for each link alone, the weights are its prices, and a packing that is too heavy enters.
    """
    n = len(levels)
    inverse, amounts, costs = np.zeros((n, n)), np.zeros(n), np.zeros(n)  # of the basis
    column, links = np.zeros(n), np.zeros(n, np.int64)
    for i in range(n):
        inverse[i, i] = costs[i] = weights[i] = 1.0
        amounts[i] = levels[i] + 1e-7 * (i + 1)  # no ties, so no cycling
    for _ in range(_MOST_PIVOTS):
        if _dot(costs, amounts) < _LEAST_EXCESS:
            break
        lightest = 0
        for i in range(n):
            column[i], lightest = 0.0, i if weights[i] < weights[lightest] else lightest
        if weights[lightest] < -_ZERO:  # its level may be covered more than once, at no cost
            column[lightest], cost = -1.0, 0.0
        else:
            weight = _pack_too_heavily(shares, weights, links[: _rank(weights, links)], nodes, tree)
            if not _TOO_HEAVY < weight < np.inf:
                return weight < np.inf
            for link in tree.best:
                if link < 0:
                    break
                column[link] = 1.0
            cost = 1.0
        leaving, saving = _pivot(inverse, amounts, column), _dot(weights, column) - cost
        costs[leaving] = cost
        for i in range(n):
            weights[i] -= saving * inverse[leaving, i]
    return False


@kernel
def lift(shares: Floats, weights: Floats, nodes: int, tree: Tree) -> float:
    """Return the most that a packing weighs, or infinity if that is too hard to find.

    Each link without a weight, in turn, is also given as much weight as leaves this limit true.
    """
    links = np.zeros(len(weights), np.int64)
    count = _rank(weights, links)
    limit = pack_exactly(shares, weights, links[:count], np.int64(-1), 0.0, np.inf, nodes, tree)
    enough = (1 - _LEAST_LIFT) * limit
    for link in range(len(weights) if limit < np.inf else 0):
        if weights[link] == 0:
            beside = pack_greedily(shares, weights, links[:count], link, tree)
            if beside < enough:
                beside = pack_exactly(shares, weights, links[:count], link, beside, enough, nodes, tree)
            if beside < enough:
                weights[link] = limit - beside
                count = _rank(weights, links)
    return limit


@inline
def _pack_too_heavily(shares: Floats, weights: Floats, links: Ints, nodes: int, tree: Tree) -> float:
    """Look for a packing that is too heavy, leave it in `tree.best`, and return its weight."""
    best_first, best_weight = 0, 0.0
    for first in links:
        weight = pack_greedily(shares, weights, links, first, tree)
        if weight > best_weight:
            best_first, best_weight = first, weight
    if best_weight > _TOO_HEAVY:
        return pack_greedily(shares, weights, links, best_first, tree)
    return pack_exactly(shares, weights, links, np.int64(-1), _TOO_HEAVY, _FAR_TOO_HEAVY, nodes, tree)


@leaf
def _pivot(inverse: Floats, amounts: Floats, column: Floats) -> int:
    """Bring `column` into the basis, and return the place of the one that leaves."""
    leaving, amount, pivot = 0, np.inf, 1.0
    for i in range(len(amounts)):
        rate = _dot(inverse[i], column)
        if rate > _ZERO and amounts[i] < amount * rate:
            leaving, amount, pivot = i, amounts[i] / rate, rate
    for k in range(len(amounts)):
        inverse[leaving, k] /= pivot
    for i in range(len(amounts)):
        if i != leaving:
            rate = _dot(inverse[i], column)
            amounts[i] -= rate * amount
            for k in range(len(amounts)):
                inverse[i, k] -= rate * inverse[leaving, k]
    amounts[leaving] = amount
    return leaving


@leaf
def _rank(weights: Floats, links: Ints) -> int:
    """List the links that have a weight, heaviest first, and count them."""
    count = 0
    for link in range(len(weights)):
        if weights[link] > _ZERO:
            place = count
            while place > 0 and weights[links[place - 1]] < weights[link]:
                links[place] = links[place - 1]
                place -= 1
            links[place] = link
            count += 1
    return count


@leaf
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total
