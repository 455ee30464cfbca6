"""What an allocation yields."""

import math
from dataclasses import dataclass
from typing import Self

from mpd2d_env.model.rewards import MBIT, REWARDS
from mpd2d_env.model.tables import MODES, Floats, Scores

GROUPS = ("all", "d2d", "rest")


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
    planned_mbps: dict[str, float]
    """By mode: cellular, underlay, overlay, outband."""
    delivered_mbps: Floats
    """(flows,) in the order of `Problem.flows`."""
    jain: dict[str, float]
    """Jain's index of `all` users, of `d2d` users and of the `rest`; NaN where there is none."""
    geomean_satisfaction_bits: float
    """NaN if no user is present."""
    rewards: dict[str, float]
    """What each built-in reward would be."""

    @classmethod
    def _of(cls, scores: Scores, interval_s: float) -> Self:
        report = scores.report[0]
        return cls(
            objective=float(report["objective"]),
            utilities=scores.utility_bits,
            satisfaction=scores.satisfaction_bits,
            energy_j=float(report["energy_j"]),
            planned_mbps={mode: float(report[f"{mode}_mbps"]) for mode in MODES},
            delivered_mbps=scores.delivered_bits / interval_s / MBIT,
            jain={group: float(report[f"jain_{group}"]) or math.nan for group in GROUPS},
            geomean_satisfaction_bits=float(report["geomean_satisfaction_bits"]) or math.nan,
            rewards=dict(zip(REWARDS, scores.rewards.tolist(), strict=True)),
        )
