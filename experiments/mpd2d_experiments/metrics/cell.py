"""The metrics of every cell of mode selection: throughput, satisfaction, fairness, energy and repairs."""

import math
from collections import Counter
from collections.abc import Container, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mpd2d_env import MODES, REWARDS
from mpd2d_experiments.metrics.common import SECONDS, SHARE
from mpd2d_experiments.metrics.declaring import (
    Columns,
    Ledger,
    Metric,
    MetricSet,
    Step,
    Values,
    compared,
    ratio,
)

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

    name, columns = "flow_rates", ("up_to_mbps", "count")

    def __init__(self) -> None:
        self._counts = Counter[int]()

    def book(self, step: Step) -> None:
        decades = np.log10(np.maximum(step.outcome.delivered_mbps, LEAST_MBPS))
        self._counts.update(np.ceil(BINS_PER_DECADE * decades).astype(int).tolist())

    def rows(self) -> list[Any]:
        return sorted(self._counts.items())

    @classmethod
    def table(cls, episodes: Sequence[tuple[Values, list[Any]]], metrics: Container[str]) -> "pd.DataFrame":
        """Return one histogram for each agent, over all its episodes."""
        counts = super().table(episodes, metrics).groupby(["agent", "up_to_mbps"], sort=False)["count"].sum()
        order = {agent: place for place, agent in enumerate(counts.index.unique("agent"))}
        table = counts.reset_index().sort_values(
            ["agent", "up_to_mbps"], key=lambda own: own.map(order) if own.name == "agent" else own
        )
        return table.assign(up_to_mbps=10 ** (table["up_to_mbps"] / BINS_PER_DECADE))


