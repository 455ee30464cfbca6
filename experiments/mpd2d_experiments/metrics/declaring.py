"""The classes with which a metric, a ledger and a set of metrics are declared."""

import functools
import math
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from mpd2d_baselines import Decision
from mpd2d_env.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd

NAMES = ("agent", "episode", "seed")  # the columns that say which episode a row is of
NO_METRICS = (*NAMES, "run", "interval", "intervals", "error")  # among the columns of episodes and intervals
RETURN = "return"  # the sum of an episode's rewards
Values = Mapping[str, Any]  # parameters by name, as experiment.json has them


@dataclass(frozen=True, eq=False)
class Step:
    """One interval as it was played, which is all that a metric is measured from."""

    problem: Any
    decision: Decision
    outcome: Any
    reward: float = math.nan
    seconds: float = math.nan
    best: Decision | None = None
    """The exact solver's answer to the same problem, if it was asked in this interval."""
    info: Values = field(default_factory=dict)
    """What the environment or a user's wrappers gave as `info`."""


class Columns(dict[str, Floats]):
    """An episode's metrics by name, each with a value for every interval. One that it lacks is NaN."""

    def __missing__(self, name: str) -> Floats:
        return np.full(1, math.nan)


def ratio(part: float, whole: float) -> float:
    """Return the part over the whole, or NaN if there is no whole."""
    return float(part / whole) if whole > 0 else math.nan


def mean(columns: Columns, name: str) -> float:
    """Return the mean over the intervals that have a value."""
    known = columns[name][~np.isnan(columns[name])]
    return float(known.mean()) if len(known) else math.nan


def total(columns: Columns, name: str) -> float:
    """Return the sum over the intervals."""
    return float(np.nansum(columns[name]))


def last(columns: Columns, name: str) -> float:
    """Return the value of the last interval."""
    return float(columns[name][-1])


@dataclass(frozen=True)
class Metric:
    """One number that an evaluation measures, under the name that its column has in every table."""

    name: str
    of_interval: Callable[[Step], float | None] | None
    """The function that measures it. That gives NaN where there is no value, and None in a cell that has no
    such metric at all. A metric that only whole episodes have has no function."""
    title: str = ""
    """The heading in the terminal and the report. A metric without one is only in the CSV tables."""
    unit: str = ""
    decimals: int = 3
    scale: float = 1.0
    """The factor from the stored value to the `unit` that is shown."""
    _: KW_ONLY
    of_episode: Callable[[Columns, str], float | None] | None = mean
    """The function that sums up an episode, or None if only single intervals mean anything. The function
    gives None for an episode that was stored without the columns that it needs."""
    is_compared: bool = False
    """Whether each agent's paired difference from the reference agent is given."""
    is_whole: bool = False
    is_cost: bool = False
    """Whether the agent with the lowest value is the best."""
    in_scores: bool = False
    """Whether `mpd2d solve` and `mpd2d score` give it beside the family's own scores."""

    @property
    def label(self) -> str:
        """The title with the unit."""
        return f"{self.title} ({self.unit})" if self.unit else self.title

    def drawn(self, estimates: ArrayLike) -> Floats:
        """Return rows of mean, low and high in the unit shown, cut to the values that the metric can have."""
        mean, low, high = np.asarray(estimates, float).T
        is_a_share = self.unit.startswith("%") or self.name.startswith("jain") or self.name.endswith("_share")
        is_signed = self.title in (self.name, "Return", "Reward", "")  # as a reward or a user's metric may be
        least, most = (0.0, 1.0) if is_a_share else (-math.inf if is_signed else 0.0, math.inf)
        most = math.inf if self.name in ("share_of_yardstick", "share_of_search") else most
        ends = low.clip(np.minimum(mean, least)), high.clip(None, np.maximum(mean, most))
        return self.scale * np.stack([mean, *ends], axis=-1)


