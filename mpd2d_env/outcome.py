"""What an allocation yields."""

import functools
import math
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from mpd2d_env.arrays import Floats, Ints, Records
from mpd2d_env.model.tables import ACTIVE_LINK, MBIT, MODES, REPORT, REWARDS, Scores
from mpd2d_env.settings.config import Config

GROUPS = ("all", "d2d", "rest")
ALL_INFO_KEYS = REPORT.names or ()
TRAFFIC_INFO_KEYS = ALL_INFO_KEYS[: ALL_INFO_KEYS.index("handovers")]
SET_UP_INFO_KEYS = ALL_INFO_KEYS[: ALL_INFO_KEYS.index("offered_mbps")]
INFO_KEYS = ALL_INFO_KEYS[: ALL_INFO_KEYS.index("new_links")]


def info_keys(config: Config) -> tuple[str, ...]:
    """The keys of this cell's `info`: the first fields of a report and, with several sites, its last."""
    keys = TRAFFIC_INFO_KEYS if config.has_traffic else SET_UP_INFO_KEYS if config.has_set_up else INFO_KEYS
    return (*keys, "handovers") if config.has_sites else keys


def info_of(report: Records | None = None, keys: tuple[str, ...] = INFO_KEYS) -> dict[str, Any]:
    """A (1,) report as the environment's `info`; without one, the zeros that follow a reset."""
    values = (np.zeros(1, REPORT) if report is None else report).item()
    info = dict(zip(keys, values, strict=False))
    if "handovers" in info:
        info["handovers"] = values[-1]
    return info


@dataclass(frozen=True, eq=False)
class Traffic:
    """What became of the demand in one interval. Arrays over flows are in the order of `Outcome.flows`.

    Only the environment knows which flows end after the interval. So it counts their backlog as lost, where
    `Problem.score` counts it as kept unless it is given the following problem.
    """

    offered_bits: Floats
    """(flows,) this interval's arrivals; of a snapshot, its whole backlog."""
    carried_bits: Floats
    """(flows,)"""
    lost_bits: Floats
    """(flows,)"""
    backlog_bits: Floats
    """(flows,) after expiry, and before the next arrivals."""
    delay_s: Floats
    """(flows,) the mean age of the bits carried, or 0 if there are none."""
    user_on_time_share: Floats
    """(N + 1,) carried / (carried + lost) so far, over the flows that a node is an end of, or NaN."""

    @classmethod
    def from_scores(cls, scores: Scores) -> Self:
        flows, users = scores.flows[: scores.totals[0]["n_flows"]], scores.users
        with np.errstate(invalid="ignore"):
            return cls(
                offered_bits=flows["offered_bits"].copy(),
                carried_bits=flows["bits"].copy(),
                lost_bits=flows["lost_bits"].copy(),
                backlog_bits=flows["kept_bits"].copy(),
                delay_s=np.nan_to_num(flows["waited_bit_s"] / flows["bits"]),
                user_on_time_share=users["carried_bits"] / (users["carried_bits"] + users["lost_bits"]),
            )


@dataclass(frozen=True, eq=False)
class Outcome:
    """One interval's scores. Satisfaction and fairness are those after the interval."""

    objective: float
    """z, the utilities weighted by the satisfaction before the interval."""
    utilities: Floats
    """(N + 1,) bits, node 0 first."""
    satisfaction: Floats
    """(N + 1,) F in bits, node 0 first; 0 for an absent user."""
    energy_j: float
    """Of all users."""
    planned_mbps: dict[str, float]
    """By mode: cellular, underlay, overlay, outband."""
    delivered_mbps: Floats
    """(flows,) in the order of `flows`."""
    jain: dict[str, float]
    """Jain's index of `all` users, of `d2d` users and of the `rest`; NaN where there is none."""
    geomean_satisfaction_bits: float
    """NaN if no user is present."""
    rewards: dict[str, float]
    """What each built-in reward would be."""
    flows: Ints = field(default_factory=lambda: np.zeros((0, 2), np.int64), repr=False)
    """(flows, 2) source and destination, as in `Problem.flows`."""
    info: dict[str, Any] = field(default_factory=dict, repr=False)
    """The environment's `info` for this interval."""
    traffic: Traffic | None = field(default=None, repr=False)
    """None for saturated flows."""
    _active: Records = field(default_factory=lambda: np.zeros(0, ACTIVE_LINK), repr=False)

    @functools.cached_property
    def links(self) -> list[list[Any]]:
        """The active links, as a sorted list of `[tx, rx, mode]` with the mode by name."""
        return [[tx, rx, mode] for tx, rx, mode, _ in self._sorted_links]

    @functools.cached_property
    def new_links(self) -> list[list[Any]]:
        """The D2D links among `links` that were not active in the last interval."""
        new = self._active[self._active["is_new"]][["tx", "rx", "mode"]]
        return sorted([tx, rx, MODES[mode]] for tx, rx, mode in new.tolist())

    @functools.cached_property
    def sinr_db(self) -> Floats:
        """(links,) the SINR of each of `links`, under the interference that the others cause.

        NaN for WiFi.
        """
        with np.errstate(divide="ignore"):
            return 10 * np.log10([sinr for *_, sinr in self._sorted_links])

    @functools.cached_property
    def user_delivered_mbps(self) -> Floats:
        """(N + 1,) node 0 first: the delivered rate of the flows that start or end at each node."""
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
        """A copy of what the compiled model wrote, with these `keys` in its `info`."""
        info = info_of(scores.report, keys)
        n_links, n_flows, interval_s = scores.totals.item()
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
            traffic=Traffic.from_scores(scores) if "offered_mbps" in info else None,
            _active=scores.links[:n_links].copy(),
        )
