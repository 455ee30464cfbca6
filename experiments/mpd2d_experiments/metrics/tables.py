"""This module holds the tables of an evaluation, as its report and its charts get them."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from mpd2d_experiments.metrics.declaring import NAMES, Metric, MetricSet, by_name, leader_of


@dataclass(frozen=True, eq=False)
class Tables:
    """The tables of one setting of a sweep, or of all its settings together."""

    sets: tuple[MetricSet, ...]
    """The sets of metrics that apply."""
    summary: pd.DataFrame
    episodes: pd.DataFrame
    intervals: pd.DataFrame
    differences: pd.DataFrame
    ledgers: dict[str, pd.DataFrame]
    """Every ledger of the family by its name. That of a set which does not apply is empty."""

    @functools.cached_property
    def metrics(self) -> dict[str, Metric]:
        """The declared metrics of the sets that apply, by name."""
        return by_name(self.sets)

    @property
    def leader(self) -> MetricSet:
        """The set whose metric ranks the agents."""
        return leader_of(self.sets)

    @property
    def ranking(self) -> Metric:
        """The metric by which these agents are ranked."""
        return ranking_of(self.sets, self.summary)

    @property
    def ranked_summary(self) -> pd.DataFrame:
        """The summary from the best agent down. Those that lack episodes come last, whatever their mean."""
        ranked = self.summary.sort_values(self.ranking.name, ascending=False, kind="stable")
        return ranked.iloc[(ranked["failed"] + ranked["missing"] > 0).argsort(kind="stable")]

    def with_runs_averaged(self) -> "Tables":
        """Return the tables for charts, in which an agent has one row for each episode and interval."""
        if "run" not in self.intervals or self.intervals.empty:
            return self
        intervals = self.intervals.groupby([*NAMES, "interval"], sort=False).mean().reset_index()
        return dataclasses.replace(self, intervals=intervals)

    def has_values(self, name: str | None) -> bool:
        """Return whether any agent has a value of this metric."""
        return name in self.summary and bool(self.summary[name].notna().any())

    def by_name(self) -> dict[str, pd.DataFrame]:
        """Return the tables that are written as CSV files, which leaves out the ledgers that do not apply."""
        own = {name: getattr(self, name) for name in ("summary", "episodes", "intervals", "differences")}
        kept = [each.ledger.name for each in self.sets if each.ledger and each.ledger.is_kept(self.episodes)]
        return own | {name: self.ledgers[name] for name in kept}


def ranking_of(sets: Sequence[MetricSet], summary: pd.DataFrame) -> Metric:
    """Return the metric that ranks agents, or the set's substitute if no agent has a value of it."""
    leader, declared = leader_of(sets), by_name(sets)
    names = [name for name in (leader.ranking, leader.substitute, "env_reward") if name and name in summary]
    return declared[next((name for name in names if summary[name].notna().any()), names[0])]


def bounds_of(metric: str) -> tuple[str, str]:
    """Return the columns of a metric's confidence interval. Wall-clock columns keep their ending."""
    stem = metric.removesuffix("_seconds")
    return f"{stem}_low{metric[len(stem) :]}", f"{stem}_high{metric[len(stem) :]}"
