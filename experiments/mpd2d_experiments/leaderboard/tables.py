"""This module turns the suite's records into the rows of text that the leaderboard's page shows."""

import math
from typing import Any

import numpy as np
import pandas as pd

from mpd2d_experiments.evaluation.standings import lead_metric, paired_leads
from mpd2d_experiments.evaluation.wording import mean_cell, number
from mpd2d_experiments.leaderboard.plan import EXACT, NOISY_DELIVERED, SEARCH_DELIVERED
from mpd2d_experiments.metrics.common import SECONDS
from mpd2d_experiments.output.estimates import Estimate, mean_interval
from mpd2d_experiments.suite.records import Record
from mpd2d_experiments.suite.tables import reference_of, tables_of

DELIVERED_RIVALS = (SEARCH_DELIVERED, *EXACT, "search", "demm", "cellular", NOISY_DELIVERED)


def table_of(record: Record) -> dict[str, Any]:
    """Return what the page's template needs of one board."""
    board = record.board
    tables = tables_of(record, reference := reference_of(board, [], None))
    ranking, leads, lead = tables.ranking, paired_leads(tables), lead_metric(tables.ranking)
    shown = {
        heading or tables.metrics[name].label: tables.metrics[name]
        for name, heading in tables.leader.leaderboard.items()
        if name in tables.metrics and tables.has_values(name)
    }

    def against(agent: str) -> str:
        if agent == reference:
            return ""
        return _with_interval(
            Estimate(*lead.scale * leads.loc[agent, ["difference", "low", "high"]]), ranking.decimals + 1
        )

    def cells(row: dict[Any, Any]) -> list[str]:
        return [
            _label(row["agent"]) + (f" ({row['knowledge']})" if "knowledge" in row else ""),
            " ".join(mean_cell(row, ranking)).strip(),
            *([] if record.optima else [against(row["agent"])]),
            *(number(row[metric.name], metric) for metric in shown.values()),
            f"{1000 * row[SECONDS]:,.1f}",
        ]

    table = {
        "record": record, "board": board, "rows": list(map(cells, tables.ranked_summary.to_dict("records"))),
        "headings": list(shown), "ranking": ranking, "ranked_by": tables.leader.ranked_by or ranking.label,
        "reference": reference,
    }  # fmt: skip
    return table | (_of_the_optima(record) if record.optima else {})


def delivered_gains(record: Record) -> list[tuple[str, str]]:
    """Return how much more of the `delivered` reward `gnn-delivered` earns than each of its rivals."""
    rewards = pd.DataFrame(
        {
            agent: [own.metrics["reward_delivered"] for own in row.episodes]
            for agent, row in record.rows.items()
        }
    )
    rivals = [rival for rival in DELIVERED_RIVALS if {rival, "gnn-delivered"} <= set(rewards)]
    return [
        (_label(own), _with_interval(mean_interval(rewards["gnn-delivered"] - rewards[own]), 3))
        for own in rivals
    ]


def _of_the_optima(record: Record) -> dict[str, Any]:
    states = pd.concat(pd.DataFrame(dict(optima), dtype=float) for optima in record.optima)
    unproved, first = states[states["proved"] == 0], record.board.agents[0]
    worst = {
        agent: np.nanmin(
            [optima.shares(own.z) for optima, own in zip(record.optima, row.episodes, strict=True)]
        )
        for agent, row in record.rows.items()
        if agent in ("search", "gnn")
    }
    return {
        "is_exact": first in EXACT,
        "slowest_s": record.rows[first].slowest_s,
        "gap": 100 * (1 - unproved["best"] / unproved["bound"]).mean(),
        "unbounded": int(unproved["bound"].isna().sum()),
        "worst": [f"`{agent}` has {100 * share:.1f}%" for agent, share in worst.items()],
    }


def _label(agent: str) -> str:
    return agent if " " in agent else f"`{agent}`"


def _with_interval(difference: Estimate, decimals: int) -> str:
    mean, _, high = difference
    return f"{mean:+.{decimals}f}" + ("" if math.isnan(high) else f" ± {high - mean:.{decimals}f}")
