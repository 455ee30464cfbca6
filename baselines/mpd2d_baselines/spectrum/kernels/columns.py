"""A depth-first search finds the sets of pairs that are worth most on one sub-channel, given their prices.

A *column* gives each pair a level on the sub-channel, or none. Its *profit* is what its links add to z, less
the prices of its pairs. A further sender never helps another link, which gives the search its bounds.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpd2d_baselines.spectrum.kernels.band import Band, worth
from mpd2d_env.kernels import Floats, Ints, kernel, leaf


class Tree(NamedTuple):
    """This is the state of a search, so that it can pause. The node at depth d holds d pairs."""

    subchannel: int
    pairs: Ints  # (K,) the links that may join, in the order in which they are tried
    prices: Floats  # (L,)
    levels: Floats  # (P,)
    links: Ints  # (L,) the fixed links of the sub-channel, and then the node's pairs
    powers: Floats  # (L,) theirs
    n_fixed: int
    heard: Floats  # (depths, L)
    profit: Floats  # (depths,)
    hope: Floats  # (depths, K + 1) the most that the pairs from each place in `pairs` on can add
    cursor: Ints  # (depths,) the next child, as place · P + level
    depth: Ints  # (1,) which is -1 once the search is over
    least: Floats  # (1,) the profit that a column has to exceed


@leaf
def _open(band: Band, tree: Tree, depth: int, first: int) -> None:
    """Prepare a node whose children add the pairs from the place `first` on."""
    tree.cursor[depth], tree.hope[depth, len(tree.pairs)] = first * len(tree.levels), 0.0
    for place in range(len(tree.pairs) - 1, first - 1, -1):
        pair = tree.pairs[place]
        alone = worth(band, pair, band.own[tree.subchannel, pair], tree.heard[depth, pair])
        tree.hope[depth, place] = tree.hope[depth, place + 1] + max(alone - tree.prices[pair], 0.0)


@kernel
def explore(
    band: Band, tree: Tree, keeps_all: bool, steps: int, columns: NDArray[np.int8], profits: Floats
) -> int:
    """Go on for so many steps, or until `columns` is full, and return how many columns were written.

    A column has 0 for a link that is not in it, and otherwise 1 + its level. Unless the search `keeps_all`,
    each column that it finds raises the profit that the next has to exceed.
    """
    c, n_levels, depth, found = tree.subchannel, len(tree.levels), tree.depth[0], 0
    if depth == 0 and tree.cursor[0] == 0:
        _open(band, tree, 0, 0)
    while depth >= 0 and steps > 0 and found < len(profits):
        steps -= 1
        place, level = divmod(tree.cursor[depth], n_levels)
        if place == len(tree.pairs) or tree.profit[depth] + tree.hope[depth, place] <= tree.least[0]:
            depth -= 1
            continue
        tree.cursor[depth] += 1
        pair, power, count = tree.pairs[place], tree.levels[level], tree.n_fixed + depth
        own = worth(band, pair, power * band.own[c, pair], tree.heard[depth, pair])
        profit, needed = (
            tree.profit[depth] + own - tree.prices[pair],
            tree.least[0] - tree.hope[depth, place + 1],
        )
        if own == 0:
            continue
        for member in range(count):
            if profit <= needed:
                break
            link = tree.links[member]
            signal, heard = tree.powers[member] * band.own[c, link], tree.heard[depth, link]
            profit += worth(band, link, signal, heard + power * band.cross[c, pair, link]) - worth(
                band, link, signal, heard
            )
        if profit <= needed:
            continue
        tree.links[count], tree.powers[count] = pair, power
        for link in range(band.own.shape[1]):
            tree.heard[depth + 1, link] = tree.heard[depth, link] + power * band.cross[c, pair, link]
        depth += 1
        tree.profit[depth] = profit
        _open(band, tree, depth, place + 1)
        if profit > tree.least[0]:
            for link in range(columns.shape[1]):
                columns[found, link] = 0
            for above in range(depth):
                columns[found, tree.links[tree.n_fixed + above]] = 1 + (tree.cursor[above] - 1) % n_levels
            profits[found], found = profit, found + 1
            if not keeps_all:
                tree.least[0] = profit
    tree.depth[0] = depth
    return found
