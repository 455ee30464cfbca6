"""The metrics of sub-channels and power."""

import dataclasses
import math
from typing import Any

import numpy as np

from mpd2d_baselines.spectrum.classic import Wmmse
from mpd2d_baselines.spectrum.payload import free_efficiency
from mpd2d_baselines.spectrum.scheduling import Fplinq
from mpd2d_experiments.metrics.common import SECONDS, SHARE
from mpd2d_experiments.metrics.declaring import (
    Columns,
    Ledger,
    Metric,
    MetricSet,
    Step,
    Values,
    by_name,
    compared,
    last,
    ratio,
)


def _of_info(key: str, *heading: Any, **options: Any) -> Metric:
    return Metric(key, lambda step: step.outcome.info[key], *heading, **options)


def _uplink_outage(step: Step) -> float:
    return step.outcome.info["uplink_outage_share"] if len(step.problem.fixed) else math.nan


def _pair_outage(columns: Columns, name: str) -> float:
    """Return the share of all the episode's transmissions by pairs that were in outage."""
    sending = columns["underlay_pairs"] + columns["overlay_pairs"]
    return ratio(float(columns[name] @ sending), sending.sum())


class Links(Ledger):
    """A row for each link, with the uplinks first. Each number is a mean over the episode's steps."""

    name, columns = "links", ("link", "is_pair", "mbps", "sending_share", "outage_share", "power_w")

    def __init__(self) -> None:
        self._steps, self._n_fixed, self._sums = 0, 0, np.zeros((1, 4))

    def book(self, step: Step) -> None:
        outcome, fixed = step.outcome, step.problem.fixed
        powers_w = np.concatenate([fixed, outcome.choices])[:, 1]
        in_outage = (powers_w > 0) & (outcome.sinr < 10 ** (step.problem.config.outage_sinr_db / 10))
        self._sums = self._sums + np.column_stack([outcome.rates_mbps, powers_w > 0, in_outage, powers_w])
        self._steps, self._n_fixed = self._steps + 1, len(fixed)

    def rows(self) -> list[list[float | None]]:
        """Return the rows. A link's outage is of the steps in which it sent, if there were any."""
        steps, rows = self._steps, []
        for link, (mbps, sent, failed, power_w) in enumerate(self._sums.tolist()):
            is_pair, outage = int(link >= self._n_fixed), failed / sent if sent else None
            rows.append([link, is_pair, mbps / steps, sent / steps, outage, power_w / steps])
        return rows


class Payloads(Ledger):
    """A row for each pair, with the share of its payload that it delivered, and whether it could have."""

    name, columns = "payloads", ("pair", "delivered_share", "could_finish")

    def __init__(self) -> None:
        self._free: Any = 0.0

    def book(self, step: Step) -> dict[str, float]:
        """Add a step. The bound has each pair at full power on its best sub-channel, and hearing no other."""
        radio = step.problem.radio
        self._free = self._free + free_efficiency(step.problem.expected_gains, radio).max(axis=0)
        self._left = radio.payload_left(step.outcome.standing.summed_efficiency)
        self._could = self._free >= radio.payload_efficiency
        return {"payload_bound": float(self._could.mean())}

    def rows(self) -> list[Any]:
        return [[pair, 1 - self._left.item(pair), int(could)] for pair, could in enumerate(self._could)]


def _is_standard(own: Values) -> bool:
    """Return whether these parameters pose link scheduling or power control, as the field does."""
    is_one_band = (own.get("n_subchannels"), own.get("n_uplinks"), own.get("reward")) == (1, 0, "sum_rate")
    is_one_step = own.get("n_steps") == 1 and not own.get("payload_bytes")
    return is_one_band and is_one_step and own.get("layout") in ("square", "equal")


def _share_of_yardstick(step: Step) -> float:
    yardstick = Wmmse(starts=1, iterations=100) if step.problem.radio.is_continuous else Fplinq()
    allocation = yardstick(step.problem, np.random.default_rng(0))
    return ratio(step.outcome.objective, step.problem.objective(allocation))


def _geomean_mbps(step: Step) -> float:
    return step.outcome.geomean_mbps


def _mean_efficiency(step: Step) -> float:
    return float(step.outcome.efficiency.mean())


def _sum_efficiency(step: Step) -> float:
    return float(step.outcome.efficiency.sum())


