"""What an allocation yields."""

import functools
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from mpd2d_env.arrays import Floats, Ints, Records
from mpd2d_env.model.tables import ACTIVE_LINK, MBIT, MODES, REPORT, REWARDS, Scores
from mpd2d_env.settings.config import Config

GROUPS = ("all", "d2d", "rest")


class InfoGroup(NamedTuple):
    """Fields of `REPORT` that enter the environment's `info` together."""

    keys: tuple[str, ...]
    is_present: Callable[[Config], bool]


INFO_GROUPS = {
    "core": InfoGroup(
        (
            "objective", "planned_mbps", "cellular_mbps", "underlay_mbps", "overlay_mbps", "outband_mbps",
            "delivered_mbps", "energy_j", "jain_all", "jain_d2d", "jain_rest", "geomean_satisfaction_bits",
            "repairs", "pairs_left_out", "users_present",
        ),
        lambda config: True,
    ),
    "set_up": InfoGroup(("new_links",), lambda config: config.has_set_up or config.has_traffic),
    "traffic": InfoGroup(
        ("offered_mbps", "lost_mbps", "backlog_mbit", "delay_s", "jain_on_time"),
        lambda config: config.has_traffic,
    ),
    "sites": InfoGroup(("handovers",), lambda config: config.has_sites),
}  # fmt: skip
INFO_KEYS = INFO_GROUPS["core"].keys
ALL_INFO_KEYS = tuple(key for group in INFO_GROUPS.values() for key in group.keys)
_TRAFFIC_KEYS = frozenset(INFO_GROUPS["traffic"].keys)


def info_keys(config: Config) -> tuple[str, ...]:
    """Return the keys of this cell's `info`, group by group."""
    return tuple(key for group in INFO_GROUPS.values() if group.is_present(config) for key in group.keys)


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
            traffic=Traffic.from_scores(scores) if info.keys() >= _TRAFFIC_KEYS else None,
            _active=scores.links[:n_links].copy(),
        )
