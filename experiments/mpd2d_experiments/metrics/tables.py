"""Sums up episodes by agent and compares the agents, in the tables that every report shows."""

import dataclasses
import functools
import math
import re
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from pydantic import BaseModel, ConfigDict, Field

from mpd2d_env.arrays import Floats
from mpd2d_env.errors import InputError, unknown
from mpd2d_experiments.metrics.common import COMMON, COUNTS, SHARE
from mpd2d_experiments.metrics.declaring import (
    NAMES,
    NO_METRICS,
    RETURN,
    Metric,
    MetricSet,
    Values,
    by_name,
    leader_of,
)
from mpd2d_experiments.metrics.estimates import (
    Estimate,
    difference_over_runs,
    interquartile_mean,
    mean_interval,
    mean_over_runs,
    probability_of_improvement,
)

_ByAgent = Mapping[str, Sequence[pd.DataFrame]]  # by agent, each run's episodes with their seeds as the index
# Of our own metrics, these are better the lower they are.
_COSTS = re.compile(
    "repairs|seconds|unserved|energy_j|^consumed_j|^lost_|backlog|delay_s|new_links|outage|power_w|handovers"
    "|(waiting|expired|parted|left|ended)_share"
)
IMPROVEMENT = "probability_of_improvement"
_RESERVED = re.compile(f"episodes|failed|missing|knowledge|runs|{IMPROVEMENT}|.*_(low|high|iqm)(_seconds)?")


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
        ranked = self.summary.sort_values(self.ranking.name, ascending=self.ranking.is_cost, kind="stable")
        return ranked.iloc[(ranked["failed"] + ranked["missing"] > 0).argsort(kind="stable")]

    @property
    def ranks(self) -> pd.Series:
        """Each agent's place, from the best down. One that lacks an episode has none."""
        summary = self.ranked_summary.set_index("agent")
        scores = summary[self.ranking.name].where(summary["failed"] + summary["missing"] == 0)
        return scores.rank(method="min", ascending=self.ranking.is_cost).astype("Int64")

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
        """Return the tables that are written as CSV files, which leaves out the ledgers without rows."""
        own = {name: getattr(self, name) for name in ("summary", "episodes", "intervals", "differences")}
        return own | {name: table for name, table in self.ledgers.items() if len(table)}


class Lineup(BaseModel):
    """The agents and episodes of a comparison. Each of an agent's training runs is one of `agents`."""

    model_config = ConfigDict(frozen=True)

    agents: list[str]
    episodes: int = Field(ge=1)
    first_seed: int = Field(ge=0)
    knowledge: dict[str, str] = {}  # each agent's class, in a family whose agents differ in what they know
    runs: dict[str, str] = {}  # the label of the agent, for each of `agents` that is one of several runs

    @property
    def runs_by_label(self) -> dict[str, list[str]]:
        """Each agent as the tables show it, with those of `agents` that are its runs."""
        runs: dict[str, list[str]] = {}
        for agent in self.agents:
            runs.setdefault(self.runs.get(agent, agent), []).append(agent)
        return runs

    @property
    def labels(self) -> list[str]:
        return list(self.runs_by_label)

    def names(self, agent: str, episode: int) -> dict[str, Any]:
        """Return the columns that say which episode a row is of."""
        return dict(zip(NAMES, (agent, episode, self.first_seed + episode), strict=True))

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the table with each run under its agent's label and its number, if any agent has several."""
        if self.runs:
            numbers = {run: at for runs in self.runs_by_label.values() for at, run in enumerate(runs, 1)}
            table = table.copy()
            table.insert(1, "run", table["agent"].map(numbers).astype(int))
            table["agent"] = table["agent"].map(lambda run: self.runs.get(run, run))
        return table


