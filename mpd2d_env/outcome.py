"""What an allocation yields: the `Outcome`, and the environment's `info`."""

import functools
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from mpd2d_env.arrays import Floats, Ints, Records
from mpd2d_env.model.tables import (
    ACTIVE_LINK,
    CELLULAR,
    EXPIRED,
    LOSSES,
    MBIT,
    MODES,
    REPORT,
    REWARDS,
    Scores,
)
from mpd2d_env.settings.config import Config

GROUPS = ("all", "d2d", "rest")
INFO_KEYS = (
    "objective", "planned_mbps", "cellular_mbps", "underlay_mbps", "overlay_mbps", "outband_mbps",
    "delivered_mbps", "energy_j", "jain_all", "jain_d2d", "jain_rest", "geomean_satisfaction_bits",
    "repairs", "pairs_left_out", "users_present",
)  # fmt: skip
_TRAFFIC_KEYS = ("offered_mbps", "lost_mbps", "backlog_mbit", "delay_s", "jain_on_time")


def info_keys(config: Config) -> tuple[str, ...]:
    """Return the fields of `REPORT` that are the keys of this cell's `info`."""
    keys = INFO_KEYS + ("new_links",) * (config.has_set_up or config.has_traffic)
    keys += _TRAFFIC_KEYS * config.has_traffic + ("handovers",) * config.has_sites
    return keys + ("consumed_j", "relayed_mbps") * config.extended_view


def info_of(report: Records | None = None, keys: tuple[str, ...] = INFO_KEYS) -> dict[str, Any]:
    """Return these fields of a report of shape (1,), or without a report the zeros that follow a reset."""
    report = np.zeros(1, REPORT) if report is None else report
    return dict(zip(keys, _picker(keys)(report.item()), strict=False))


@functools.cache
def _picker(keys: tuple[str, ...]) -> Callable[[Any], Any]:
    """Return a function that picks `keys` from a row of `REPORT`, so that no step looks them up."""
    return operator.itemgetter(*map((REPORT.names or ()).index, keys))


@dataclass(frozen=True, eq=False)
class Traffic:
    """What became of the offered bits in one interval.

    Arrays over flows are in the order of `Outcome.flows`, and N is the number of users.

    Only the environment knows which flows end after the interval. So it counts their backlog as lost, where
    `Problem.score` counts it as kept unless it is given the following problem.
    """

    offered_bits: Floats
    """The bits that arrived for each flow, in shape (flows,). A snapshot's whole backlog counts."""
    carried_bits: Floats
    """The bits of each flow that reached its destination, in shape (flows,)."""
    lost_bits: Floats
    """The bits of each flow that missed their deadline or outlived the flow, in shape (flows,)."""
    backlog_bits: Floats
    """The bits of each flow that still wait, before the next arrivals, in shape (flows,)."""
    delay_s: Floats
    """The mean age in seconds of each flow's carried bits, or 0 for none, in shape (flows,)."""
    user_on_time_share: Floats
    """Each node's on-time share so far in the episode, in shape (N + 1,), with the eNB first.

    It is carried / (carried + lost) over the flows that start or end at the node, and NaN where both are 0.
    """
    lost_by: dict[str, Floats] = field(default_factory=dict)
    """`lost_bits` split by cause, into four arrays of shape (flows,).

    The bits under "expired" missed their deadline. The others were waiting when their flow came to an end:
    because its two users "parted" and are no longer neighbours, because a user "left" the cell, or because
    the flow itself "ended", as flows do under `mean_flow_s`.
    """

    @classmethod
    def from_scores(cls, scores: Scores) -> Self:
        """Copy the traffic of an interval from the arrays of the compiled model.

        Args:
            scores: The arrays into which one cell's interval was scored.
        """
        flows, users = scores.flows[: scores.totals[0]["n_flows"]], scores.users
        dropped_bits = flows["lost_bits"] - flows["expired_bits"]
        lost_by = {cause: dropped_bits * (flows["ending"] == index) for index, cause in enumerate(LOSSES)}
        with np.errstate(invalid="ignore"):
            return cls(
                offered_bits=flows["offered_bits"].copy(),
                carried_bits=flows["bits"].copy(),
                lost_bits=flows["lost_bits"].copy(),
                backlog_bits=flows["kept_bits"].copy(),
                delay_s=np.nan_to_num(flows["waited_bit_s"] / flows["bits"]),
                user_on_time_share=users["carried_bits"] / (users["carried_bits"] + users["lost_bits"]),
                lost_by=lost_by | {LOSSES[EXPIRED]: flows["expired_bits"].copy()},
            )


