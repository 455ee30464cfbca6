"""The verdict on one of the paper's claims, given our runs.

The verdict is `size` if our mean lies in the claim's band. It is `direction` if the mean does not, or the
paper gives no size, but our whole 95% interval is on the paper's side of "no effect". Otherwise it is `no`.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from mpd2d_env.arrays import Floats
from mpd2d_experiments.metrics.estimates import Estimate, resampled_interval
from mpd2d_experiments.paper.runs import Runs
from mpd2d_experiments.paper.trials import Trial

TOLERANCE = 0.25  # a band reaches this share of the paper's effect to either side
RESAMPLES = 2_000
SIZE, DIRECTION, NO = "size", "direction", "no"


class Means(Protocol):
    def __call__(self, trial: Trial, metric: str = "planned_mbps", at: int = 0, /) -> Floats:
        """Return a metric's mean over seeds in interval `at`: for the sample, then for each resample."""


Statistic = Callable[[Means], Floats | float]


@dataclass(frozen=True)
class Expectation:
    """What the paper says that a statistic should be."""

    words: str
    band: tuple[float, float] | None = None  # the values that count as its size
    sign: int = 0  # its side of `neutral`; 0 for a claim that has no direction
    neutral: float = 0.0

    def verdict(self, ours: Estimate) -> str:
        if self.band and self.band[0] <= ours.mean <= self.band[1]:
            return SIZE
        return DIRECTION if all(self.sign * (end - self.neutral) > 0 for end in ours[1:]) else NO

    def is_firm(self, ours: Estimate) -> bool:
        """Return whether every value in our interval would get the same verdict, were it known exactly."""
        edges = [*(self.band or ()), *([self.neutral] if self.sign else [])]
        return ours.low == ours.high or all(edge < ours.low or ours.high < edge for edge in edges)


def about(value: float, words: str, neutral: float = 0.0) -> Expectation:
    slack = TOLERANCE * abs(value - neutral)
    return Expectation(words, (value - slack, value + slack), 1 if value > neutral else -1, neutral)


@dataclass(frozen=True)
class Claim:
    figure: str
    subject: str
    form: str  # formats one of our values
    paper: Expectation
    statistic: Statistic


def judge(claim: Claim, runs: Runs) -> dict[str, Any]:
    """Return a claim's row of the table, with our estimate and the verdict.

    Seeds are resampled alike in all of a claim's trials, so its bootstrap interval is a paired one.
    """
    unproved: dict[Trial, float] = {}
    seeds = 2  # for a statistic that needs no run, and so is exact

    def means(trial: Trial, metric: str = "planned_mbps", at: int = 0, /) -> Floats:
        nonlocal seeds
        values = runs(trial, metric)[:, at]
        seeds, unproved[trial] = len(values), runs(trial, "time_limited").sum()
        counts = _resamples(len(values))
        return (counts @ np.nan_to_num(values)) / (counts @ ~np.isnan(values))

    with np.errstate(invalid="ignore", divide="ignore"):  # a resample can miss every seed that has an index
        values = np.broadcast_to(claim.statistic(means), RESAMPLES + 1)
    ours = resampled_interval(float(values[0]), values[1:][np.isfinite(values[1:])], seeds)
    low, high = claim.paper.band or (math.nan, math.nan)
    return {
        "figure": claim.figure,
        "claim": claim.subject,
        "paper": claim.paper.words,
        "band_low": low,
        "band_high": high,
        "ours": ours.mean,
        "low": ours.low,
        "high": ours.high,
        "verdict": claim.paper.verdict(ours),
        "firm": claim.paper.is_firm(ours),
        "unproved": int(sum(unproved.values())),
    }


@functools.cache
def _resamples(seeds: int) -> Floats:
    """Return how often each seed is drawn, in a row for the sample itself and one for each resample."""
    drawn = np.random.default_rng(0).multinomial(seeds, np.full(seeds, 1 / seeds), RESAMPLES)
    return np.vstack([np.ones(seeds), drawn])
