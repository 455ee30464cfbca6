"""The metrics of sites: the cell-edge rate and, with several sites, their handovers and loads."""

import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from mpd2d_env import Outcome, Problem
from mpd2d_env.arrays import Floats
from mpd2d_experiments.metrics.declaring import Ledger, Metric, MetricSet, Step, Values

EDGE_PERCENTILE = 5
_LOADS = ("users", "handovers", "flows", "cellular_links", "delivered_mbps", "offered_mbps")


def edge_mbps(outcome: Outcome) -> float:
    """Return the 5th percentile of the delivered rates of the flows that had anything to send, or NaN."""
    rates_mbps = outcome.delivered_mbps
    if (traffic := outcome.traffic) is not None:
        rates_mbps = rates_mbps[traffic.carried_bits + traffic.lost_bits + traffic.backlog_bits > 0]
    return float(np.percentile(rates_mbps, EDGE_PERCENTILE)) if len(rates_mbps) else math.nan


@functools.lru_cache(maxsize=1)
def loads_of(problem: Problem, outcome: Outcome) -> dict[str, Floats]:
    """Return each site's loads. A flow or link counts at its sender's site, a downlink at its receiver's."""
    serving, n_sites = problem.serving, len(problem.sites_m)

    def by_site(ends: ArrayLike, weights: Floats | None = None) -> Floats:
        senders, receivers = np.array(ends, np.int64).reshape(-1, 2).T
        sites = serving[np.where(senders == 0, receivers, senders)]
        return np.bincount(sites, weights, n_sites).astype(float)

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


class SiteLoads(Ledger):
    """A row for each site, with its loads as means per interval. Saturated flows offer no load."""

    name, columns, needs = "sites", ("site", "x_m", "y_m", *_LOADS), {"offered_mbps": "offered_mbps"}

    def __init__(self) -> None:
        self._last: Problem | None = None
        self._intervals = 0
        self._sums: dict[str, Floats] = {}

    def book(self, step: Step) -> None:
        problem, serving = step.problem, step.problem.serving
        stayed = (serving >= 0) & (problem.ages > 0)
        joined = serving[stayed & (serving != (self._last or problem).serving)]
        handovers = np.bincount(joined, minlength=len(problem.sites_m)).astype(float)
        loads = loads_of(problem, step.outcome) | {"handovers": handovers}
        self._sums = {name: self._sums.get(name, 0) + load for name, load in loads.items()}
        self._last, self._intervals = problem, self._intervals + 1

    def rows(self) -> list[list[float | None]]:
        means = {name: (total / self._intervals).tolist() for name, total in self._sums.items()}
        return [
            [site, *place_m, *(means[name][site] if name in means else None for name in _LOADS)]
            for site, place_m in enumerate(self._last.sites_m.tolist() if self._last else ())
        ]


def _any_has_several(own: Values, every: Sequence[Values]) -> bool:
    """Return whether any cell of a sweep can have several sites. Then all get the metrics, to be compared."""

    def has_several(parameters: Values) -> bool:
        if (sites := parameters.get("sites")) is None:
            return parameters.get("n_sites", 1) != 1
        return not (isinstance(sites, tuple) and len(sites) == 1)

    return any(map(has_several, every))


def _load(step: Step, name: str) -> Floats:
    return loads_of(step.problem, step.outcome)[name]


def _handovers(step: Step) -> float:
    return step.outcome.info.get("handovers", 0)


_rate = functools.partial(Metric, unit="Mbit/s", decimals=1, is_compared=True)
_count = functools.partial(Metric, decimals=1, is_whole=True)
_EDGE = _rate("edge_mbps", lambda step: edge_mbps(step.outcome), "Cell edge", decimals=3, in_scores=True)
_EDGE_EXPLAINED = (
    "The cell-edge rate is the 5th percentile of the delivered rates of the flows that have anything to send."
)
ONE_SITE = MetricSet(
    "one_site",
    (_EDGE,),
    applies=lambda own, every: not _any_has_several(own, every),
    swept=("edge_mbps",),
    explanation=_EDGE_EXPLAINED,
)
SITES = MetricSet(
    "sites",
    (
        _EDGE,
        _rate("mean_site_mbps", lambda step: float(_load(step, "delivered_mbps").mean()), "Mean site"),
        _rate("busiest_site_mbps", lambda step: float(_load(step, "delivered_mbps").max()), "Busiest site"),
        # No agent chooses a user's site, so the rest are the same for all agents, and are not compared.
        Metric("mean_site_users", lambda step: float(_load(step, "users").mean()), "Mean site", "users", 1),
        _count("busiest_site_users", lambda step: int(_load(step, "users").max()), "Busiest site", "users"),
        _count("handovers", _handovers, "Handovers", "per interval", decimals=2),
    ),
    applies=_any_has_several,
    swept=("edge_mbps", "handovers", "busiest_site_mbps"),
    ledger=SiteLoads,
    explanation=f"{_EDGE_EXPLAINED} A site's load is what its users' flows deliver, on any path, and how "
    "many users it serves. The busiest site is the one with the most in each interval.",
)
