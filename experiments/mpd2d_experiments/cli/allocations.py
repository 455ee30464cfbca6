"""What `mpd2d score` and `mpd2d solve` say about an allocation."""

import json
import math
from collections.abc import Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mpd2d_env import MODES, Outcome, Problem
from mpd2d_env.problem import Links
from mpd2d_experiments.evaluation.sites import edge_mbps, loads_of
from mpd2d_experiments.evaluation.traffic import totals_of
from mpd2d_experiments.output.text import printable

Verdict = dict[str, Any]
_FILES_PER_TABLE = 3
_TRAFFIC_ROWS = {  # label and decimals
    "offered_mbps": ("offered (Mbit/s)", 2),
    "lost_mbps": ("lost (Mbit/s)", 2),
    "backlog_mbit": ("backlog left (Mbit)", 2),
    "delay_s": ("delay (s)", 3),
    "jain_on_time": ("Jain, on time", 3),
    "new_links": ("new links", 0),
}


def verdict_on(problem: Problem, links: Links) -> Verdict:
    """The violations and, if there are none, the scores."""
    allocation = problem.allocation(links)
    if violations := problem.violations(allocation):
        return {"violations": violations}
    outcome = problem.score(allocation)
    traffic = totals_of(outcome) if problem.config.has_traffic else {}
    return {
        "violations": [],
        "objective": outcome.objective,
        "utilities": outcome.utilities.tolist(),
        "energy_j": outcome.energy_j,
        "planned_mbps": list(outcome.planned_mbps.values()),
        "delivered_mbps": outcome.delivered_mbps.tolist(),
        **{name: None if math.isnan(value) else value for name, value in traffic.items()},
        **(_of_sites(problem, outcome) if len(problem.sites_m) > 1 else {}),
    }


def _of_sites(problem: Problem, outcome: Outcome) -> Verdict:
    loads, edge = loads_of(problem, outcome), edge_mbps(outcome)
    return {
        "edge_mbps": None if math.isnan(edge) else edge,
        "site_users": loads["users"].astype(int).tolist(),
        "site_delivered_mbps": loads["delivered_mbps"].tolist(),
    }


def print_line(verdict: Verdict) -> None:
    print(json.dumps(verdict, allow_nan=False), flush=True)


def print_tables(verdicts: Sequence[Verdict]) -> None:
    """A column for each verdict's `file`."""
    for first in range(0, len(verdicts), _FILES_PER_TABLE):
        shown = verdicts[first : first + _FILES_PER_TABLE]
        columns = [_figures(verdict) for verdict in shown]
        table = Table("", box=box.SIMPLE_HEAD)
        for verdict in shown:
            table.add_column(Text(printable(verdict["file"])), justify="right", overflow="fold")
        for label in _labels(columns):
            table.add_row(label, *(Text(column.get(label, "")) for column in columns))
        Console().print(table)


def _labels(columns: Sequence[dict[str, str]]) -> list[str]:
    """Those of all columns, each after the label that it follows in its own."""
    labels: list[str] = []
    for column in columns:
        place = 0
        for label in column:
            if label not in labels:
                labels.insert(place, label)
            place = labels.index(label) + 1
    return labels


def _figures(verdict: Verdict) -> dict[str, str]:
    figures = {"violations": ", ".join(verdict["violations"]) or "none"}
    if "objective" in verdict:
        figures["objective z"] = f"{verdict['objective']:.6f}"
        figures["planned (Mbit/s)"] = f"{sum(verdict['planned_mbps']):.2f}"
        figures |= {
            f"  {mode}": f"{mbps:.2f}" for mode, mbps in zip(MODES, verdict["planned_mbps"], strict=True)
        }
        figures["delivered (Mbit/s)"] = f"{sum(verdict['delivered_mbps']):.2f}"
        for name, (label, decimals) in _TRAFFIC_ROWS.items():
            if name in verdict:
                figures[label] = "none" if verdict[name] is None else f"{verdict[name]:.{decimals}f}"
        figures["energy (J)"] = f"{verdict['energy_j']:.2f}"
    if "site_users" in verdict:
        users, mbps, edge = verdict["site_users"], verdict["site_delivered_mbps"], verdict["edge_mbps"]
        figures["cell edge (Mbit/s)"] = "none" if edge is None else f"{edge:.3f}"
        figures["sites"] = str(len(users))
        figures["  users at each"] = f"{min(users)} to {max(users)}"
        figures["  Mbit/s at each"] = f"{min(mbps):.2f} to {max(mbps):.2f}"
    if "status" in verdict:
        figures["links"] = str(len(verdict["links"]))
        figures["status"] = verdict["status"]
        figures["bound on z"] = "none" if verdict["bound"] is None else f"{verdict['bound']:.6f}"
        figures["repaired links"] = str(verdict["repairs"])
        figures["seconds"] = f"{verdict['seconds']:.4f}"
    return figures
