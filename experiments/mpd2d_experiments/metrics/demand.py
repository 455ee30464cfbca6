"""These metrics split the offered demand into what each route carried, what each cause lost, and the rest."""

import functools

from mpd2d_env import MODES
from mpd2d_experiments.metrics.declaring import Columns, Metric, MetricSet, Step, ratio
from mpd2d_experiments.metrics.traffic import TRAFFIC

D2D_ROUTES, D2D_MODES = ("direct", "relayed"), MODES[1:]
ROUTES = {"via_site": "Via the site", "direct": "Direct", "relayed": "Relayed"}
CAUSES = {"expired": "Expired", "parted": "Pair parted", "left": "User left", "ended": "Flow ended"}


def _carried(name: str, route: str, *modes: str) -> Metric:
    return Metric(name, lambda step: sum(step.outcome.delivered_by[route][mode] for mode in modes))


def _lost(cause: str) -> Metric:
    def lost_mbps(step: Step) -> float:
        return float(step.outcome.traffic.lost_by[cause].sum()) / step.problem.config.interval_s / 1e6

    return Metric(f"lost_{cause}_mbps", lost_mbps)


def _waiting_share(columns: Columns, name: str) -> float | None:
    """Return the part of an episode's offered bits that was neither carried nor lost when it ended."""
    if "via_site_mbps" not in columns:  # an earlier release stored none of the other parts
        return None
    offered, carried, lost = (columns[f"{part}_mbps"].sum() for part in ("offered", "delivered", "lost"))
    return ratio(max(offered - carried - lost, 0), offered)


def _part(name: str, title: str, unit: str, rate: str) -> Metric:
    """Declare the part of an episode's offered bits that the column `rate` holds."""

    def share(columns: Columns, _: str) -> float | None:
        return ratio(columns[rate].sum(), columns["offered_mbps"].sum()) if rate in columns else None

    return _percentage(f"{name}_share", None, title, unit, of_episode=share)


_percentage = functools.partial(Metric, decimals=1, scale=100, is_compared=True)
PARTS = (
    *(_part(route, title, "% carried", f"{route}_mbps") for route, title in ROUTES.items()),
    _percentage("waiting_share", None, "Still waiting", "% at the end", of_episode=_waiting_share),
    *(_part(cause, title, "% lost", f"lost_{cause}_mbps") for cause, title in CAUSES.items()),
)
DEMAND = MetricSet(
    "demand",
    (
        _carried("via_site_mbps", "site", "cellular"),
        _carried("direct_mbps", "direct", *D2D_MODES),  # `relayed_mbps` is among the costs of every cell
        *(_carried(f"{route}_{mode}_mbps", route, mode) for route in D2D_ROUTES for mode in D2D_MODES),
        *map(_lost, CAUSES),
        *PARTS,
    ),
    applies=TRAFFIC.applies,
    explanation="The eight shares from 'Via the site' to 'Flow ended' add up to all the bits offered. Bits "
    "are carried via the site alone, directly between two users, or relayed by a neighbour. They are lost if "
    "they expire, or if their flow stops because its pair parts, a user leaves or it ends by itself.",
)