class Ledger:
    """A table that an episode fills beside its metrics, such as one with a row for each user.

    An instance books one episode. Its rows are stored under `name`, and written to a CSV file of that name.
    """

    name: ClassVar[str]
    columns: ClassVar[tuple[str, ...]]
    needs: ClassVar[Mapping[str, str]] = {}
    """The columns that are shown only if the episodes have a certain metric, each with that metric."""

    def book(self, step: Step) -> dict[str, float] | None:
        """Add an interval, and return any of its metrics that need the intervals before it."""
        raise NotImplementedError

    def rows(self) -> list[Any]:
        """Return the episode's rows as plain values."""
        raise NotImplementedError

    @classmethod
    def table(cls, episodes: Sequence[tuple[Values, list[Any]]], metrics: Container[str]) -> "pd.DataFrame":
        """Return the table, given each episode's `NAMES` and stored rows, and the episodes' metrics."""
        import pandas as pd  # Workers do without it.

        rows = [
            {**names, **dict(zip(cls.columns, row, strict=False))} for names, own in episodes for row in own
        ]
        shown = [name for name in cls.columns if name not in cls.needs or cls.needs[name] in metrics]
        table = pd.DataFrame(rows, columns=[*NAMES, *shown])
        return table.astype({name: float for name in shown if table[name].isna().all()})


@dataclass(frozen=True, eq=False)
class MetricSet:
    """The metrics that one feature brings, and how they are shown.

    Of the sets that apply to a cell, the last one with a `ranking` *leads*: its tables and charts are shown
    in place of those of the other sets that have a ranking.
    """

    name: str
    metrics: tuple[Metric, ...]
    applies: Callable[[Values, Sequence[Values]], bool] = lambda own, every: True
    """Whether a cell has these metrics, given its parameters and those of every cell of its sweep."""
    ranking: str | None = None
    """The metric by which agents are ranked."""
    substitute: str | None = None
    """The metric that ranks them if the first was not measured."""
    tables: tuple[tuple[str, ...], ...] = ((),)
    """The columns of each of its tables in the summary. A metric with a title that none has joins the last.
    """
    beside: tuple[str, ...] = ()
    """The metrics that stand beside the ranking in the first table, Jain's index among them."""
    fairness: tuple[str, ...] = ()
    """Jain's index, and what a typical user gets. The verdict says so if the fairest agent gives little."""
    swept: tuple[str, ...] = ()
    """The metrics that are plotted over a sweep."""
    ledger: type[Ledger] | None = None
    explanation: str = ""
    """What a reader must know of its metrics, in the terminal and in the report."""
    advice: str = ""
    """How to judge agents by them, in the report alone."""
    notes: Callable[["pd.DataFrame"], list[str]] = lambda summary: []
    """The function that gives the notes which a summary calls for."""
    leaderboard: Mapping[str, str | None] = field(default_factory=dict)
    """The leaderboard's columns after the ranking, each with a heading if that is not the metric's label."""
    ranked_by: str = ""
    """The ranking in words, for the leaderboard."""


def label_of(swept: Values) -> str:
    """Return a setting of a sweep as people read it."""
    return ", ".join(f"{name}={value}" for name, value in swept.items())


def by_name(sets: Iterable[MetricSet]) -> dict[str, Metric]:
    """Return all the metrics of these sets."""
    return {metric.name: metric for each in sets for metric in each.metrics}


def leader_of(sets: Sequence[MetricSet]) -> MetricSet:
    """Return the set that leads among these."""
    return next(each for each in reversed(sets) if each.ranking)


def shown_sets(sets: Sequence[MetricSet]) -> list[MetricSet]:
    """Return the sets whose tables and charts are shown: the leader, and then those without a ranking."""
    return [leader_of(sets), *(each for each in sets if not each.ranking)]


def measured(metrics: Iterable[Metric], step: Step) -> dict[str, float]:
    """Return the value of each of these metrics that the interval has."""
    values = {metric.name: metric.of_interval(step) for metric in metrics if metric.of_interval}
    return {name: value for name, value in values.items() if value is not None}


def summed_up(metrics: Mapping[str, Metric], columns: Columns) -> dict[str, float]:
    """Return an episode's metrics. A column that no metric declares is averaged."""
    there = {name: metric for name, metric in metrics.items() if name in columns or not metric.of_interval}
    ways = dict.fromkeys(columns, mean) | {name: metric.of_episode for name, metric in there.items()}
    values = {name: way(columns, name) for name, way in ways.items() if way}
    return {name: value for name, value in values.items() if value is not None}


compared = functools.partial(Metric, is_compared=True)