def tables_of(
    lineup: Lineup,
    sets: tuple[MetricSet, ...],
    reference: str,
    rows: Iterable[Values],
    metric: str = "",
    is_ours: bool = False,
) -> Tables:
    """Compare agents, given a row for each episode with its metrics or its `error`.

    A column that no metric declares is summed up and compared like any other, under its name. A
    `metric` that these episodes have ranks the agents in place of the usual one. `is_ours` says that it
    is a key of our own `info`, whose direction is then known without a declaration.
    """
    episodes, (name, _) = pd.DataFrame(list(rows)), metric_and_direction(metric)
    if name == RETURN and "env_reward" in episodes:
        episodes[RETURN] = episodes["env_reward"] * episodes["intervals"]
    if name in episodes and name not in (*NO_METRICS, *COUNTS) and episodes[name].notna().any():
        sets = (*sets, _ranked_by(metric, is_ours, sets, episodes))
    declared = by_name(sets)
    found = [name for name in episodes if name not in NO_METRICS]
    needed = {*by_name([COMMON]), leader_of(sets).ranking, leader_of(sets).substitute} if found else declared
    names = [name for name, own in declared.items() if name in found or (own.of_episode and name in needed)]
    names += [name for name in found if name not in declared]
    names.sort(key=lambda name: name != leader_of(sets).ranking)
    episodes = episodes.reindex(columns=[*NAMES, "intervals", *names, "error"]).astype(
        dict.fromkeys(("intervals", *COUNTS), "Int64") | {"error": "string"}
    )
    played = {
        label: [episodes[episodes["agent"] == run].set_index("seed") for run in runs]
        for label, runs in lineup.runs_by_label.items()
    }
    summary = _summary(played, names, lineup.episodes)
    if lineup.knowledge:
        knowledge = [lineup.knowledge.get(runs[0]) for runs in lineup.runs_by_label.values()]
        summary.insert(1, "knowledge", knowledge)
    if lineup.runs:
        summary = _with_robust_scores(summary, played, ranking_of(sets, summary), reference)
    compared = [name for name in names if name not in declared or declared[name].is_compared]
    differences = _differences(played, compared, reference)
    return Tables(sets, summary, lineup.labelled(episodes), pd.DataFrame(), differences, {})


def column_for(name: str, swept: Container[str]) -> str:
    """Return the column of a key of `info`. It gets an ending if the tables need its name."""
    return name + "_mean" * bool(name in swept or _RESERVED.fullmatch(name))


def metric_and_direction(metric: str) -> tuple[str, str]:
    """Split a choice such as `delay_s:min` into the name, and `min`, `max` or nothing."""
    name, _, direction = metric.strip().rpartition(":")
    return (name, direction) if direction in ("min", "max") else (metric.strip(), "")


def check_metric(metric: str, by_setting: Sequence[Tables]) -> None:
    """Refuse a chosen metric that no setting has, unless nothing was played."""
    name, _ = metric_and_direction(metric)
    played = [each for each in by_setting if each.summary["episodes"].any()]
    if name and played and all(each.ranking.name != name for each in played):
        if any(name in each.metrics for each in played):
            raise InputError(f"metric: {name} was not measured in these episodes")
        known = [own for each in played for own in each.episodes if each.has_values(own)]
        raise unknown("metric", name, [RETURN, *(own for own in known if own not in (*NO_METRICS, *COUNTS))])


def undeclared(name: str, table: pd.DataFrame) -> Metric:
    """Return how a column of the user's own is shown, which is with three digits however small it is."""
    largest = table[name].abs().max()
    decimals = min(2 - math.floor(math.log10(largest)), 15) if 0 < largest < 0.1 else 3
    return Metric(name, None, "Return" if name == RETURN else name, decimals=decimals)


def _ranked_by(metric: str, is_ours: bool, sets: Sequence[MetricSet], episodes: pd.DataFrame) -> MetricSet:
    """Return the leading set with another ranking."""
    (name, direction), leader = metric_and_direction(metric), leader_of(sets)
    chosen = by_name(sets).get(name) or undeclared(name, episodes)
    is_known_cost = (is_ours or name in by_name(sets)) and bool(_COSTS.search(name))
    is_cost = direction == "min" if direction else is_known_cost
    first, *others = ((*(own for own in table if own != name),) for table in leader.tables)
    return dataclasses.replace(
        leader,
        metrics=(dataclasses.replace(chosen, title=chosen.title or name, is_compared=True, is_cost=is_cost),),
        ranking=name,
        tables=((name, *first), *others),
        swept=tuple(dict.fromkeys((name, *leader.swept))),
        ledger=None,
        notes=lambda summary: [],
    )


def joined(settings: Sequence[Values], tables: Sequence[Tables]) -> Tables:
    """Return all the settings' tables together, each led by a column for every swept parameter."""

    def led(setting: Values, table: pd.DataFrame) -> pd.DataFrame:
        swept = {name: [value] * len(table) for name, value in setting.items()}
        return table.assign(**swept)[[*swept, *table]]

    def join(parts: Iterable[pd.DataFrame]) -> pd.DataFrame:
        frames = list(map(led, settings, parts))
        frames = [frame for frame in frames if len(frame)] or frames[:1]
        table = pd.concat(frames, ignore_index=True)
        widest = max(frames, key=lambda frame: frame.shape[1])  # of a setting to which the most sets apply
        return table[[*dict.fromkeys([*widest, *table])]]

    summary = join(each.summary for each in tables)
    return Tables(
        tuple(dict.fromkeys(metric_set for each in tables for metric_set in each.sets)),
        summary if summary["missing"].any() else summary.drop(columns="missing"),
        join(each.episodes for each in tables),
        join(each.intervals for each in tables),
        join(each.differences for each in tables),
        {name: join(each.ledgers[name] for each in tables) for name in tables[0].ledgers},
    )


