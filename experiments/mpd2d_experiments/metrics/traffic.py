"""The metrics of traffic: how much is carried, how late and how fairly, and what became of the rest."""

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from mpd2d_env import MODES
from mpd2d_env.arrays import Floats
from mpd2d_experiments.metrics.common import SECONDS
from mpd2d_experiments.metrics.declaring import Columns, Metric, MetricSet, Step, compared, last, ratio

LOAD = "load"  # can be swept, and is no parameter: a factor on the loads of all three kinds of flow
KINDS = {"downlink": "Downlink", "uplink": "Uplink", "d2d": "D2D"}  # from the eNB, to it, and between users


def _mean_by_bits(delay_s: Floats, carried: Floats) -> float:
    return ratio(np.where(carried > 0, delay_s * carried, 0).sum(), carried.sum())


def _on_time_share(columns: Columns, name: str) -> float:
    """Return all the bits that an episode carried over all that it offered, of all flows or of one kind."""
    kind = name.removesuffix("on_time_share")
    return ratio(columns[f"{kind}delivered_mbps"].sum(), columns[f"{kind}offered_mbps"].sum())


def _delay_s(columns: Columns, name: str) -> float:
    """Return the mean age of all the bits that an episode carried, so a busy interval counts for more."""
    return _mean_by_bits(columns[name], columns[f"{name.removesuffix('delay_s')}delivered_mbps"])


def _from_info(name: str, unless_zero: str | None = None) -> Callable[[Step], float]:
    """Return the function that reads a key of `info`, which has 0 where there is no delay or no index."""
    return lambda step: (
        step.outcome.info[name] if not unless_zero or step.outcome.info[unless_zero] else math.nan
    )


def _of_kind(kind: str) -> tuple[Metric, ...]:
    """Declare the metrics of one kind of flow. A flow's ends decide its kind, whatever its paths."""

    def flows(step: Step) -> NDArray[np.bool_]:
        from_enb, to_enb = step.outcome.flows.T == 0
        return (from_enb, to_enb, ~(from_enb | to_enb))[list(KINDS).index(kind)]

    def offered_mbps(step: Step) -> float:
        offered_bits = float(step.outcome.traffic.offered_bits[flows(step)].sum())
        return offered_bits / step.problem.config.interval_s / 1e6

    def delay_s(step: Step) -> float:
        traffic, own = step.outcome.traffic, flows(step)
        return _mean_by_bits(traffic.delay_s[own], traffic.carried_bits[own])

    return (
        compared(f"{kind}_on_time_share", None, KINDS[kind], "% on time", 1, 100, of_episode=_on_time_share),
        compared(f"{kind}_delay_s", delay_s, f"{KINDS[kind]} delay", "s", 2, of_episode=_delay_s),
        Metric(f"{kind}_offered_mbps", offered_mbps),
        Metric(f"{kind}_delivered_mbps", lambda step: float(step.outcome.delivered_mbps[flows(step)].sum())),
    )


_scored = functools.partial(Metric, is_compared=True, in_scores=True)
_VOLUMES = ("offered_mbps", "delivered_mbps", "lost_mbps", "backlog_mbit")
TRAFFIC = MetricSet(
    "traffic",
    (
        compared("on_time_share", None, "On time", "%", 1, 100, of_episode=_on_time_share),
        Metric("offered_mbps", _from_info("offered_mbps"), "Offered", "Mbit/s", 1, in_scores=True),
        _scored("lost_mbps", _from_info("lost_mbps"), "Lost", "Mbit/s", 1),
        _scored("backlog_mbit", _from_info("backlog_mbit"), "Backlog left", "Mbit", 0),
        _scored("delay_s", _from_info("delay_s", "delivered_mbps"), "Delay", "s", 2, of_episode=_delay_s),
        _scored("new_links", _from_info("new_links"), "New links", "", 1, is_whole=True),
        _scored("jain_on_time", _from_info("jain_on_time", "jain_on_time"), "Jain, on time", of_episode=last),
        *(metric for kind in KINDS for metric in _of_kind(kind)),
    ),
    applies=lambda own, every: own.get("traffic") == "files",
    ranking="on_time_share",
    tables=(
        ("on_time_share", "delay_s", "jain_on_time", SECONDS),
        tuple(f"{kind}_{name}" for name in ("on_time_share", "delay_s") for kind in KINDS),
        (*_VOLUMES, "edge_mbps", "new_links", "repairs", "unserved_share"),
    ),
    beside=("jain_on_time", "delivered_mbps"),
    fairness=("jain_on_time", "on_time_share"),
    swept=("on_time_share", "delay_s", "jain_on_time", "delivered_mbps", "energy_j", "consumed_j"),
    explanation="On time is all bits carried over all bits offered in an episode, delay the mean age of the "
    "bits carried, and Jain's index that of the users' on-time shares at its end. Rates and counts are "
    "means per interval.",
    advice="Every agent meets the same demand, so the on-time share ranks them, and so does the return of "
    "the reward named carried. What is still waiting at the end counts against the share. Read delay and "
    "Jain's index beside it: lost bits have no delay, and an agent that serves everyone badly is fair. The "
    "paper's objective z ignores demand and set-up.",
    leaderboard={
        "delivered_mbps": "Carried (Mbit/s)",
        "delay_s": None,
        "jain_on_time": "Jain of on-time shares",
    },
    ranked_by="the [share of demand carried in time](traffic-and-city.md#traffic)",
)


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
    if "via_site_mbps" not in columns:  # The share is shown only beside the other parts.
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
