"""The figures that traffic adds: those of an interval, and how they add up to an episode's."""

import math
from collections.abc import Mapping

import numpy as np

from mpd2d_env import Outcome
from mpd2d_env.arrays import Floats

KINDS = ("downlink", "uplink", "d2d")  # of flow: from the eNB, to it, and between users
FIGURES = (  # of an episode, in the order of the tables
    "on_time_share",
    "delay_s",
    "jain_on_time",
    *(f"{kind}_on_time_share" for kind in KINDS),
    *(f"{kind}_delay_s" for kind in KINDS),
    "offered_mbps",
    "lost_mbps",
    "backlog_mbit",
    "new_links",
)
BY_KIND = tuple(f"{kind}_{rate}_mbps" for kind in KINDS for rate in ("offered", "delivered"))


def totals_of(outcome: Outcome) -> dict[str, float]:
    """What traffic adds to `info`, with NaN where that has 0 for a figure that does not exist."""
    info = outcome.info
    return {
        "offered_mbps": info["offered_mbps"],
        "lost_mbps": info["lost_mbps"],
        "backlog_mbit": info["backlog_mbit"],
        "delay_s": info["delay_s"] if info["delivered_mbps"] > 0 else math.nan,
        "new_links": info["new_links"],
        "jain_on_time": info["jain_on_time"] or math.nan,
    }


def interval_figures(outcome: Outcome, interval_s: float) -> dict[str, float]:
    """The totals, and the same by kind of flow. Nothing for saturated flows."""
    if (traffic := outcome.traffic) is None:
        return {}
    figures = totals_of(outcome)
    from_enb, to_enb = outcome.flows.T == 0
    for kind, own in zip(KINDS, (from_enb, to_enb, ~(from_enb | to_enb)), strict=True):
        figures[f"{kind}_offered_mbps"] = float(traffic.offered_bits[own].sum()) / interval_s / 1e6
        figures[f"{kind}_delivered_mbps"] = float(outcome.delivered_mbps[own].sum())
        figures[f"{kind}_delay_s"] = _mean_by_bits(traffic.delay_s[own], traffic.carried_bits[own])
    return figures


def episode_figures(intervals: Mapping[str, Floats]) -> dict[str, float]:
    """Those that are no plain means: every bit counts alike, and the index is cumulative."""

    def column(name: str) -> Floats:
        return intervals.get(name, np.full(1, math.nan))

    figures = {"jain_on_time": float(column("jain_on_time")[-1])}
    for of in ("", *(f"{kind}_" for kind in KINDS)):
        carried = column(f"{of}delivered_mbps")
        figures[f"{of}on_time_share"] = _ratio(carried.sum(), column(f"{of}offered_mbps").sum())
        figures[f"{of}delay_s"] = _mean_by_bits(column(f"{of}delay_s"), carried)
    return figures


def _mean_by_bits(delay_s: Floats, carried: Floats) -> float:
    return _ratio(np.where(carried > 0, delay_s * carried, 0).sum(), carried.sum())


def _ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole > 0 else math.nan
