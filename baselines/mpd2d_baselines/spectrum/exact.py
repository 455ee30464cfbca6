"""The exact agent, which proves the optimum over the power levels. README.md here has the proof."""

import contextlib
import math
import time
from dataclasses import dataclass

import numpy as np

from mpd2d_baselines.agent import Decision, check_time_limit
from mpd2d_baselines.spectrum.band import Central, allocation_of, band_of
from mpd2d_baselines.spectrum.pricing import (
    Columns,
    OutOfTimeError,
    Subchannel,
    cheapest_prices,
    check_clock,
    masks_of,
)
from mpd2d_baselines.spectrum.search import searched
from mpd2d_env.arrays import Ints
from mpd2d_env.spectrum import SpectrumProblem

TOLERANCE = 1e-9  # An optimum is proved to this share of z.
MOST_PAIRS = 64  # The last stage holds a set of pairs in one number.
MOST_SETS = 200_000  # The proof gives up on more sets than this.
FIRST_STEPS = 200_000  # A search that takes longer shows that the prices have fallen too fast.
FIRST_GAP = 0.005  # The first gap is at most this share of the bound, in case the search did badly.
NEAR = 0.002  # Prices are good enough once their bound is within this share of the lowest that there can be.


@dataclass(frozen=True)
class Exact(Central):
    """Finds the allocation with the greatest z among those whose powers are levels.

    The status is `optimal` only when that is proved, to a relative 1e-9. It is `too_large` if the last stage
    of the proof would not fit into memory. The bound holds in every case. Under `power="continuous"` a power
    between the levels may do better, so the status is never `optimal` and there is no bound.

    Attributes:
        time_limit_s: The seconds after which the best allocation so far is returned, with the status
            `time_limit` and the lowest bound so far, or None for no limit.
    """

    time_limit_s: float | None = None

    def __post_init__(self) -> None:
        check_time_limit(self.time_limit_s)

    def __call__(self, problem: SpectrumProblem, rng: np.random.Generator) -> Decision:
        """Return the best allocation found in time, with its status and a proved upper bound on z.

        `rng` seeds the search for the first allocation.
        """
        proof = _Proof(problem, rng, time.perf_counter() + (self.time_limit_s or math.inf))
        status = "time_limit"
        with contextlib.suppress(OutOfTimeError):
            proof.lower_the_prices()
            proof.close_the_gap()
            status = "too_large"
        if problem.radio.is_continuous:
            return Decision(proof.best, "feasible" if proof.is_complete else status)
        if proof.is_complete:
            return Decision(proof.best, "optimal", proof.z)
        return Decision(proof.best, status, proof.bound)


class _Proof:
    """The best allocation so far, and an upper bound on z from the prices that `pricing` explains."""

    def __init__(self, problem: SpectrumProblem, rng: np.random.Generator, deadline: float) -> None:
        self._problem, self._deadline, self._band = problem, deadline, band_of(problem)
        self._levels = levels = problem.power_levels_w / problem.radio.top_w
        plan = searched(problem, self._band, levels, rng, deadline=deadline)
        self.best = allocation_of(problem, plan.subchannels, plan.powers)
        self.z = problem.objective(self.best)
        self._subchannels = [Subchannel(self._band, levels, c, deadline) for c in range(len(self._band.own))]
        is_a_pair = np.arange(len(plan.powers)) >= len(problem.fixed)
        chosen = np.append(0, levels).searchsorted(plan.powers * is_a_pair)
        for c, subchannel in enumerate(self._subchannels):
            subchannel.learn(np.where(plan.subchannels == c, chosen, 0).astype(np.int8))
        # At these prices no pair is worth taking, so the bound is known without any search.
        self._prices = np.max([each.alone for each in self._subchannels], axis=0)
        self._profits = np.array([each.known.values[0] for each in self._subchannels])
        self.bound = self._priced_bound

    @property
    def is_complete(self) -> bool:
        return self.bound <= self.z * (1 + TOLERANCE)

    @property
    def _priced_bound(self) -> float:
        return float(self._prices.sum() + self._profits.sum())

    def lower_the_prices(self) -> None:
        """Move the prices towards those with the lowest bound, as far as the searches stay short."""
        stride, most_steps = 0.5, FIRST_STEPS
        while not self.is_complete:
            cheapest, lowest = cheapest_prices(self._subchannels, self.bound)
            if self.bound - lowest <= NEAR * self.bound:
                return
            prices, profits = stride * cheapest + (1 - stride) * self._prices, []
            for each in self._subchannels:
                if (profit := each.greatest_profit(prices, most_steps)) is None:
                    stride, most_steps = stride / 2, 2 * most_steps
                    break
                profits.append(profit)
            else:
                if prices.sum() + sum(profits) < self.bound:
                    self._prices, self._profits = prices, np.array(profits)
                    self.bound = self._priced_bound

    def close_the_gap(self) -> None:
        """Try all allocations within a gap of the prices' bound, and widen the gap until it holds one."""
        gap = min((self.bound - self.z) / 4, FIRST_GAP * self.bound)
        while not self.is_complete and self._problem.n_pairs <= MOST_PAIRS:
            gap = min(gap, self._priced_bound - self.z) + TOLERANCE * self.z / 4
            options = []
            for each, profit in zip(self._subchannels, self._profits, strict=True):
                if (columns := each.all_above(self._prices, profit - gap, MOST_SETS)) is None:
                    return
                options.append(columns)
            if not self._partition(options, gap):
                return
            self.bound, gap = max(self.z, self._priced_bound - gap), 2 * gap

    def _partition(self, options: list[Columns], gap: float) -> bool:
        """Adopt the best choice of a column for each sub-channel, if it is better. Return False if too large.

        What an allocation lacks of the bound is its columns' lack of profit, and the prices of unused pairs.
        Of the choices for the first sub-channels that use the same pairs, only the best can matter.
        """
        used, lack, picks = np.zeros(1, np.uint64), np.zeros(1), np.zeros((1, 0), np.int64)
        for columns, profit in zip(options, self._profits, strict=True):
            masks = masks_of(columns.levels, self._band)
            lacks = profit - (columns.values - (columns.levels > 0) @ self._prices)
            joined: tuple[Ints, Ints] = (np.zeros(0, np.int64),) * 2
            for start in range(0, len(used), rows := max(1, 1_000_000 // len(masks))):
                check_clock(self._deadline)
                part = slice(start, start + rows)
                old, new = np.nonzero((used[part, None] & masks == 0) & (lack[part, None] + lacks <= gap))
                old, new = np.append(joined[0], start + old), np.append(joined[1], new)
                order = np.argsort(lack[old] + lacks[new])
                kept = order[np.unique((used[old] | masks[new])[order], return_index=True)[1]]
                if len(kept) > MOST_SETS:
                    return False
                joined = old[kept], new[kept]
            old, new = joined
            used, lack = used[old] | masks[new], lack[old] + lacks[new]
            picks = np.column_stack([picks[old], new])
        values = np.sum([each.values[picks[:, c]] for c, each in enumerate(options)], axis=0)
        if len(values) and values.max() > self.z:
            levels = np.array([each.levels[picks[values.argmax(), c]] for c, each in enumerate(options)])
            powers = np.append(0, self._levels)[levels.max(axis=0)]
            self.best = allocation_of(self._problem, levels.argmax(axis=0), powers)
            self.z = self._problem.objective(self.best)
        return True
