"""The figures that several sites add: the cell-edge rate, handovers, and the load of each site."""

import math

import numpy as np
from numpy.typing import ArrayLike

from mpd2d_env import Outcome, Problem
from mpd2d_env.arrays import Floats

EDGE_PERCENTILE = 5
SAME_FOR_ALL = ("mean_site_users", "busiest_site_users", "handovers")  # no agent chooses a user's site
FIGURES = ("edge_mbps", "mean_site_mbps", "busiest_site_mbps", *SAME_FOR_ALL)  # of an interval
LOADS = ("users", "handovers", "flows", "cellular_links", "delivered_mbps", "offered_mbps")
COLUMNS = ("site", "x_m", "y_m", *LOADS)


def edge_mbps(outcome: Outcome) -> float:
    """The 5th percentile of the delivered rates of the flows that had anything to send; NaN if none had."""
    rates_mbps = outcome.delivered_mbps
    if (traffic := outcome.traffic) is not None:
        rates_mbps = rates_mbps[traffic.carried_bits + traffic.lost_bits + traffic.backlog_bits > 0]
    return float(np.percentile(rates_mbps, EDGE_PERCENTILE)) if len(rates_mbps) else math.nan


def loads_of(problem: Problem, outcome: Outcome) -> dict[str, Floats]:
    """Site by site. A flow or link counts at the site of its sender or, from the eNB, of its receiver."""
    serving, n_sites = problem.serving, len(problem.sites_m)

    def by_site(ends: ArrayLike, weights: Floats | None = None) -> Floats:
        senders, receivers = np.array(ends, np.int64).reshape(-1, 2).T
        return np.bincount(serving[np.where(senders == 0, receivers, senders)], weights, n_sites).astype(
            float
        )

    loads = {
        "users": np.bincount(serving[serving >= 0], minlength=n_sites).astype(float),
        "flows": by_site(outcome.flows),
        "cellular_links": by_site([link[:2] for link in outcome.links if link[2] == "cellular"]),
        "delivered_mbps": by_site(outcome.flows, outcome.delivered_mbps),
    }
    if outcome.traffic is not None:
        offered_mbps = outcome.traffic.offered_bits / problem.config.interval_s / 1e6
        loads["offered_mbps"] = by_site(outcome.flows, offered_mbps)
    return loads


class SiteLedger:
    """The sites' loads over one episode."""

    def __init__(self, first: Problem) -> None:
        self._sites_m, self._serving = first.sites_m, first.serving
        self._intervals = 0
        self._sums: dict[str, Floats] = {}

    def book(self, problem: Problem, outcome: Outcome) -> dict[str, float]:
        """Add an interval, and return its `FIGURES`."""
        loads, serving = loads_of(problem, outcome), problem.serving
        stayed = (serving >= 0) & (problem.ages > 0)
        joined = serving[stayed & (serving != self._serving)]
        loads["handovers"] = np.bincount(joined, minlength=len(self._sites_m)).astype(float)
        self._sums = {name: self._sums.get(name, 0) + load for name, load in loads.items()}
        self._serving, self._intervals = serving, self._intervals + 1
        return {
            "edge_mbps": edge_mbps(outcome),
            "mean_site_mbps": float(loads["delivered_mbps"].mean()),
            "busiest_site_mbps": float(loads["delivered_mbps"].max()),
            "mean_site_users": float(loads["users"].mean()),
            "busiest_site_users": int(loads["users"].max()),
            "handovers": len(joined),
        }

    def rows(self) -> list[list[float | None]]:
        """In the order of `COLUMNS`, with means per interval. Saturated flows have no `offered_mbps`."""
        means = {name: (total / self._intervals).tolist() for name, total in self._sums.items()}
        return [
            [site, *place_m, *(means[name][site] if name in means else None for name in LOADS)]
            for site, place_m in enumerate(self._sites_m.tolist())
        ]
