"""The tables as people read them, in a terminal or in the report."""

import math
from typing import Any, NamedTuple

import pandas as pd

from mpd2d_experiments.evaluation.tables import bounds_of

UNPROVED, TIME_LIMITED, MISSING = "*", "†", ""


class Heading(NamedTuple):
    title: str
    unit: str
    decimals: int
    scale: float = 1.0

    @property
    def label(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title


HEADINGS = {
    "share_of_optimum": Heading("Share of optimum", "%", 1, 100),
    "planned_mbps": Heading("Planned", "Mbit/s", 1),
    "delivered_mbps": Heading("Delivered", "Mbit/s", 1),
    "energy_j": Heading("Energy", "J", 1),
    "geomean_satisfaction_mbit": Heading("Satisfaction", "Mbit", 2),
    "jain_all": Heading("Jain, all", "", 2),
    "jain_d2d": Heading("Jain, D2D", "", 2),
    "jain_rest": Heading("Jain, rest", "", 2),
    "repairs": Heading("Repairs", "links", 1),
    "decision_seconds": Heading("Decision", "ms", 2, 1000),
}


def summary_cells(summary: pd.DataFrame) -> dict[str, dict[str, tuple[str, str]]]:
    """By agent and metric, the mean and half its interval."""
    cells: dict[str, dict[str, tuple[str, str]]] = {}
    for row in summary.to_dict("records"):
        name = row["agent"] + (f" {TIME_LIMITED}" if row["time_limited"] else "")
        name += f" ({row['failed']} failed)" if row["failed"] else ""
        cells[name] = {metric: _mean_cell(row, metric) for metric in HEADINGS}
    return cells


def difference_cells(differences: pd.DataFrame) -> dict[str, dict[str, tuple[str, str, bool]]]:
    """By agent and metric: the difference, its interval, and whether that excludes 0."""
    cells: dict[str, dict[str, tuple[str, str, bool]]] = {}
    for row in differences[differences["metric"].isin(list(HEADINGS))].to_dict("records"):
        heading = HEADINGS[row["metric"]]
        mean, low, high = (_number(row[name], heading, "+") for name in ("difference", "low", "high"))
        cells.setdefault(row["agent"], {})[row["metric"]] = (
            mean + (UNPROVED if mean and row["optima_unproved"] else ""),
            f"{low} to {high}" if low else MISSING,
            row["low"] > 0 or row["high"] < 0,
        )
    return cells


def footnotes(summary: pd.DataFrame) -> list[str]:
    notes = []
    if unproved := summary["optima_unproved"].sum():
        notes.append(
            f"{UNPROVED} {unproved} of {summary['optima'].sum()} optima were not proved in time. There "
            "the share is of the best allocation known and may be too high; share_of_bound in summary.csv "
            "is a floor."
        )
    if limited := summary["time_limited"].sum():
        notes.append(f"{TIME_LIMITED} {limited} decisions hit the time limit, and may differ in another run.")
    return notes


def _mean_cell(row: dict[Any, Any], metric: str) -> tuple[str, str]:
    heading = HEADINGS[metric]
    mean, half = _number(row[metric], heading), _number(row[bounds_of(metric)[1]] - row[metric], heading)
    mark = UNPROVED if mean and metric == "share_of_optimum" and row["optima_unproved"] else ""
    return mean + mark, f"± {half}" if half else MISSING


def _number(value: float, heading: Heading, sign: str = "") -> str:
    return MISSING if math.isnan(value) else f"{value * heading.scale:{sign}z.{heading.decimals}f}"
