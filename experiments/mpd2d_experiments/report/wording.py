"""The tables as people read them, in the same words for a terminal, the report and LaTeX.

The *standings* are the short, sorted table with which a report opens, and which a paper would print.
"""

import math
from collections.abc import Container, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from mpd2d_experiments.metrics.common import SECONDS, SHARE, TIME_LIMITED, UNPROVED
from mpd2d_experiments.metrics.declaring import NO_METRICS, Metric, MetricSet, shown_sets
from mpd2d_experiments.metrics.estimates import difference_over_runs
from mpd2d_experiments.metrics.tables import IMPROVEMENT, Tables, bounds_of, undeclared
from mpd2d_experiments.report.latex import booktabs, escaped

Headings = Mapping[str, Metric]


def groups_of(tables: Tables) -> list[Headings]:
    """Return the metrics that are shown, table by table. A column that nothing declares goes by its name."""
    declared, groups = tables.metrics, []
    for shown in shown_sets(tables.sets):
        *first, last = shown.tables
        unlisted = [
            metric.name
            for each in (tables.sets if shown is tables.leader else [shown])
            if each.ranking or each is shown
            for metric in each.metrics
            if metric.title and not any(metric.name in table for own in tables.sets for table in own.tables)
        ]
        if shown is tables.leader:
            is_judged = tables.summary["optima"].any() and not any(SHARE in table for table in shown.tables)
            unknown = [name for name in tables.episodes if name not in (*declared, *NO_METRICS)]
            unlisted = [*[SHARE] * int(is_judged), *unlisted, *unknown]
        groups += [*first, (*last, *unlisted)]
    found = [[name for name in group if tables.has_values(name)] for group in groups]
    return [
        {name: declared.get(name) or undeclared(name, tables.summary) for name in own} for own in found if own
    ]


def headings_of(tables: Tables) -> Headings:
    """Return all the metrics that are shown."""
    return {metric: heading for group in groups_of(tables) for metric, heading in group.items()}


def explained_sets(by_setting: Iterable[Tables]) -> list[MetricSet]:
    """Return the sets that any setting shows, once each, with the leaders first."""
    shown = dict.fromkeys(
        each
        for tables in by_setting
        for each in shown_sets(tables.sets)
        if any(metric.name in tables.episodes for metric in each.metrics)
    )
    return sorted(shown, key=lambda each: not each.ranking)


def summary_cells(tables: Tables, ranked: bool = False) -> dict[str, dict[str, tuple[str, str]]]:
    """Return the mean and half its interval, by agent and metric."""
    headings = headings_of(tables)
    return {
        agent_cell(row): {metric: mean_cell(row, heading) for metric, heading in headings.items()}
        for row in (tables.ranked_summary if ranked else tables.summary).to_dict("records")
    }


def agent_cell(row: dict[Any, Any]) -> str:
    """Return an agent's label, with what a reader must know of its row in the summary."""
    remarks = [str(row["knowledge"])] if "knowledge" in row else []
    remarks += [f"{row['runs']} runs"] if row.get("runs", 1) > 1 else []
    remarks += [f"{row[kind]} {kind}" for kind in ("failed", "missing") if row.get(kind)]
    name = row["agent"] + (f" {TIME_LIMITED}" if row["time_limited"] else "")
    return f"{name} ({', '.join(remarks)})" if remarks else name


def difference_cells(tables: Tables) -> dict[str, dict[str, tuple[str, str, bool]]]:
    """Return the difference, its interval and whether that excludes 0, by agent and metric."""
    cells: dict[str, dict[str, tuple[str, str, bool]]] = {}
    differences, headings = tables.differences, headings_of(tables)
    for row in differences[differences["metric"].isin(list(headings))].to_dict("records"):
        heading = headings[row["metric"]]
        mean, low, high = (number(row[name], heading, "+") for name in ("difference", "low", "high"))
        cells.setdefault(row["agent"], {})[row["metric"]] = (
            mean + (UNPROVED if mean and row["optima_unproved"] else ""),
            f"{low} to {high}" if low else "",
            row["low"] > 0 or row["high"] < 0,
        )
    return {agent: cells[agent] for agent in tables.ranked_summary["agent"] if agent in cells}


