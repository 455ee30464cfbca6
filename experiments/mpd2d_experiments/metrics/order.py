"""Releases 1 and 2 wrote the columns of their tables in this order, which users' scripts may count on.

These lists are closed. Any other metric comes after them, in the order of its declaration.
"""

from collections.abc import Iterable, Sequence

from mpd2d_experiments.metrics.declaring import MetricSet, by_name

_SETS = ("common", "core", "traffic", "sites")
_KINDS = ("downlink", "uplink", "d2d")
_MODES = ("cellular_mbps", "underlay_mbps", "overlay_mbps", "outband_mbps")
_FAIRNESS = ("energy_j", "geomean_satisfaction_mbit", "jain_all", "jain_d2d", "jain_rest")
_REWARDS = ("reward_dema", "reward_log", "reward_delivered")
_SIZE = ("env_reward", "users_present", "flows")
_SHARES = ("share_of_optimum", "share_of_bound")
_SITES = (
    "edge_mbps",
    "mean_site_mbps",
    "busiest_site_mbps",
    "mean_site_users",
    "busiest_site_users",
    "handovers",
)
_TRAFFIC = (
    "on_time_share", "delay_s", "jain_on_time", *(f"{kind}_on_time_share" for kind in _KINDS),
    *(f"{kind}_delay_s" for kind in _KINDS), "offered_mbps", "lost_mbps", "backlog_mbit", "new_links",
)  # fmt: skip
_OPTIONAL = ("reward_carried", "unserved_share")  # which have a column only where they were measured

OF_INTERVALS = (
    "offered_mbps", "lost_mbps", "backlog_mbit", "delay_s", "new_links", "jain_on_time",
    *(f"{kind}_{name}" for kind in _KINDS for name in ("offered_mbps", "delivered_mbps", "delay_s")),
    "planned_mbps", *_MODES, "delivered_mbps", *_FAIRNESS, *_REWARDS, "reward_carried", *_SIZE, "repairs",
    "time_limited", "objective", *_SITES, "optimum", *_SHARES, "optima", "optima_unproved",
    "decision_seconds", "unserved_share",
)  # fmt: skip
OF_EPISODES = (
    *_TRAFFIC, "planned_mbps", "delivered_mbps", *_FAIRNESS, *_SHARES, "repairs", *_MODES, *_REWARDS, *_SIZE,
    "decision_seconds", *_SITES, *_OPTIONAL,
    *(f"{kind}_{rate}_mbps" for kind in _KINDS for rate in ("offered", "delivered")),
    "optima", "optima_unproved", "time_limited",
)  # fmt: skip
OF_DIFFERENCES = tuple(dict.fromkeys((*_TRAFFIC, "share_of_optimum", *OF_EPISODES)))


def _released(sets: Iterable[MetricSet]) -> list[str]:
    """Return the metrics of these sets that those releases had. With one site, `edge_mbps` is not one."""
    metrics = by_name(each for each in sets if each.name in _SETS)
    return [name for name in metrics if name in OF_INTERVALS or name in OF_EPISODES]


def always_there(sets: Iterable[MetricSet]) -> list[str]:
    """Return the metrics that have columns even where no episode has a value, as in those releases."""
    return [name for name in _released(sets) if name in OF_EPISODES and name not in _OPTIONAL]


def ordered(names: Iterable[str], order: Sequence[str], sets: Iterable[MetricSet]) -> list[str]:
    """Return the names in this order. One that these sets had in no release is new, whatever it is called."""
    places = {name: order.index(name) for name in _released(sets) if name in order}
    return sorted(names, key=lambda name: places.get(name, len(order)))
