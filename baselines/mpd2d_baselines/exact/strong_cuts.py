"""Two kinds of costly cutting planes, which only a hard state gets.

A link's *level* is its value in a solution of the linear relaxation. A cut is a row that those levels break
and no allocation does. `packing` defines the table `shares`.

- A *load cut* is a link's big-M row over just the senders in use. The whole row allows for every sender at
  once, so a link at a level of 0.9 is already free of it. Over these few, its M is far smaller.
- A *local cut* weighs the links of one part of the cell, and limits them to their heaviest packing. The
  weights only decide how useful the cut is. That it is valid rests on `lift` alone.
"""

from collections.abc import Iterator

import numpy as np

from mpd2d_baselines.exact.packing import FULL, Tree, empty_tree, pack_exactly, pack_greedily
from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.kernels import inline, kernel, leaf

Cut = tuple[Ints, Floats, float]  # links, their weights, and the most that these may sum to

_IN_USE = 1e-4  # a link is in use if its level is above this
# A load cut keeps the weights above the first, and must be broken by more than the second.
_FAINT, _LEAST_VIOLATION = 0.001, 0.02
_RESOLUTION = 1000  # weights become whole numbers up to this, so that their sums are exact
_MOST_LINKS = 200  # the most links in one local cut
_LEAST_COUPLING = 0.05  # a link is lifted only if it is coupled to the window more than this
_NODES_TO_WEIGH, _NODES_TO_LIFT = 20_000, 5_000
_PRICES = (0.0, 0.25, 0.5, 0.75, 1.0, 1.5, 2.5)  # the prices tried for a unit of load, in units of weight
_LEAST_EXCESS = 1.01  # a cut is useful if the levels weigh this many times as much as any packing
_TOO_HEAVY, _FAR_TOO_HEAVY = 1.002, 1.05  # weights of a packing, which should be 1 at most
_MOST_PIVOTS = 2000
# A lifted link gets at least this share of the limit, as lighter ones would slow every later search and add
# little.
_LEAST_LIFT = 0.05
_ZERO = 1e-9


def load_cuts(shares: Floats, levels: Floats) -> Iterator[Cut]:
    """Yield the load cuts that these levels break."""
    order = np.argsort(-levels, kind="stable")
    for hearer in np.flatnonzero(levels > _IN_USE).tolist():
        weights = np.zeros(len(levels))
        limit = fill_load_cut(shares, levels, order, hearer, weights)
        links = np.flatnonzero(weights > _FAINT)
        if weights[links] @ levels[links] > limit + _LEAST_VIOLATION:
            yield links, weights[links], limit


def local_cuts(shares: Floats, levels: Floats, size: int, rng: np.random.Generator) -> Iterator[Cut]:
    """Yield local cuts. Each comes from a *window* of `size` links in use, and is lifted to those nearby."""
    tree = empty_tree(_MOST_LINKS)
    for window in _windows(shares, levels, size, rng):
        weights = np.zeros(len(window))
        if not fill_weights(shares[np.ix_(window, window)], levels[window], weights, _NODES_TO_WEIGH, tree):
            continue
        whole = np.round(_RESOLUTION * weights)
        core, whole = window[whole > 0], whole[whole > 0]
        coupling = whole * levels[core] / _RESOLUTION @ _coupling(shares[core], shares[:, core])
        coupling[core] = 0
        near = np.argsort(-coupling, kind="stable")[: _MOST_LINKS - len(core)]
        near = near[coupling[near] > _LEAST_COUPLING]
        links = np.concatenate([core, near[np.argsort(-levels[near], kind="stable")]])
        weights = np.concatenate([whole, np.zeros(len(near))])
        limit = lift(shares[np.ix_(links, links)], weights, _NODES_TO_LIFT, tree)
        if weights @ levels[links] > limit:
            yield links[weights > 0], weights[weights > 0], limit


def _windows(shares: Floats, levels: Floats, size: int, rng: np.random.Generator) -> Iterator[Ints]:
    """Grow a window from each link at a fractional level, unless it is near an earlier window's middle.

    The next link to join is the one that disturbs the window the most, or is disturbed by it.
    """
    used = np.flatnonzero(levels > _IN_USE)
    among, levels = shares[np.ix_(used, used)], levels[used]
    pulls = _coupling(among, among) * levels[:, None] * np.sqrt(levels)
    done = levels > 1 - _IN_USE
    for seed in rng.permutation(len(used)).tolist():
        if done[seed]:
            continue
        window, pull = [seed], pulls[seed] / levels[seed]
        while len(window) < min(size, len(used)):
            pull[window[-1]] = -np.inf
            window.append(int(pull.argmax()))
            pull += pulls[window[-1]]
        done[window[: size // 3]] = True
        yield used[window]


def _coupling(heard: Floats, caused: Floats) -> Floats:
    """Return how much each two links disturb each other, from 0 to 1, given the shares in each direction."""
    return np.minimum(np.maximum(heard, caused.T), 1)


@kernel
def fill_load_cut(shares: Floats, levels: Floats, order: Ints, hearer: int, weights: Floats) -> float:
    """Write the `weights`, given as zeros, of the load cut of link `hearer`, and return its limit.

    Senders are grouped into cliques in `order`, which is by falling level, and each clique adds its greatest
    weight to the limit. A sender's weight is its share, up to the `_cap` at which the cut is broken by the
    most.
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
            beside = _most_beside(shares[link], weights, senders, ends[: n_cliques + 1])
            weights[link] = max(limit - beside, 0.0)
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
