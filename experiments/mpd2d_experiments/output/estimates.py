"""These functions estimate means and other statistics over episodes, with 95% confidence intervals."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.typing import SeriesGroupBy
from scipy import special, stats

RESAMPLES = 9_999
ENOUGH_FOR_PERCENTILES = 50


class Estimate(NamedTuple):
    """An estimate is a value and the two ends of its 95% interval.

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
    half = special.stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values))
    return Estimate(float(values.mean()), float(values.mean() - half), float(values.mean() + half))


def mean_intervals(groups: SeriesGroupBy) -> pd.DataFrame:
    """Return the `mean_interval` of every group, as the columns mean, low and high."""
    mean, half = groups.mean(), special.stdtrit(groups.count() - 1, 0.975) * groups.sem()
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
        return Estimate(estimate, *np.percentile(resampled, (2.5, 97.5)).tolist())
    half = special.stdtrit(size - 1, 0.975) * (resampled - resampled[0]).std() * math.sqrt(size / (size - 1))
    return Estimate(estimate, float(estimate - half), float(estimate + half))


def bootstrap_interval(sample: ArrayLike) -> Estimate:
    """Return the mean with its percentile bootstrap interval, whose draws are seeded.

    It is kept only to rebuild the tables of releases 1 and 2. It is too narrow for few values: with 5 it
    excludes the true mean 16% of the time.
    """
    values = _known(sample)
    if len(values) < 2:
        return mean_interval(values)
    interval = stats.bootstrap(
        (values,), np.mean, n_resamples=RESAMPLES, batch=1000, method="percentile", rng=0
    ).confidence_interval
    return Estimate(float(values.mean()), float(interval.low), float(interval.high))


def _known(sample: ArrayLike) -> np.ndarray:
    values = np.asarray(sample, np.float64)
    return values[~np.isnan(values)]
