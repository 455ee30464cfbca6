"""This module sums up episodes by agent, and compares agents with the reference.

An agent can be several training runs. Its intervals are then over both the runs and the episodes.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from mpd2d_env.arrays import Floats
from mpd2d_experiments.metrics.common import COUNTS, SHARE
from mpd2d_experiments.metrics.tables import bounds_of
from mpd2d_experiments.output import runs
from mpd2d_experiments.output.estimates import Estimate, bootstrap_interval, mean_interval

Played = Mapping[str, Sequence[pd.DataFrame]]  # by agent, each run's episodes with their seeds as the index
IMPROVEMENT = "probability_of_improvement"


def summary_of(played: Played, metrics: Sequence[str], planned: int) -> pd.DataFrame:
    """Return a row for each agent, given how many episodes each run was to play."""
    rows = []
    for agent, own in played.items():
        failed, listed = sum(int(run["error"].notna().sum()) for run in own), sum(map(len, own))
        row: dict[str, Any] = {"agent": agent, "episodes": listed - failed, "failed": failed}
        row["missing"] = planned * len(own) - listed
        for metric in metrics:
            if metric in COUNTS:
                row[metric] = _total(own, metric)
            else:
                estimate = (
                    runs.mean_over_runs(*_scores(metric, own)) if own[1:] else mean_interval(own[0][metric])
                )
                row |= _columns(metric, estimate)
        rows.append(row)
    return pd.DataFrame(rows)


def with_robust_scores(summary: pd.DataFrame, played: Played, ranking: str, reference: str) -> pd.DataFrame:
    """Add each agent's number of runs, interquartile mean, and chance of beating the reference."""
    rows = []
    for agent, own in played.items():
        chance = runs.probability_of_improvement(*_scores(ranking, own, played[reference]))
        row = {"runs": len(own)} | _columns(f"{ranking}_iqm", runs.interquartile_mean(*_scores(ranking, own)))
        rows.append(row | ({} if agent == reference else _columns(IMPROVEMENT, chance)))
    columns = ["runs", *_columns(f"{ranking}_iqm", Estimate(0)), *_columns(IMPROVEMENT, Estimate(0))]
    return pd.concat([summary, pd.DataFrame(rows, columns=columns)], axis=1)


def differences_of(
    played: Played, metrics: Sequence[str], reference: str, by_bootstrap: bool = False
) -> pd.DataFrame:
    """Return each agent's metrics less those of the reference, on the seeds that both have played."""
    base, rows = played[reference], []
    for agent, own in played.items():
        for metric in metrics if agent != reference else ():
            if own[1:] or base[1:]:
                ours, theirs = _scores(metric, own, base)
                count = int((pd.notna(ours).any(axis=0) & pd.notna(theirs).any(axis=0)).sum())
                estimate = runs.difference_over_runs(ours, theirs)
            else:
                pairs = (own[0][metric] - base[0][metric]).dropna()
                count, estimate = len(pairs), (bootstrap_interval if by_bootstrap else mean_interval)(pairs)
            marked = _total([*own, *base], "optima_unproved") if metric == SHARE else 0
            rows.append((agent, reference, metric, count, *estimate, marked))
    columns = ["agent", "reference", "metric", "pairs", "difference", "low", "high", "optima_unproved"]
    return pd.DataFrame(rows, columns=columns)


def _scores(metric: str, *agents: Sequence[pd.DataFrame]) -> list[Floats]:
    """Return for each agent a row for each of its runs, with the same seeds in the columns."""
    seeds = sorted({seed for own in agents for run in own for seed in run.index})
    return [pd.DataFrame([run[metric].reindex(seeds) for run in own]).to_numpy(float) for own in agents]


def _total(own: Sequence[pd.DataFrame], metric: str) -> int:
    return sum(int(run[metric].sum()) for run in own)


def _columns(metric: str, estimate: Estimate) -> dict[str, float]:
    return dict(zip((metric, *bounds_of(metric)), estimate, strict=True))
