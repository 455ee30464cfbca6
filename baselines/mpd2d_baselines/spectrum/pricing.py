"""Prices on the pairs split the problem into one for each sub-channel, and give an upper bound on z.

A *column* gives each pair a power level on one sub-channel, or none. Its *profit* is what its links add to z,
less the prices of its pairs. For any prices from 0 up, z is at most their sum plus each sub-channel's
greatest profit. A depth-first search finds that profit, and can prune because a further sender never helps
another link. Column generation looks for the prices at which the bound is lowest.
"""

import math
import time
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpd2d_baselines.spectrum.band import Band, weighted_rate
from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.kernels import kernel, leaf

STEPS = 20_000  # A search pauses after so many steps, for the clock and for Ctrl-C.
BUFFER = 1024  # A search also pauses once it has found so many columns.


class Tree(NamedTuple):
    """The state of a depth-first search, so that it can pause. The node at depth d holds d pairs."""

    subchannel: int
    pairs: Ints  # (K,) the links that may join, in the order in which they are tried
    prices: Floats  # (L,)
    levels: Floats  # (P,)
    links: Ints  # (L,) the fixed links of the sub-channel, and then the node's pairs
    powers: Floats  # (L,) theirs
    n_fixed: int
    heard: Floats  # (depths, L)
    profit: Floats  # (depths,)
    most_added: Floats  # (depths, K + 1) the most that the pairs from each place in `pairs` on can add
    cursor: Ints  # (depths,) the next child, as place · P + level
    depth: Ints  # (1,) which is -1 once the search is over
    least: Floats  # (1,) the profit that a column has to exceed


@leaf
def _open_node(band: Band, tree: Tree, depth: int, first: int) -> None:
    """Prepare a node whose children add the pairs from the place `first` on."""
    tree.cursor[depth], tree.most_added[depth, len(tree.pairs)] = first * len(tree.levels), 0.0
    for place in range(len(tree.pairs) - 1, first - 1, -1):
        pair = tree.pairs[place]
        alone = weighted_rate(band, pair, band.own[tree.subchannel, pair], tree.heard[depth, pair])
        profit = max(alone - tree.prices[pair], 0.0)
        tree.most_added[depth, place] = tree.most_added[depth, place + 1] + profit


@kernel
def explore(
    band: Band, tree: Tree, keeps_all: bool, steps: int, columns: NDArray[np.int8], profits: Floats
) -> int:
    """Search on for so many `steps`, or until `columns` is full, and return how many were written.

    A column has 0 for a link that is not in it, and otherwise 1 + its level. Unless the search `keeps_all`,
    each column that it finds raises the profit that the next has to exceed.
    """
    c, n_levels, depth, found = tree.subchannel, len(tree.levels), tree.depth[0], 0
    if depth == 0 and tree.cursor[0] == 0:
        _open_node(band, tree, 0, 0)
    while depth >= 0 and steps > 0 and found < len(profits):
        steps -= 1
        place, level = divmod(tree.cursor[depth], n_levels)
        if place == len(tree.pairs) or tree.profit[depth] + tree.most_added[depth, place] <= tree.least[0]:
            depth -= 1
            continue
        tree.cursor[depth] += 1
        pair, power, count = tree.pairs[place], tree.levels[level], tree.n_fixed + depth
        own = weighted_rate(band, pair, power * band.own[c, pair], tree.heard[depth, pair])
        profit = tree.profit[depth] + own - tree.prices[pair]
        needed = tree.least[0] - tree.most_added[depth, place + 1]
        if own == 0:
            continue
        for member in range(count):
            if profit <= needed:
                break
            link = tree.links[member]
            signal, heard = tree.powers[member] * band.own[c, link], tree.heard[depth, link]
            after = weighted_rate(band, link, signal, heard + power * band.cross[c, pair, link])
            profit += after - weighted_rate(band, link, signal, heard)
        if profit <= needed:
            continue
        tree.links[count], tree.powers[count] = pair, power
        for link in range(band.own.shape[1]):
            tree.heard[depth + 1, link] = tree.heard[depth, link] + power * band.cross[c, pair, link]
        depth += 1
        tree.profit[depth] = profit
        _open_node(band, tree, depth, place + 1)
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


class OutOfTimeError(Exception):
    """The time limit has passed."""


class Columns(NamedTuple):
    """Choices for one sub-channel. Each row gives every link 0 for silence, or 1 + its power level."""

    levels: NDArray[np.int8]  # (columns, L)
    values: Floats  # (columns,) what the sub-channel then adds to z, with its fixed links

    def __add__(self, other: "Columns") -> "Columns":  # type: ignore[override]
        return Columns(np.vstack([self.levels, other.levels]), np.append(self.values, other.values))


