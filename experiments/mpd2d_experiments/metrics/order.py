"""Releases 1 and 2 wrote the columns of their tables in this order, which users' scripts may count on.

These lists are closed. Any other metric takes the place of the `*`, in the order of its declaration.
"""

from collections.abc import Collection, Iterable, Sequence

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

OF_INTERVALS = (
    "offered_mbps", "lost_mbps", "backlog_mbit", "delay_s", "new_links", "jain_on_time",
    *(f"{kind}_{name}" for kind in _KINDS for name in ("offered_mbps", "delivered_mbps", "delay_s")),
    "planned_mbps", *_MODES, "delivered_mbps", *_FAIRNESS, *_REWARDS, "reward_carried", *_SIZE, "repairs",
    "time_limited", "objective", *_SITES, "optimum", *_SHARES, "optima", "optima_unproved",
    "decision_seconds", "*",
)  # fmt: skip
OF_EPISODES = (
    *_TRAFFIC, "planned_mbps", "delivered_mbps", *_FAIRNESS, *_SHARES, "repairs", *_MODES, *_REWARDS, *_SIZE,
    "decision_seconds", *_SITES, "*",
    *(f"{kind}_{rate}_mbps" for kind in _KINDS for rate in ("offered", "delivered")),
    "optima", "optima_unproved", "time_limited",
)  # fmt: skip
OF_DIFFERENCES = tuple(dict.fromkeys((*_TRAFFIC, "share_of_optimum", *OF_EPISODES)))


def ordered(names: Iterable[str], order: Sequence[str], declared: Collection[str]) -> list[str]:
    """Return the names in this order. One that is not `declared` counts as new, whatever it is called."""
    return sorted(names, key=lambda name: order.index(name if name in order and name in declared else "*"))
