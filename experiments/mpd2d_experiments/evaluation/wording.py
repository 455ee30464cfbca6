"""The tables as people read them, in a terminal or in the report."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from mpd2d_experiments.evaluation import sites, traffic
from mpd2d_experiments.evaluation.tables import Tables, bounds_of, further_figures

UNPROVED, TIME_LIMITED, EMPTY = "*", "†", ""
MANY_UNSERVED = 0.1  # of the flows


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
    "unserved_share": Heading("Unserved", "% of flows", 1, 100),
    "energy_j": Heading("Energy", "J", 1),
    "geomean_satisfaction_mbit": Heading("Satisfaction", "Mbit", 2),
    "jain_all": Heading("Jain, all", "", 2),
    "jain_d2d": Heading("Jain, D2D", "", 2),
    "jain_rest": Heading("Jain, rest", "", 2),
    "repairs": Heading("Repairs", "links", 1),
    "decision_seconds": Heading("Decision", "ms", 2, 1000),
}
_KINDS = dict(zip(traffic.KINDS, ("Downlink", "Uplink", "D2D"), strict=True))
_TRAFFIC_GROUPS = (  # each is a table of its own
    {
        "on_time_share": Heading("On time", "%", 1, 100),
        "delay_s": Heading("Delay", "s", 2),
        "jain_on_time": Heading("Jain, on time", "", 3),
        "decision_seconds": HEADINGS["decision_seconds"],
    },
    {f"{kind}_on_time_share": Heading(name, "% on time", 1, 100) for kind, name in _KINDS.items()}
    | {f"{kind}_delay_s": Heading(f"{name} delay", "s", 2) for kind, name in _KINDS.items()},
    {
        "offered_mbps": Heading("Offered", "Mbit/s", 1),
        "delivered_mbps": HEADINGS["delivered_mbps"],
        "lost_mbps": Heading("Lost", "Mbit/s", 1),
        "backlog_mbit": Heading("Backlog", "Mbit", 0),
        "new_links": Heading("New links", "", 1),
        "energy_j": HEADINGS["energy_j"],
        "repairs": HEADINGS["repairs"],
    },
)
TRAFFIC_HEADINGS = {metric: heading for group in _TRAFFIC_GROUPS for metric, heading in group.items()}
ON_TIME = (
    "On time is all bits carried over all bits offered in an episode, delay the mean age of the bits "
    "carried, and Jain's index that of the users' on-time shares at its end. The rest are means per interval."
)
SITE_HEADINGS = {
    "edge_mbps": Heading("Cell edge", "Mbit/s", 3),
    "mean_site_mbps": Heading("Mean site", "Mbit/s", 1),
    "busiest_site_mbps": Heading("Busiest site", "Mbit/s", 1),
    "mean_site_users": Heading("Mean site", "users", 1),
    "busiest_site_users": Heading("Busiest site", "users", 1),
    "handovers": Heading("Handovers", "per interval", 2),
}
OF_SITES = (
    "The cell-edge rate is the 5th percentile of the delivered rates of the flows that have anything to "
    "send. A site's load is what its users' flows deliver, on any path, and how many users it serves. The "
    "busiest site is the one with the most in each interval."
)

Headings = Mapping[str, Heading]


def groups_of(tables: Tables) -> list[Headings]:
    """The figures that are shown, table by table. A further one without a heading goes by its name."""
    groups, passed_over = [HEADINGS], {"reward_carried", *sites.FIGURES}  # no reward is shown
    if tables.has_traffic:
        groups, passed_over = list(_TRAFFIC_GROUPS), {*passed_over, *traffic.FIGURES, *traffic.BY_KIND}
        if tables.summary["optima"].any():
            groups[-1] = groups[-1] | {"share_of_optimum": HEADINGS["share_of_optimum"]}
    further = [name for name in further_figures(tables.episodes) if name not in passed_over]
    groups[-1] = groups[-1] | {name: HEADINGS.get(name, Heading(name, "", 3)) for name in further}
    if tables.has_sites:
        groups.append(SITE_HEADINGS)
    return [{name: group[name] for name in group if name in tables.episodes} for group in groups]


def headings_of(tables: Tables) -> Headings:
    return {metric: heading for group in groups_of(tables) for metric, heading in group.items()}


def summary_cells(tables: Tables) -> dict[str, dict[str, tuple[str, str]]]:
    """By agent and metric, the mean and half its interval."""
    cells: dict[str, dict[str, tuple[str, str]]] = {}
    headings = headings_of(tables)
    for row in tables.summary.to_dict("records"):
        name = row["agent"] + (f" {TIME_LIMITED}" if row["time_limited"] else "")
        if lacking := [f"{row[kind]} {kind}" for kind in ("failed", "missing") if row[kind]]:
            name += f" ({', '.join(lacking)})"
        cells[name] = {metric: _mean_cell(row, metric, heading) for metric, heading in headings.items()}
    return cells


def difference_cells(tables: Tables) -> dict[str, dict[str, tuple[str, str, bool]]]:
    """By agent and metric: the difference, its interval, and whether that excludes 0."""
    cells: dict[str, dict[str, tuple[str, str, bool]]] = {}
    differences, headings = tables.differences, headings_of(tables)
    for row in differences[differences["metric"].isin(list(headings))].to_dict("records"):
        heading = headings[row["metric"]]
        mean, low, high = (_number(row[name], heading, "+") for name in ("difference", "low", "high"))
        cells.setdefault(row["agent"], {})[row["metric"]] = (
            mean + (UNPROVED if mean and row["optima_unproved"] else ""),
            f"{low} to {high}" if low else EMPTY,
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
    if "unserved_share" in summary and (unserved := summary["unserved_share"]).max() > MANY_UNSERVED:
        low, high = (f"{100 * share:.0f}" for share in (unserved.min(), unserved.max()))
        notes.append(
            f"{low if low == high else f'{low} to {high}'}% of the flows that had something to send had no "
            "usable rate on any live path (unserved_share). The likely cause is sites that stand so close "
            "that they jam each other, since all send all the time without sectors: take fewer, or join "
            "neighbours with sites_merge_m. Otherwise the cells are too wide for the transmit powers: lower "
            "cell_radius_m."
        )
    if missing := summary["missing"].sum():
        planned = summary[["episodes", "failed", "missing"]].to_numpy().sum()
        notes.append(
            f"Unfinished: {missing} of {planned} episodes {'is' if missing == 1 else 'are'} missing. Agents' "
            "means may be over different seeds; a paired difference uses only the seeds that both played."
        )
    return notes


def _mean_cell(row: dict[Any, Any], metric: str, heading: Heading) -> tuple[str, str]:
    mean, half = _number(row[metric], heading), _number(row[bounds_of(metric)[1]] - row[metric], heading)
    mark = UNPROVED if mean and metric == "share_of_optimum" and row["optima_unproved"] else ""
    return mean + mark, f"± {half}" if half else EMPTY


def _number(value: float, heading: Heading, sign: str = "") -> str:
    return EMPTY if math.isnan(value) else f"{value * heading.scale:{sign}z.{heading.decimals}f}"
