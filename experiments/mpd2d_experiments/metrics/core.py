"""Every cell of mode selection has these metrics of throughput, energy, satisfaction and fairness."""

import functools
import math
from collections import Counter
from collections.abc import Container, Iterable
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from mpd2d_env import MODES, REWARDS
from mpd2d_experiments.metrics.common import SECONDS, SHARE
from mpd2d_experiments.metrics.declaring import Ledger, Metric, MetricSet, Step, Values

if TYPE_CHECKING:
    import pandas as pd

BINS_PER_DECADE = 50  # of the flows' delivered rates
LEAST_MBPS = 1e-3  # slower flows share the lowest bin
MANY_UNSERVED = 0.1  # of the flows


def _unserved_share(step: Step) -> float:
    """Return the share of the flows with something to send that have no usable rate on any live path."""
    unserved = step.problem.unserved_flows(step.outcome)
    if step.outcome.traffic is not None:
        unserved = unserved[step.problem.backlog_bits.any(axis=1)]
    return float(unserved.mean()) if len(unserved) else math.nan


def _notes(summary: "pd.DataFrame") -> list[str]:
    if "unserved_share" not in summary or not (unserved := summary["unserved_share"]).max() > MANY_UNSERVED:
        return []
    low, high = (f"{100 * share:.0f}" for share in (unserved.min(), unserved.max()))
    return [
        f"{low if low == high else f'{low} to {high}'}% of the flows that had something to send had no "
        "usable rate on any live path (unserved_share). With several sites, the likely cause is that they "
        "stand so close that they jam each other, because each sends all the time and in all directions: "
        "take fewer, or join neighbours with sites_merge_m. Otherwise the cell is too wide for the "
        "transmit powers: lower cell_radius_m."
    ]


def _planned(mode: str) -> Metric:
    return Metric(f"{mode}_mbps", lambda step: step.outcome.planned_mbps[mode])


def _jain(group: str, title: str) -> Metric:
    return Metric(f"jain_{group}", lambda step: step.outcome.jain[group], title, "", 2, is_compared=True)


def _reward(name: str) -> Metric:
    """Declare a built-in reward. Without traffic, `carried` only repeats the delivered throughput."""

    def measure(step: Step) -> float | None:
        is_idle = name == "carried" != step.problem.config.reward and step.outcome.traffic is None
        return None if is_idle else step.outcome.rewards[name]

    return Metric(f"reward_{name}", measure, is_compared=name != "dema")


class FlowRates(Ledger):
    """A histogram of the flows' delivered rates, in which each flow counts once in every interval."""

    name, subject = "flow_rates", "The flows' rates"
    columns, whole = ("up_to_mbps", "count"), ("count",)
    row = tuple[
        Annotated[int, Field(strict=True, ge=-9999, le=9999)], Annotated[int, Field(strict=True, ge=0)]
    ]

    def __init__(self) -> None:
        self._counts = Counter[int]()

    def book(self, step: Step) -> None:
        decades = np.log10(np.maximum(step.outcome.delivered_mbps, LEAST_MBPS))
        self._counts.update(np.ceil(BINS_PER_DECADE * decades).astype(int).tolist())

    def rows(self) -> list[Any]:
        return sorted(self._counts.items())

    @classmethod
    def header(cls, metrics: Container[str]) -> list[str]:
        return ["agent", *cls.columns]

    @classmethod
    def table_rows(cls, episodes: Iterable[tuple[Values, list[Any]]]) -> list[dict[str, Any]]:
        """Return one histogram for each agent, over all its episodes."""
        by_agent: dict[str, Counter[int]] = {}
        for names, rows in episodes:
            by_agent.setdefault(names["agent"], Counter()).update(dict(rows))
        return [
            {"agent": agent, "up_to_mbps": 10 ** (edge / BINS_PER_DECADE), "count": count}
            for agent, counts in by_agent.items()
            for edge, count in sorted(counts.items())
        ]

    @classmethod
    def is_complete(cls, table: "pd.DataFrame", episodes: "pd.DataFrame") -> bool:
        if "flows" not in episodes:
            return True
        return table["count"].sum() == round((episodes["flows"] * episodes["intervals"]).sum())


_compared = functools.partial(Metric, is_compared=True)
_TABLE = (
    SHARE, "planned_mbps", "delivered_mbps", "edge_mbps", "unserved_share", "geomean_satisfaction_mbit",
    "jain_all", "jain_d2d", "jain_rest", "repairs", SECONDS,
)  # fmt: skip
CORE = MetricSet(
    "core",
    (
        _compared(
            "planned_mbps", lambda step: sum(step.outcome.planned_mbps.values()), "Planned", "Mbit/s", 1
        ),
        *map(_planned, MODES),
        _compared(
            "delivered_mbps", lambda step: float(step.outcome.delivered_mbps.sum()), "Delivered", "Mbit/s", 1
        ),
        Metric("unserved_share", _unserved_share, "Unserved", "% of flows", 1, 100, is_compared=True),
        Metric("energy_j", lambda step: step.outcome.energy_j, "Paper's energy", "J", 1, is_compared=True),
        _compared(
            "geomean_satisfaction_mbit",
            lambda step: step.outcome.geomean_satisfaction_bits / 1e6,
            "Satisfaction",
            "Mbit",
            2,
        ),
        _jain("all", "Jain, all"),
        _jain("d2d", "Jain, D2D"),
        _jain("rest", "Jain, rest"),
        *map(_reward, REWARDS),
        Metric("users_present", lambda step: int(step.problem.present[1:].sum()), is_whole=True),
        Metric("flows", lambda step: len(step.outcome.delivered_mbps), is_whole=True),
    ),
    ranking=SHARE,
    substitute="geomean_satisfaction_mbit",
    tables=(_TABLE,),
    swept=(SHARE, "planned_mbps", "delivered_mbps", "geomean_satisfaction_mbit", "jain_all"),
    ledger=FlowRates,
    charts="mpd2d_experiments.metrics.core_charts:charts",
    advice="These are means per interval. Satisfaction is the users' geometric mean. Jain's index alone "
    "misleads: an agent that gives everyone little scores well.",
    notes=_notes,
    leaderboard={
        "planned_mbps": None,
        "delivered_mbps": None,
        "edge_mbps": None,
        "geomean_satisfaction_mbit": None,
        "jain_all": "Jain",
        "reward_delivered": "`delivered` reward",
    },
)
