"""The tables as people read them, in a terminal or in the report."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from mpd2d_experiments.evaluation.tables import NO_METRICS
from mpd2d_experiments.metrics.common import SHARE, TIME_LIMITED, UNPROVED
from mpd2d_experiments.metrics.declaring import Metric, MetricSet, shown_sets
from mpd2d_experiments.metrics.tables import Tables, bounds_of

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
    found = [[name for name in group if name in tables.episodes] for group in groups]
    return [{name: declared.get(name) or Metric(name, None, name) for name in own} for own in found if own]


def headings_of(tables: Tables) -> Headings:
    """Return all the metrics that are shown."""
    return {metric: heading for group in groups_of(tables) for metric, heading in group.items()}


def explained_sets(by_setting: Iterable[Tables]) -> list[MetricSet]:
    """Return the sets that any setting shows, once each, with the leaders first."""
    shown = dict.fromkeys(
        each
        for tables in by_setting
        for each in shown_sets(tables.sets)
        if any(metric.name in tables.episodes for metric in each.metrics)  # an older folder may have none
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