@dataclass(frozen=True, eq=False)
class Outcome:
    """The scores of one interval, with the satisfaction and fairness after it.

    N is the number of users, and an array over the N + 1 nodes starts with the base station (eNB).
    """

    objective: float
    """The objective z: the sum of the utilities, each divided by its node's earlier satisfaction."""
    utilities: Floats
    """Each node's planned bits less the cost of its energy, in bits and in shape (N + 1,)."""
    satisfaction: Floats
    """Each node's remembered utility F in bits, in shape (N + 1,), and 0 if it is absent."""
    energy_j: float
    """The energy that the paper's formula charges all users together, in joules. See `consumed_j`."""
    planned_mbps: dict[str, float]
    """The planned throughput in Mbit/s, under "cellular", "underlay", "overlay" and "outband" links."""
    delivered_mbps: Floats
    """The rate that each of `flows` received from end to end, in Mbit/s and in shape (flows,)."""
    jain: dict[str, float]
    """Jain's index of satisfaction, for "all" users, the "d2d" users and the "rest".

    A D2D user is one with a neighbour. The index is NaN for a group that is empty or has no satisfaction.
    """
    geomean_satisfaction_bits: float
    """The geometric mean of the present users' satisfaction in bits, or NaN if there are none."""
    rewards: dict[str, float]
    """What each built-in reward would be, by name."""
    flows: Ints = field(default_factory=lambda: np.zeros((0, 2), np.int64), repr=False)
    """Each flow's source and destination node, in shape (flows, 2) as `Problem.flows`."""
    info: dict[str, Any] = field(default_factory=dict, repr=False)
    """The environment's `info` for the interval."""
    traffic: Traffic | None = field(default=None, repr=False)
    """What became of the offered bits. It is None without traffic, when flows always have data."""
    _active: Records = field(default_factory=lambda: np.zeros(0, ACTIVE_LINK), repr=False)
    consumed_j: Floats = field(default_factory=lambda: np.zeros(0), repr=False)
    """The joules that each node consumed, in shape (N + 1,). It is 0 for the eNB and an empty seat.

    It is one baseline for the user, plus the power of its links for the time that they were on air.
    """
    relayed_mbps: Floats = field(default_factory=lambda: np.zeros(0), repr=False)
    """The rate that each node relayed for its neighbours, in Mbit/s and shape (N + 1,); 0 for the eNB."""
    _via_site_mbps: float = field(default=0.0, repr=False)
    _interval_s: float = field(default=1.0, repr=False)

    @functools.cached_property
    def delivered_by(self) -> dict[str, dict[str, float]]:
        """The delivered Mbit/s split by route, and each route by mode.

        The route "site" is a flow's legacy path, and has only the mode "cellular". The route "direct" is the
        hop between the two users of a D2D flow, and "relayed" is a path over a neighbour. Those two are split
        by the mode of their D2D hop, and a hop with two modes counts for each by its part of the capacity.
        """
        by_route = {}
        for route in ("direct", "relayed"):
            bits = np.bincount(self._active["mode"], self._active[f"{route}_bits"], len(MODES))
            by_route[route] = dict(zip(MODES[1:], (bits[1:] / self._interval_s / MBIT).tolist(), strict=True))
        return by_route | {"site": {MODES[CELLULAR]: self._via_site_mbps}}

    @functools.cached_property
    def links(self) -> list[list[Any]]:
        """The active links, as a sorted list of `[tx, rx, mode]` with the mode by name."""
        return [[tx, rx, mode] for tx, rx, mode, _ in self._sorted_links]

    @functools.cached_property
    def new_links(self) -> list[list[Any]]:
        """The D2D links among `links` that were not active in the interval before."""
        new = self._active[self._active["is_new"]][["tx", "rx", "mode"]]
        return sorted([tx, rx, MODES[mode]] for tx, rx, mode in new.tolist())

    @functools.cached_property
    def sinr_db(self) -> Floats:
        """The signal-to-interference-plus-noise ratio of each of `links` in dB, in shape (links,).

        It includes the interference that the other active links cause, and is NaN for WiFi.
        """
        with np.errstate(divide="ignore"):
            return 10 * np.log10([sinr for *_, sinr in self._sorted_links])

    @functools.cached_property
    def user_delivered_mbps(self) -> Floats:
        """The rate in Mbit/s of the flows that start or end at each node, in shape (N + 1,)."""
        rates = np.bincount(self.flows.ravel(), self.delivered_mbps.repeat(2), len(self.utilities))
        return rates.astype(np.float64)

    @property
    def usable_hops(self) -> Ints:
        """The hops, as `Problem.tables()` numbers them, on which an active link has a rate above 0."""
        return self._active["hop"][self._active["bits"] > 0]

    @functools.cached_property
    def _sorted_links(self) -> list[tuple[int, int, str, float]]:
        rows = self._active[["tx", "rx", "mode", "sinr"]].tolist()
        return sorted((tx, rx, MODES[mode], sinr) for tx, rx, mode, sinr in rows)

    @classmethod
    def from_scores(cls, scores: Scores, keys: tuple[str, ...]) -> Self:
        """Copy an outcome from the arrays of the compiled model, so that it shares none of them.

        Args:
            scores: The arrays into which one cell's interval was scored.
            keys: The keys that `info` is to have, from `info_keys`.
        """
        info = info_of(scores.report, keys)
        n_links, n_flows, interval_s, via_site_bits = scores.totals.item()
        flows = scores.flows[:n_flows]
        return cls(
            objective=info["objective"],
            utilities=scores.utility_bits.copy(),
            satisfaction=scores.satisfaction_bits.copy(),
            energy_j=info["energy_j"],
            planned_mbps={mode: info[f"{mode}_mbps"] for mode in MODES},
            delivered_mbps=flows["bits"] / interval_s / MBIT,
            jain={group: info[f"jain_{group}"] or math.nan for group in GROUPS},
            geomean_satisfaction_bits=info["geomean_satisfaction_bits"] or math.nan,
            rewards=dict(zip(REWARDS, scores.rewards.tolist(), strict=True)),
            flows=np.array([flows["source"], flows["destination"]]).T,
            info=info,
            traffic=Traffic.from_scores(scores) if "lost_mbps" in info else None,
            _active=scores.links[:n_links].copy(),
            consumed_j=scores.users["consumed_j"].copy(),
            relayed_mbps=scores.users["relayed_bits"] / interval_s / MBIT,
            _via_site_mbps=via_site_bits / interval_s / MBIT,
            _interval_s=interval_s,
        )