_TABLE = (
    SHARE, "planned_mbps", "delivered_mbps", "edge_mbps", "unserved_share", "geomean_satisfaction_mbit",
    "jain_all", "jain_d2d", "jain_rest", "repairs", SECONDS,
)  # fmt: skip
CORE = MetricSet(
    "core",
    (
        compared(
            "planned_mbps", lambda step: sum(step.outcome.planned_mbps.values()), "Planned", "Mbit/s", 1
        ),
        *map(_planned, MODES),
        compared(
            "delivered_mbps", lambda step: float(step.outcome.delivered_mbps.sum()), "Delivered", "Mbit/s", 1
        ),
        Metric("unserved_share", _unserved_share, "Unserved", "% of flows", 1, 100, is_compared=True),
        Metric("energy_j", lambda step: step.outcome.energy_j, "Paper's energy", "J", 1, is_compared=True),
        compared(
            "geomean_satisfaction_mbit",
            lambda step: step.outcome.geomean_satisfaction_bits / 1e6,
            "Satisfaction",
            "Mbit",
            2,
        ),
        _jain("all", "Jain's index"),
        _jain("d2d", "Jain, D2D"),
        _jain("rest", "Jain, rest"),
        *map(_reward, REWARDS),
        Metric("users_present", lambda step: int(step.problem.present[1:].sum()), is_whole=True),
        Metric("flows", lambda step: len(step.outcome.delivered_mbps), is_whole=True),
    ),
    ranking=SHARE,
    substitute="geomean_satisfaction_mbit",
    tables=(_TABLE,),
    beside=("jain_all", "delivered_mbps"),
    fairness=("jain_all", "geomean_satisfaction_mbit"),
    swept=(SHARE, "planned_mbps", "delivered_mbps", "geomean_satisfaction_mbit", "jain_all"),
    ledger=FlowRates,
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


class Users(Ledger):
    """A row for each user, in the order of their arrival, which is the same under every agent.

    One seat, which the column `slot` numbers, can hold several users in turn.
    """

    name = "users"
    needs = dict.fromkeys(("lost_mbit", "on_time_share"), "on_time_share") | dict.fromkeys(
        ("consumed_j", "bits_per_consumed_j", "relayed_mbit"), "consumed_j"
    )
    columns = ("user", "slot", "first_interval", "intervals", "distance_m", "carried_mbit", *needs)

    def __init__(self) -> None:
        self._arrivals: list[tuple[int, int]] = []  # seat and first interval
        self._row_of_seat: dict[int, int] = {}
        # The sums are of intervals, metres from the site, bits carried and lost, joules, and Mbit relayed.
        self._sums = np.zeros((0, 6))

    def book(self, step: Step) -> None:
        """Add an interval. A flow counts for the users at both its ends, as in the index of fairness."""
        problem, outcome, traffic = step.problem, step.outcome, step.outcome.traffic
        seats = np.flatnonzero(problem.present)[1:]
        if len(taken := seats[problem.ages[seats] == 0]):
            self._row_of_seat |= {seat: row for row, seat in enumerate(taken.tolist(), len(self._arrivals))}
            self._arrivals += [(seat, problem.interval + 1) for seat in taken.tolist()]
            self._sums = np.pad(self._sums, [(0, len(taken)), (0, 0)])
        interval_s = problem.config.interval_s
        if traffic is None:
            carried_bits, lost_bits = 1e6 * interval_s * outcome.user_delivered_mbps, 0 * problem.present
        else:
            carried_bits, lost_bits = (
                np.bincount(outcome.flows.ravel(), bits.repeat(2), problem.n_users + 1)
                for bits in (traffic.carried_bits, traffic.lost_bits)
            )
        distances_m = np.hypot(*(problem.positions_m - problem.sites_m[problem.serving]).T)
        costs = outcome.consumed_j, interval_s * outcome.relayed_mbps
        by_node = np.column_stack([problem.present, distances_m, carried_bits, lost_bits, *costs])
        self._sums[[self._row_of_seat[seat] for seat in seats.tolist()]] += by_node[seats].astype(float)

    def rows(self) -> list[list[float | None]]:
        """Return the rows. Someone with nothing carried or lost has no share."""
        rows: list[list[float | None]] = []
        for arrival, sums in zip(self._arrivals, self._sums.tolist(), strict=True):
            intervals, metres, carried, lost, joules, relayed_mbit = sums
            stay = len(rows) + 1, *arrival, int(intervals), metres / intervals
            share = carried / (carried + lost) if carried + lost > 0 else None
            costs = joules, carried / joules if joules > 0 else None, relayed_mbit
            rows.append([*stay, carried / 1e6, lost / 1e6, share, *costs])
        return rows


CONSTRAINTS = ("technology", "interference", "flow")  # the keys of `Decision.repairs_by`


def _consumed_j(step: Step) -> float:
    return float(step.outcome.consumed_j.sum())


def _bits_per_joule(step: Step) -> float:
    return ratio(1e6 * step.outcome.delivered_mbps.sum() * step.problem.config.interval_s, _consumed_j(step))


def _episodes_bits_per_joule(columns: Columns, name: str) -> float:
    """Return all the bits that an episode delivered over all the joules that it consumed."""
    joules = columns["consumed_j"]
    return ratio(math.fsum((columns[name] * joules)[joules > 0]), joules.sum())


def _repairs(constraint: str) -> Metric:
    return Metric(
        f"repairs_{constraint}", lambda step: int(step.decision.repairs_by.get(constraint, 0)), is_whole=True
    )


COSTS = MetricSet(
    "costs",
    (
        compared("consumed_j", _consumed_j, "Consumed energy", "J", 1),
        compared(
            "bits_per_consumed_j",
            _bits_per_joule,
            "Efficiency",
            "Mbit/J consumed",
            2,
            1e-6,
            of_episode=_episodes_bits_per_joule,
        ),
        compared("relayed_mbps", lambda step: float(step.outcome.relayed_mbps.sum()), "Relayed", "Mbit/s", 1),
        *map(_repairs, CONSTRAINTS),
    ),
    tables=(("energy_j", "consumed_j", "bits_per_consumed_j", "relayed_mbps"),),
    swept=("bits_per_consumed_j", "relayed_mbps"),
    ledger=Users,
    explanation="Both energies are those of all users in one interval. The paper's energy, which z counts, "
    "ignores the load. The consumed energy follows the time that links are on air, and efficiency is an "
    "episode's delivered bits over its consumed joules.",
)
