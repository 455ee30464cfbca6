"""Prices on the pairs split the problem into one for each sub-channel, and give an upper bound on z.

For any prices from 0 up, z is at most their sum plus each sub-channel's greatest profit. Column generation
looks for the prices at which that bound is lowest.
"""

import math
import time
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpd2d_baselines.spectrum.kernels.band import Band
from mpd2d_baselines.spectrum.kernels.columns import Tree, explore
from mpd2d_env.arrays import Floats

STEPS = 20_000  # A search pauses after so many steps, for the clock and for Ctrl-C.
BUFFER = 1024  # It also pauses once it has found so many columns.


class OutOfTimeError(Exception):
    """The time limit has passed."""


class Columns(NamedTuple):
    """Each row gives every link 0, or 1 + its level on one sub-channel."""

    levels: NDArray[np.int8]  # (columns, L)
    values: Floats  # (columns,) what the sub-channel then adds to z, with its fixed links

    def __add__(self, other: "Columns") -> "Columns":  # type: ignore[override]
        return Columns(
            np.concatenate([self.levels, other.levels]), np.concatenate([self.values, other.values])
        )


class Subchannel:
    """This searches the columns of one sub-channel, and keeps the good ones that it has met."""

    def __init__(self, band: Band, levels: Floats, number: int, deadline: float) -> None:
        self._band, self._levels, self._number, self._deadline = band, levels, number, deadline
        self._fixed = np.flatnonzero((band.fixed_subchannels == number) & (band.fixed_powers > 0))
        self._heard = 1 + band.fixed_powers[self._fixed] @ band.cross[number, self._fixed]
        empty = np.zeros((1, len(band.weights)), np.int8)
        self.known = Columns(empty, np.array([self._value(empty[0])]))
        """The first of these is the column without any pair."""
        self.alone = self._worth(band.own[number], self._heard)
        """The most that each link can add to z here."""
        self.alone[: len(band.fixed_powers)] = 0

    def learn(self, column: NDArray[np.int8]) -> None:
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

    def _worth(self, signal: Floats, heard: Floats) -> Floats:
        return self._band.weights * np.log1p(np.minimum(signal / heard, self._band.sinr_cap))

    def _value(self, column: NDArray[np.int8]) -> float:
        band, powers = self._band, np.append(0, self._levels)[column]
        powers[self._fixed] = band.fixed_powers[self._fixed]
        return float(
            self._worth(powers * band.own[self._number], 1 + powers @ band.cross[self._number]).sum()
        )

    def _tree(self, prices: Floats, least: float) -> Tree:
        n_links, useful = len(prices), np.flatnonzero(self.alone > 0)
        pairs, depths = useful[np.argsort((prices - self.alone)[useful])], len(useful) + 1
        links, powers = np.zeros(n_links, np.int64), np.zeros(n_links)
        links[: len(self._fixed)], powers[: len(self._fixed)] = (
            self._fixed,
            self._band.fixed_powers[self._fixed],
        )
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