_RATE, _SHARE = ("Mbit/s", 1), ("%", 1, 100)
SPECTRUM = MetricSet(
    "spectrum",
    (
        compared("geomean_mbps", _geomean_mbps, "Geometric mean", "Mbit/s", 2, of_episode=last),
        compared("sum_mbps", lambda step: float(step.outcome.rates_mbps.sum()), "Summed rate", *_RATE),
        _of_info("uplink_mbps", "Uplinks", *_RATE, is_compared=True),
        _of_info("pair_mbps", "Pairs", *_RATE, is_compared=True),
        Metric("uplink_outage_share", _uplink_outage, "Uplink outage", *_SHARE, is_compared=True),
        _of_info("pair_outage_share", "Pair outage", *_SHARE, of_episode=_pair_outage, is_compared=True),
        _of_info("jain", "Jain's index", of_episode=last, is_compared=True),
        _of_info("power_w", "Pairs' power", "mW", 0, 1000, is_compared=True),
        _of_info("underlay_pairs", "In underlay", "pairs", 1, is_whole=True),
        _of_info("overlay_pairs", "In overlay", "pairs", 1, is_whole=True),
        _of_info("silent_pairs", "Silent", "pairs", 1, is_whole=True),
        compared("mean_efficiency", _mean_efficiency, "Per link", "bit/s/Hz", 2),
    ),
    applies=lambda own, every: not _is_standard(own),
    ranking="geomean_mbps",
    tables=(
        ("geomean_mbps", SHARE, "uplink_mbps", "uplink_outage_share", SECONDS),
        ("sum_mbps", "mean_efficiency", "pair_mbps", "pair_outage_share", "jain"),
        ("power_w", "underlay_pairs", "overlay_pairs", "silent_pairs"),
    ),
    beside=("jain", "sum_mbps"),
    fairness=("jain", "geomean_mbps"),
    swept=("geomean_mbps", "sum_mbps", "uplink_mbps", "uplink_outage_share", "jain"),
    ledger=Links,
    explanation="The geometric mean is over all links, of each link's mean rate in an episode. Jain's index "
    "is that of the satisfactions at its end. A local agent knows what one pair observes. A central one "
    "knows all gains, but late. A clairvoyant one knows the present gains, which no real agent can. "
    "The optimum is the clairvoyant one, over the power levels.",
    advice="The geometric mean ranks the agents, or under the reward sum_rate the summed rate. Compare "
    "agents that have the same knowledge. The geometric mean protects the weakest links and not the uplinks "
    "as such, so read their rate and outage beside it.",
    leaderboard=dict.fromkeys(("sum_mbps", "uplink_mbps", "uplink_outage_share", "jain")),
    ranked_by="the [geometric mean of the links' rates](spectrum.md#how-agents-are-ranked)",
)
SUM_RATE = dataclasses.replace(
    SPECTRUM,
    name="sum rate",
    metrics=(),
    applies=lambda own, every: own.get("reward") == "sum_rate" and not _is_standard(own),
    ranking="sum_mbps",
    tables=tuple(
        tuple({"geomean_mbps": "sum_mbps", "sum_mbps": "geomean_mbps"}.get(name, name) for name in table)
        for table in SPECTRUM.tables
    ),
    ledger=None,
    leaderboard=dict.fromkeys(("geomean_mbps", "uplink_mbps", "uplink_outage_share", "jain")),
    ranked_by="the summed rate",
)

_OF_ANY_BAND = by_name([SPECTRUM])
STANDARD = MetricSet(
    "standard",
    (
        compared("sum_efficiency", _sum_efficiency, "Summed efficiency", "bit/s/Hz", 2),
        compared("share_of_yardstick", _share_of_yardstick, "Of the yardstick", "%", 1, 100),
        *(_OF_ANY_BAND[name] for name in ("jain", "sum_mbps", "silent_pairs", "power_w")),
    ),
    applies=lambda own, every: _is_standard(own),
    ranking="sum_efficiency",
    tables=(
        ("sum_efficiency", "share_of_yardstick", "jain", SECONDS),
        ("sum_mbps", "silent_pairs", "power_w"),
    ),
    beside=("share_of_yardstick", "jain"),
    swept=("sum_efficiency", "share_of_yardstick", "jain"),
    ledger=Links,
    explanation="The efficiency is summed over the links of one network. Beside it stands the mean over the "
    "networks of that sum as a percentage of the yardstick's. The yardstick is fplinq, or with continuous "
    "power the last of 100 iterations of WMMSE from full power.",
    leaderboard=dict.fromkeys(("share_of_yardstick", "jain", "silent_pairs")),
    ranked_by="the [summed efficiency](standard.md)",
)
PAYLOAD = MetricSet(
    "payload",
    (
        _of_info("payload_share", "Payloads in time", *_SHARE, of_episode=last, is_compared=True),
        Metric("payload_bound", None, "Bound", *_SHARE, of_episode=last),
    ),
    applies=lambda own, every: bool(own.get("payload_bytes")),
    ranking="payload_share",
    tables=(
        ("payload_share", "payload_bound", "uplink_mbps", "uplink_outage_share", SECONDS),
        *SPECTRUM.tables[1:],
    ),
    beside=("uplink_mbps", "payload_bound", "jain"),
    swept=("payload_share", "uplink_mbps"),
    ledger=Payloads,
    explanation="A payload is in time if it is delivered within the episode. The bound is the share that "
    "would be if each pair sent at full power on its best sub-channel, and heard no other pair.",
    leaderboard=dict.fromkeys(("payload_bound", "uplink_mbps", "jain")),
    ranked_by="the [share of payloads delivered in time](standard.md)",
)
