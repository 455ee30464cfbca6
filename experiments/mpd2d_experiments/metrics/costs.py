"""These metrics say what an agent's decisions cost: the users' energy, their relaying, and the repairs."""

import functools
import math

from mpd2d_experiments.metrics.declaring import Columns, Metric, MetricSet, Step, ratio
from mpd2d_experiments.metrics.users import Users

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


_compared = functools.partial(Metric, is_compared=True)
COSTS = MetricSet(
    "costs",
    (
        _compared("consumed_j", _consumed_j, "Consumed energy", "J", 1),
        _compared(
            "bits_per_consumed_j",
            _bits_per_joule,
            "Efficiency",
            "Mbit/J consumed",
            2,
            1e-6,
            of_episode=_episodes_bits_per_joule,
        ),
        _compared(
            "relayed_mbps", lambda step: float(step.outcome.relayed_mbps.sum()), "Relayed", "Mbit/s", 1
        ),
        *map(_repairs, CONSTRAINTS),
    ),
    tables=(("energy_j", "consumed_j", "bits_per_consumed_j", "relayed_mbps"),),
    swept=("bits_per_consumed_j", "relayed_mbps"),
    ledger=Users,
    explanation="Both energies are those of all users in one interval. The paper's energy, which z counts, "
    "ignores the load. The consumed energy follows the time that links are on air, and efficiency is an "
    "episode's delivered bits over its consumed joules.",
)