class Subchannel:
    """Searches the columns of one sub-channel, and keeps the good ones that it has met."""

    def __init__(self, band: Band, levels: Floats, number: int, deadline: float) -> None:
        self._band, self._levels, self._number, self._deadline = band, levels, number, deadline
        self._fixed = np.flatnonzero((band.fixed_subchannels == number) & (band.fixed_powers > 0))
        self._heard = 1 + band.fixed_powers[self._fixed] @ band.cross[number, self._fixed]
        empty = np.zeros((1, len(band.weights)), np.int8)
        self.known = Columns(empty, np.array([self._value(empty[0])]))
        """The columns found so far. The first is the one without any pair."""
        self.alone = self._weighted_rates(band.own[number], self._heard)
        """The most that each link can add to z here."""
        self.alone[: len(band.fixed_powers)] = 0

    def learn(self, column: NDArray[np.int8]) -> None:
        """Add a column to the known ones."""
        self.known += Columns(column[None], np.array([self._value(column)]))

    def greatest_profit(self, prices: Floats, most_steps: float = math.inf) -> float | None:
        """Return the greatest profit at these prices, or None if proving it takes more than so many steps."""
        least = float((self.known.values - (self.known.levels > 0) @ prices).max())
        tree, steps = self._tree(prices, least), 0
        while tree.depth[0] >= 0:
            if (steps := steps + STEPS) > most_steps:
                return None
            self.known += self._explore(tree, keeps_all=False)
        return float(tree.least[0])

    def all_above(self, prices: Floats, least: float, most: int) -> Columns | None:
        """Return the best column of each set of pairs with a profit above `least`, or None if too many."""
        tree, found = self._tree(prices, least), Columns(self.known.levels[:1], self.known.values[:1])
        while tree.depth[0] >= 0:
            levels, values = found + self._explore(tree, keeps_all=True)
            best_first = np.argsort(-values)
            kept = best_first[np.unique(masks_of(levels, self._band)[best_first], return_index=True)[1]]
            if len(kept) > most:
                return None
            found = Columns(levels[kept], values[kept])
        return found

    def _weighted_rates(self, signal: Floats, heard: Floats) -> Floats:
        return self._band.weights * np.log1p(np.minimum(signal / heard, self._band.sinr_cap))

    def _value(self, column: NDArray[np.int8]) -> float:
        band, powers = self._band, np.append(0, self._levels)[column]
        powers[self._fixed] = band.fixed_powers[self._fixed]
        signal, heard = powers * band.own[self._number], 1 + powers @ band.cross[self._number]
        return float(self._weighted_rates(signal, heard).sum())

    def _tree(self, prices: Floats, least: float) -> Tree:
        n_links, useful = len(prices), np.flatnonzero(self.alone > 0)
        pairs, depths = useful[np.argsort((prices - self.alone)[useful])], len(useful) + 1
        links, powers = np.zeros(n_links, np.int64), np.zeros(n_links)
        links[: len(self._fixed)] = self._fixed
        powers[: len(self._fixed)] = self._band.fixed_powers[self._fixed]
        heard, profit = np.empty((depths, n_links)), np.empty(depths)
        heard[0], profit[0] = self._heard, self.known.values[0]
        return Tree(
            self._number, pairs, prices, self._levels, links, powers, len(self._fixed), heard, profit,
            np.empty((depths, depths)), np.zeros(depths, np.int64), np.zeros(1, np.int64), np.array([least]),
        )  # fmt: skip

    def _explore(self, tree: Tree, keeps_all: bool) -> Columns:
        check_clock(self._deadline)
        levels, profits = np.empty((BUFFER, len(tree.prices)), np.int8), np.empty(BUFFER)
        count = explore(self._band, tree, keeps_all, STEPS, levels, profits)
        return Columns(levels[:count], profits[:count] + (levels[:count] > 0) @ tree.prices)


def check_clock(deadline: float) -> None:
    if time.perf_counter() > deadline:
        raise OutOfTimeError


def masks_of(levels: NDArray[np.int8], band: Band) -> NDArray[np.uint64]:
    """Return the pairs of each column as the bits of a number, which holds up to 64 of them."""
    is_in = levels[:, len(band.fixed_powers) :] > 0
    return is_in @ (1 << np.arange(is_in.shape[1], dtype=np.uint64))


def cheapest_prices(subchannels: list[Subchannel], scale: float) -> tuple[Floats, float]:
    """Return the prices that give the lowest bound if the known columns were all, and that bound.

    This is the dual of the linear program that mixes columns so that no pair is used more than once.
    """
    from scipy.optimize import linprog  # SciPy is slow to import.

    levels, values = sum((each.known for each in subchannels[1:]), subchannels[0].known)
    owners = np.eye(len(subchannels)).repeat([len(each.known.values) for each in subchannels], axis=0)
    rows = np.hstack([levels > 0, owners])
    result = linprog(np.ones(rows.shape[1]), -rows, -values / scale, options={"presolve": False})
    if result.x is None:  # Any prices give a valid bound.
        return np.zeros(levels.shape[1]), 0.0
    return scale * result.x[: levels.shape[1]].clip(0), scale * result.fun