def ranking_of(sets: Sequence[MetricSet], summary: pd.DataFrame) -> Metric:
    """Return the metric that ranks agents, or the set's substitute if no agent has a value of it."""
    leader, declared = leader_of(sets), by_name(sets)
    names = [name for name in (leader.ranking, leader.substitute, "env_reward") if name and name in summary]
    return declared[next((name for name in names if summary[name].notna().any()), names[0])]


def bounds_of(metric: str) -> tuple[str, str]:
    """Return the columns of a metric's confidence interval. Wall-clock columns keep their ending."""
    stem = metric.removesuffix("_seconds")
    return f"{stem}_low{metric[len(stem) :]}", f"{stem}_high{metric[len(stem) :]}"


def _summary(played: _ByAgent, metrics: Sequence[str], planned: int) -> pd.DataFrame:
    """Return a row for each agent, given how many episodes each run was to play."""
    rows = []
    for agent, own in played.items():
        failed, listed = sum(int(run["error"].notna().sum()) for run in own), sum(map(len, own))
        row: dict[str, Any] = {"agent": agent, "episodes": listed - failed, "failed": failed}
        row["missing"] = planned * len(own) - listed
        for metric, values in zip(metrics, _numbers(own[0], metrics).to_numpy().T, strict=True):
            if metric in COUNTS:
                row[metric] = _total(own, metric)
            else:
                estimate = mean_over_runs(*_scores(metric, own)) if own[1:] else mean_interval(values)
                row |= _columns(metric, estimate)
        rows.append(row)
    return pd.DataFrame(rows)


def _with_robust_scores(
    summary: pd.DataFrame, played: _ByAgent, ranking: Metric, reference: str
) -> pd.DataFrame:
    """Add each agent's number of runs, interquartile mean, and chance of beating the reference."""
    rows, name, sign = [], ranking.name, -1 if ranking.is_cost else 1
    for agent, own in played.items():
        chance = probability_of_improvement(*(sign * each for each in _scores(name, own, played[reference])))
        row = {"runs": len(own)} | _columns(f"{name}_iqm", interquartile_mean(*_scores(name, own)))
        rows.append(row | ({} if agent == reference else _columns(IMPROVEMENT, chance)))
    columns = ["runs", *_columns(f"{name}_iqm", Estimate(0)), *_columns(IMPROVEMENT, Estimate(0))]
    return pd.concat([summary, pd.DataFrame(rows, columns=columns)], axis=1)


def _differences(played: _ByAgent, metrics: Sequence[str], reference: str) -> pd.DataFrame:
    """Return each agent's metrics less those of the reference, on the seeds that both have played."""
    base, rows = played[reference], []
    base_numbers = _numbers(base[0], metrics)
    for agent, own in played.items():
        if agent == reference:
            continue
        leads = (_numbers(own[0], metrics) - base_numbers).to_numpy()
        for metric, lead in zip(metrics, leads.T, strict=True):
            if own[1:] or base[1:]:
                ours, theirs = _scores(metric, own, base)
                count = int((pd.notna(ours).any(axis=0) & pd.notna(theirs).any(axis=0)).sum())
                estimate = difference_over_runs(ours, theirs)
            else:
                count, estimate = int(pd.notna(lead).sum()), mean_interval(lead)
            marked = _total([*own, *base], "optima_unproved") if metric == SHARE else 0
            rows.append((agent, reference, metric, count, *estimate, marked))
    columns = ["agent", "reference", "metric", "pairs", "difference", "low", "high", "optima_unproved"]
    return pd.DataFrame(rows, columns=columns)


def _numbers(run: pd.DataFrame, metrics: Sequence[str]) -> pd.DataFrame:
    """Return these metrics as floats, with a row for each seed and NaN where a value is missing."""
    return pd.DataFrame(run[list(metrics)].to_numpy(float, na_value=math.nan), run.index)


def _scores(metric: str, *agents: Sequence[pd.DataFrame]) -> list[Floats]:
    """Return for each agent a row for each of its runs, with the same seeds in the columns."""
    seeds = sorted({seed for own in agents for run in own for seed in run.index})
    return [pd.DataFrame([run[metric].reindex(seeds) for run in own]).to_numpy(float) for own in agents]


def _total(own: Sequence[pd.DataFrame], metric: str) -> int:
    return sum(int(run[metric].sum()) for run in own)


def _columns(metric: str, estimate: Estimate) -> dict[str, float]:
    return dict(zip((metric, *bounds_of(metric)), estimate, strict=True))