def footnotes(tables: Tables) -> list[str]:
    """Return the notes below the summary of one setting."""
    summary = tables.summary
    notes = [note for each in tables.sets for note in each.notes(summary)]
    if "runs" in summary:
        notes.append(
            "An agent with several runs has intervals over both its runs and the episodes. The interquartile "
            "mean leaves out the best and the worst quarter of all its episodes. 'Beats' is the chance "
            "that one of its runs does better than the reference on an episode."
        )
    if missing := summary["missing"].sum():
        planned = summary[["episodes", "failed", "missing"]].to_numpy().sum()
        notes.append(
            f"Unfinished: {missing} of {planned} episodes {'is' if missing == 1 else 'are'} missing. Agents' "
            "means may be over different seeds; a paired difference uses only the seeds that both played."
        )
    return notes


def mean_cell(row: dict[Any, Any], metric: Metric) -> tuple[str, str]:
    value, high = row[metric.name], row[bounds_of(metric.name)[1]]
    mean, half = number(value, metric), number(high - value, metric)
    mark = UNPROVED if mean and metric.name == SHARE and row["optima_unproved"] else ""
    return mean + mark, f"± {half}" if half else ""


def number(value: float, metric: Metric, sign: str = "") -> str:
    return "" if math.isnan(value) else f"{value * metric.scale:{sign}z.{metric.decimals}f}"


MOST_FURTHER = 2  # metrics beside the ranking
LITTLE = 0.8  # of what a typical user gets under the winner


class Standings(NamedTuple):
    """The agents from the best down."""

    headings: list[tuple[str, str]]  # a title and a unit for each column after the agent's
    rows: list[tuple[str, list[tuple[str, str]]]]  # an agent, and for each column a number and its interval

    def as_latex(self, notes: Iterable[str]) -> str:
        """Return a table for the package booktabs, under comments that have what its caption should say."""
        titles, units = zip(*self.headings, strict=True)
        headings = [["Agent", *titles], ["", *(f"({unit})" if unit else "" for unit in units)]]
        rows = [[agent, *(" ".join(cell).strip() for cell in cells)] for agent, cells in self.rows]
        comments = "".join(f"% {escaped(note)}\n" for note in ("This needs the package booktabs.", *notes))
        return comments + booktabs(headings, rows)


def standings_of(tables: Tables, reference: str, is_narrow: bool = False, of_runs: bool = True) -> Standings:
    """Return the agents from the best down, with their lead over the reference and any scores `of_runs`."""
    ranking, summary, leads = tables.ranking, tables.ranked_summary, paired_leads(tables)
    shown = dict.fromkeys((*tables.leader.beside, *tables.leader.leaderboard, *tables.leader.swept))
    further = [tables.metrics[name] for name in shown if name != ranking.name and tables.has_values(name)]
    scaling = ranking.unit, ranking.decimals, ranking.scale
    iqm = Metric(f"{ranking.name}_iqm", None, "Interquartile mean", *scaling)
    has_runs = of_runs and iqm.name in summary
    # The table stays narrow enough for a page.
    room = 1 if has_runs or is_narrow else max(MOST_FURTHER, len(tables.leader.beside))
    others = [*further[:room], *[tables.metrics[SECONDS]] * (ranking.name != SECONDS)]

    def cells(row: dict[Any, Any]) -> list[tuple[str, str]]:
        own = [mean_cell(row, ranking), *([mean_cell(row, iqm)] if has_runs else [])]
        if len(leads):
            own += [_lead(leads, row["agent"], lead_metric(ranking)), *([_chance(row)] if has_runs else [])]
        return own + [(number(row[metric.name], metric), "") for metric in others]

    headings = [(each.title or each.name, each.unit) for each in (ranking, *[iqm] * has_runs)]
    if len(leads):
        headings += [(f"Against {reference}", lead_metric(ranking).unit)]
        headings += [(f"Beats {reference}", "%")] * has_runs
    headings += [(metric.title or metric.name, metric.unit) for metric in others]
    return Standings(headings, [(agent_cell(row), cells(row)) for row in summary.to_dict("records")])


def lead_metric(ranking: Metric) -> Metric:
    """Return how a paired difference in the ranking metric is shown. It is often finer than either mean."""
    unit = "points" if ranking.unit == "%" else ranking.unit
    return replace(ranking, unit=unit, decimals=max(ranking.decimals, 2))


def paired_leads(tables: Tables) -> pd.DataFrame:
    """Return the differences from the reference in the ranking metric, with the agents as the index."""
    return tables.differences[tables.differences["metric"] == tables.ranking.name].set_index("agent")


