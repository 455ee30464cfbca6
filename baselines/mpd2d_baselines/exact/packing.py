"""Finds the heaviest *packing*, which is a set of weighted links that can be active together.

`shares[hearer, sender]` is the share of a link's tolerance that another takes, and over 1 if they conflict.
A link's *load* is the sum of the shares that it hears.
"""

from typing import NamedTuple

import numpy as np

from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.kernels import inline, leaf

FULL = 1 + 1e-9  # the most load; a little over 1, so that no order of summing loses a packing
_MOST_CLIQUES = 62  # a set of cliques is stored as the bits of one integer


class Tree(NamedTuple):
    """The path of a depth-first search. Its tables are by depth, the number of links chosen."""

    chosen: Ints
    chosen_loads: Floats  # (depth, chosen link)
    weight: Floats  # (depth,) the total weight of the chosen links
    n_open: Ints
    open: Ints  # (depth, place) the links that could join them, heaviest first
    open_loads: Floats  # (depth, place)
    bounds: Floats  # (depth, place) a bound on what the open links up to that place can add
    cliques_of: Ints  # (place,) the cliques that each open link belongs to, as bits
    clique_weights: Floats
    best: Ints  # the packing found, ended by -1


def empty_tree(most_links: int) -> Tree:
    """Return the work space for searching among so many links."""
    n = most_links + 1
    return Tree(
        chosen=np.zeros(n, np.int64),
        chosen_loads=np.zeros((n, n)),
        weight=np.zeros(n),
        n_open=np.zeros(n, np.int64),
        open=np.zeros((n, n), np.int64),
        open_loads=np.zeros((n, n)),
        bounds=np.zeros((n, n)),
        cliques_of=np.zeros(n, np.int64),
        clique_weights=np.zeros(_MOST_CLIQUES),
        best=np.zeros(n, np.int64),
    )


@leaf
def pack_greedily(shares: Floats, weights: Floats, links: Ints, first: int, tree: Tree) -> float:
    """Pack `first` and then each of `links` that fits into `tree.best`, and return their total weight."""
    packing, loads = tree.best, tree.chosen_loads[0]
    packing[0], loads[0], size, weight = first, 0.0, 1, weights[first]
    for link in links:
        load = 0.0
        for k in range(size):
            load += shares[link, packing[k]]
            if link == first or load > FULL or loads[k] + shares[packing[k], link] > FULL:
                break
        else:
            for k in range(size):
                loads[k] += shares[packing[k], link]
            packing[size], loads[size] = link, load
            size += 1
            weight += weights[link]
    packing[size] = -1
    return weight


@leaf
def pack_exactly(
    shares: Floats,
    weights: Floats,
    links: Ints,
    last: int | np.int64,
    known: float,
    enough: float,
    nodes: int,
    tree: Tree,
) -> float:
    """Return the weight of the heaviest packing of `links`, which are given heaviest first.

    The packing must also hold the link `last`, unless that is -1. The result is `known` if no packing is
    heavier, and otherwise the packing is left in `tree.best`. The search stops at one that weighs `enough`,
    and gives up with infinity after visiting `nodes` nodes.
    """
    depth = least_depth = tree.n_open[0] = 0
    tree.weight[0] = 0.0
    for link in links:
        tree.open[0, tree.n_open[0]], tree.open_loads[0, tree.n_open[0]] = link, 0.0
        tree.n_open[0] += 1
    if last < 0:
        _bound(shares, weights, tree, depth)
    else:
        _choose(shares, weights, tree, depth, int(last), 0.0)
        depth = least_depth = 1
    while depth >= least_depth and known < enough:
        place = tree.n_open[depth] - 1
        if tree.weight[depth] > known:
            known, tree.best[depth] = tree.weight[depth], -1
            for k in range(depth):
                tree.best[k] = tree.chosen[k]
        elif place < 0 or tree.weight[depth] + tree.bounds[depth, place] <= known:
            depth -= 1
        elif nodes == 0:
            return np.inf
        else:
            tree.n_open[depth] = place
            _choose(shares, weights, tree, depth, tree.open[depth, place], tree.open_loads[depth, place])
            depth, nodes = depth + 1, nodes - 1
    return known


@leaf
def _choose(shares: Floats, weights: Floats, tree: Tree, depth: int, link: int, load: float) -> None:
    """Go one level deeper: add `link` to the chosen ones, and keep open the links that still fit."""
    below, chosen, loads = depth + 1, tree.chosen, tree.chosen_loads[depth + 1]
    chosen[depth], loads[depth], tree.weight[below] = link, load, tree.weight[depth] + weights[link]
    for k in range(depth):
        loads[k] = tree.chosen_loads[depth, k] + shares[chosen[k], link]
    count = 0
    for place in range(tree.n_open[depth]):
        other = tree.open[depth, place]
        other_load = tree.open_loads[depth, place] + shares[other, link]
        fits = other_load <= FULL
        for k in range(below):
            fits &= loads[k] + shares[chosen[k], other] <= FULL
        tree.open[below, count], tree.open_loads[below, count] = other, other_load
        count += fits
    tree.n_open[below] = count
    _bound(shares, weights, tree, below)


@inline
def _bound(shares: Floats, weights: Floats, tree: Tree, depth: int) -> None:
    """Cover the open links' weights with cliques, of links that exclude each other at their present loads.

    A packing has one link of a clique at most, so it weighs no more than the cliques together.
    """
    links, loads = tree.open[depth], tree.open_loads[depth]
    n_cliques, total = 0, 0.0
    for place in range(tree.n_open[depth]):
        link, barred = links[place], 0
        for k in range(place):
            load = max(loads[place] + shares[link, links[k]], loads[k] + shares[links[k], link])
            barred |= tree.cliques_of[k] * (load <= FULL)
        uncovered, joined = weights[link], 0
        for clique in range(n_cliques):
            if not barred >> clique & 1:
                uncovered, joined = uncovered - tree.clique_weights[clique], joined | 1 << clique
                if uncovered <= 0:
                    break
        if uncovered > 0:
            total += uncovered
            if n_cliques < _MOST_CLIQUES:
                tree.clique_weights[n_cliques], joined = uncovered, joined | 1 << n_cliques
                n_cliques += 1
        tree.cliques_of[place], tree.bounds[depth, place] = joined, total
