"""Means and other statistics with their 95% intervals, over episodes and over several training runs.

The scores of several runs are an array with a row for each run and a column for each episode, and NaN where
one is missing. Both the runs and the episodes are samples, so each adds to an interval. A bootstrap of three
runs is far too narrow. Here each sample instead gives a jackknife's standard error, which is scaled by
Student's t for its own size.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.typing import SeriesGroupBy
from scipy import special

from mpd2d_env.arrays import Floats

UPPER = 0.975  # the quantile at the upper end of a 95% interval
ENOUGH_FOR_PERCENTILES = 50


class Estimate(NamedTuple):
    """A value with the two ends of its 95% interval.

    NaN marks what cannot be estimated, such as the mean of nothing or an interval from one value.
    """

    mean: float
    low: float = math.nan
    high: float = math.nan


def mean_interval(sample: ArrayLike) -> Estimate:
    """Return the mean of the values that are not missing, with Student's t interval."""
    values = _known(sample)
    if len(values) < 2:
        return Estimate(float(values[0]) if len(values) else math.nan)
    mean = float(values.mean())
    half = float(special.stdtrit(len(values) - 1, UPPER) * values.std(ddof=1) / math.sqrt(len(values)))
    return Estimate(mean, mean - half, mean + half)


def mean_intervals(groups: SeriesGroupBy) -> pd.DataFrame:
    """Return the `mean_interval` of every group, as the columns mean, low and high."""
    mean, half = groups.mean(), special.stdtrit(groups.count() - 1, UPPER) * groups.sem()
    return pd.DataFrame({"mean": mean, "low": mean - half, "high": mean + half})


def resampled_interval(estimate: float, resampled: np.ndarray, size: int) -> Estimate:
    """Return the interval of any statistic of `size` values, given its value in each bootstrap resample.

    The resamples' percentiles follow a skewed statistic, but are too close together in a small sample. A
    small sample therefore gets Student's interval with the resamples' standard error, which for a mean is
    `mean_interval`.
    """
    if size < 2 or len(resampled) == 0:
        return Estimate(estimate)
    if size >= ENOUGH_FOR_PERCENTILES:
        return Estimate(estimate, *np.quantile(resampled, (1 - UPPER, UPPER)).tolist())
    half = special.stdtrit(size - 1, UPPER) * (resampled - resampled[0]).std() * math.sqrt(size / (size - 1))
    return Estimate(estimate, float(estimate - half), float(estimate + half))


def _known(sample: ArrayLike) -> np.ndarray:
    values = np.asarray(sample, np.float64)
    return values[~np.isnan(values)]


MOST_GROUPS = 100  # A jackknife leaves out more episodes than this in groups.
Z = float(special.ndtri(UPPER))


def mean_over_runs(scores: Floats) -> Estimate:
    """Return the mean. For a single run its interval is Student's."""
    return _jackknifed(lambda own: np.nanmean(np.nanmean(own, axis=0)), [scores])


def interquartile_mean(scores: Floats) -> Estimate:
    """Return the mean of the middle half of all scores, which a few failed runs hardly move."""

    def middle(own: Floats) -> float:
        ordered = np.sort(_known(own))
        return ordered[len(ordered) // 4 : len(ordered) - len(ordered) // 4].mean()

    return _jackknifed(middle, [scores])


def difference_over_runs(scores: Floats, reference: Floats) -> Estimate:
    """Return the mean difference from the reference, episode by episode."""
    return _jackknifed(
        lambda a, b: np.nanmean(np.nanmean(a, axis=0) - np.nanmean(b, axis=0)), [scores, reference]
    )


def probability_of_improvement(scores: Floats, reference: Floats) -> Estimate:
    """Return the chance that a run beats one of the reference on an episode, where a tie counts half.

    An agent that always wins shows no spread, so a jackknife would not do. The scores are instead shifted
    down and up by as much as the runs leave uncertain, and each end is then Wilson's over the episodes.
    """
    own, theirs = _shared([scores, reference])
    if (n := own.shape[1]) == 0:
        return Estimate(math.nan)
    spreads = [mean_interval(np.nanmean(each, axis=1)) for each in (own, theirs) if len(each) > 1]
    shift = math.hypot(*(each.high - each.mean for each in spreads))
    chance, low, high = (
        float(np.nanmean(np.sign(own[:, None] + by - theirs))) / 2 + 0.5 for by in (0, -shift, shift)
    )
    if n < 2:
        return Estimate(chance)
    ends = (
        (n * p + Z**2 / 2 + side * Z * math.sqrt(n * p * (1 - p) + Z**2 / 4)) / (n + Z**2)
        for side, p in ((-1, low), (1, high))
    )
    return Estimate(chance, *(min(max(end, 0.0), 1.0) for end in ends))


def _shared(agents: Sequence[Floats]) -> list[Floats]:
    """Return the scores of the episodes that every agent has played, without the runs that played none."""
    played = np.all([~np.isnan(scores).all(axis=0) for scores in agents], axis=0)
    return [scores[:, played][~np.isnan(scores[:, played]).all(axis=1)] for scores in agents]


def _jackknifed(statistic: Callable[..., Any], agents: Sequence[Floats]) -> Estimate:
    agents = _shared(agents)
    if not (n_episodes := agents[0].shape[1]):
        return Estimate(math.nan)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # for means of nothing
        value = float(statistic(*agents))
        if n_episodes < 2:
            return Estimate(value)
        groups = np.array_split(np.arange(n_episodes), min(n_episodes, MOST_GROUPS))
        samples = [[statistic(*(np.delete(scores, group, axis=1) for scores in agents)) for group in groups]]
        for at, scores in enumerate(agents):
            if len(scores) > 1:
                without = (np.delete(scores, run, axis=0) for run in range(len(scores)))
                samples.append([statistic(*agents[:at], rest, *agents[at + 1 :]) for rest in without])
    half = math.sqrt(
        sum(special.stdtrit(len(own) - 1, UPPER) ** 2 * (len(own) - 1) * np.var(own) for own in samples)
    )
    return Estimate(value, value - half, value + half)
