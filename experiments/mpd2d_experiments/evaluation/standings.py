"""The *standings* are the short, sorted table with which a report opens, and which a paper would print."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from mpd2d_experiments.evaluation.summaries import IMPROVEMENT
from mpd2d_experiments.evaluation.wording import agent_cell, mean_cell, number
from mpd2d_experiments.metrics.common import SECONDS, SHARE, UNPROVED
from mpd2d_experiments.metrics.declaring import Metric
from mpd2d_experiments.metrics.tables import Tables, bounds_of
from mpd2d_experiments.output.latex import booktabs, escaped

MOST_FURTHER = 2  # metrics beside the ranking


class Standings(NamedTuple):
    """This table ranks the agents, in the same words for the report, the terminal and LaTeX."""

    headings: list[tuple[str, str]]  # a title and a unit for each column after the agent's
    rows: list[tuple[str, list[tuple[str, str]]]]  # an agent, and for each column a number and its interval

    def as_latex(self, notes: Iterable[str]) -> str:
        """Return a table for the package booktabs, under comments that have what its caption should say."""
        titles, units = zip(*self.headings, strict=True)
        headings = [["Agent", *titles], ["", *(f"({unit})" if unit else "" for unit in units)]]
        rows = [[agent, *(" ".join(cell).strip() for cell in cells)] for agent, cells in self.rows]
        comments = "".join(f"% {escaped(note)}\n" for note in ("This needs the package booktabs.", *notes))
        return comments + booktabs(headings, rows)


def standings_of(tables: Tables, reference: str, is_narrow: bool = False) -> Standings:
    """Return the agents from the best down, with their lead over the reference."""
    ranking, summary, leads = tables.ranking, tables.ranked_summary, paired_leads(tables)
    shown = [name for name in (*tables.leader.leaderboard, *tables.leader.swept) if name != ranking.name]
    further = [tables.metrics[name] for name in dict.fromkeys(shown) if tables.has_values(name)]
    iqm = Metric(
        f"{ranking.name}_iqm", None, "Interquartile mean", ranking.unit, ranking.decimals, ranking.scale
    )
    has_runs = iqm.name in summary
    room = 0 if has_runs or is_narrow else MOST_FURTHER  # The table stays narrow enough for a page.
    others = [*further[:room], tables.metrics[SECONDS]]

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
    return replace(
        ranking, unit="points" if ranking.unit == "%" else ranking.unit, decimals=max(ranking.decimals, 2)
    )


def paired_leads(tables: Tables) -> pd.DataFrame:
    """Return the differences from the reference in the ranking metric, with the agents as the index."""
    return tables.differences[tables.differences["metric"] == tables.ranking.name].set_index("agent")


def _lead(leads: pd.DataFrame, agent: str, ranking: Metric) -> tuple[str, str]:
    if agent not in leads.index:
        return "", ""
    row = leads.loc[agent]
    lead, half = number(row["difference"], ranking, "+"), number((row["high"] - row["low"]) / 2, ranking)
    mark = UNPROVED if lead and ranking.name == SHARE and row["optima_unproved"] else ""
    return lead + mark, f"± {half}" if half else ""


def _chance(row: dict[Any, Any]) -> tuple[str, str]:
    chance, low, high = (100 * row[name] for name in (IMPROVEMENT, *bounds_of(IMPROVEMENT)))
    interval = "" if math.isnan(low) else f"({low:.0f} to {high:.0f})"
    return "" if math.isnan(chance) else f"{chance:.0f}", interval