def _lead(leads: pd.DataFrame, agent: str, ranking: Metric) -> tuple[str, str]:
    if agent not in leads.index:
        return "", ""
    row = leads.loc[agent]
    shown = _fine_enough(ranking, (row["high"] - row["low"]) / 2)
    lead, half = number(row["difference"], shown, "+"), number((row["high"] - row["low"]) / 2, shown)
    mark = UNPROVED if lead and ranking.name == SHARE and row["optima_unproved"] else ""
    return lead + mark, f"± {half}" if half else ""


def _fine_enough(metric: Metric, half: float) -> Metric:
    """Return the metric with one more decimal if half an interval would otherwise be shown as 0."""
    return replace(metric, decimals=metric.decimals + int(0 < 2 * half * metric.scale < 0.1**metric.decimals))


def _chance(row: dict[Any, Any]) -> tuple[str, str]:
    chance, low, high = (100 * row[name] for name in (IMPROVEMENT, *bounds_of(IMPROVEMENT)))
    interval = "" if math.isnan(low) else f"({low:.0f} to {high:.0f})"
    return "" if math.isnan(chance) else f"{chance:.0f}", interval


def verdict(tables: Tables) -> list[str]:
    """Say who wins, whether the lead is real, and whether the fairest agent only gives everybody little."""
    ranked = list(tables.ranks.dropna().index)
    summary, name = tables.summary, tables.ranking.name
    blank = ", ".join(summary["agent"][summary[name].isna() & (summary["episodes"] > 0)])
    unranked = [f"No episode has a value of {name} for {blank}."] if blank else []
    if len(ranked) < 2:
        return unranked
    words, is_real = _gap(tables, *ranked[:2])
    ending = {True: ", and that lead is real", False: ", and that lead may be chance", None: ""}[is_real]
    lines = [f"{ranked[0]} is number 1 of {len(ranked)} agents. It is {words}{ending}.", *unranked]
    if tables.leader.fairness and all(map(tables.has_values, tables.leader.fairness)):
        fairness, amount = (tables.metrics[name] for name in tables.leader.fairness)
        means = tables.summary.set_index("agent").loc[ranked]
        fairest, amounts = means[fairness.name].fillna(0).idxmax(), means[amount.name]
        richest = amounts.idxmax() if fairest == ranked[0] else ranked[0]
        if amounts[fairest] < LITTLE * amounts[richest]:
            own, theirs = (f"{number(amounts[agent], amount)} {amount.unit}" for agent in (fairest, richest))
            lines.append(
                f"{fairest} is the fairest, but by giving everybody little ({amount.title.lower()}: {own}, "
                f"against {theirs} under {richest})."
            )
    return lines


def place_of(tables: Tables, label: str, yours: Container[str]) -> str:
    """Say where an agent stands among those that know as much, and how far it is from our nearest agents."""
    ranks, kind = tables.ranks.dropna(), "agents"
    if label not in ranks:
        return f"{label} has no place, because it lacks episodes or a value of the metric."
    if "knowledge" in tables.summary:
        knowledge = tables.summary.set_index("agent")["knowledge"]
        ranks = ranks[knowledge[ranks.index] == knowledge[label]]
        kind = f"agents with {knowledge[label]} knowledge"
    above = [agent for agent in ranks.index if agent not in yours and ranks[agent] < ranks[label]]
    below = [agent for agent in ranks.index if agent not in yours and agent not in above]
    gaps = (_gap(tables, label, other) for other in (*above[-1:], *below[:1]))
    words = " and ".join(words + " (not significant)" * (is_real is False) for words, is_real in gaps)
    place = f"{label} is number {(ranks < ranks[label]).sum() + 1} of {len(ranks)} {kind}."
    return f"{place} It is {words}." if words else place


def _gap(tables: Tables, label: str, other: str) -> tuple[str, bool | None]:
    """Return a lead in words, and whether its 95% interval excludes 0. That is None if there is no lead."""
    episodes, metric = tables.episodes, lead_metric(tables.ranking)
    scores = (episodes[episodes["agent"] == agent][metric.name].to_numpy(float) for agent in (label, other))
    lead, low, high = difference_over_runs(*(each.reshape(-1, episodes["seed"].nunique()) for each in scores))
    if not abs(lead) > 0:
        return f"level with {other}", None
    metric = _fine_enough(metric, high - lead)
    size = number(abs(lead), metric) + ("" if math.isnan(high) else f" ± {number(high - lead, metric)}")
    side = "ahead of" if (lead < 0) == metric.is_cost else "behind"
    return " ".join(filter(None, [size, metric.unit, side, other])), bool(low > 0 or high < 0)
