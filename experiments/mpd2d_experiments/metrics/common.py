"""The metrics of every family, which say how near an agent is to the optimum, and how quick it is."""

import functools
import math
from typing import TYPE_CHECKING

from mpd2d_experiments.metrics.declaring import Metric, MetricSet, Step, total

if TYPE_CHECKING:
    import pandas as pd

SHARE, SECONDS = "share_of_optimum", "decision_seconds"
UNPROVED, TIME_LIMITED = "*", "†"  # the marks of a share and of an agent, in tables and charts
_CUT_SHORT = ("time_limit", "too_large")


def _is_unproved(step: Step) -> bool:
    return step.best is not None and step.best.status != "optimal"


@functools.lru_cache(maxsize=1)
def _optimum(step: Step) -> float:
    """Return the optimum's z or, without a proof, the best z that is known."""
    if step.best is None:
        return math.nan
    z = step.problem.objective(step.best.allocation)
    return max(z, step.outcome.objective) if _is_unproved(step) else z


def _share_of_optimum(step: Step) -> float:
    return step.outcome.objective / _optimum(step) if _optimum(step) > 0 else math.nan


def _share_of_bound(step: Step) -> float:
    """Return z over the solver's bound. Without a proof, the true share lies between this and the other."""
    if step.best is None or not _is_unproved(step) or not _optimum(step) > 0:
        return _share_of_optimum(step)
    bound = math.inf if step.best.bound is None else step.best.bound
    return step.outcome.objective / max(_optimum(step), bound)


def _notes(summary: "pd.DataFrame") -> list[str]:
    notes = []
    if unproved := summary["optima_unproved"].sum():
        notes.append(
            f"{UNPROVED} {unproved} of {summary['optima'].sum()} optima were not proved. There "
            "the share is of the best allocation known and may be too high; share_of_bound in summary.csv "
            "is a floor."
        )
    if limited := summary["time_limited"].sum():
        notes.append(f"{TIME_LIMITED} {limited} decisions hit the time limit, and may differ in another run.")
    return notes


_count = functools.partial(Metric, of_episode=total, is_whole=True)
COMMON = MetricSet(
    "common",
    (
        Metric(SHARE, _share_of_optimum, "Own-state share", "%", 1, 100, is_compared=True),
        Metric("share_of_bound", _share_of_bound),
        Metric("repairs", lambda step: step.decision.repairs, "Repairs", "links", 1, is_whole=True),
        Metric("env_reward", lambda step: step.reward),
        Metric(SECONDS, lambda step: step.seconds, "Decision", "ms", 2, 1000),
        Metric("objective", lambda step: step.outcome.objective, of_episode=None),
        Metric("optimum", _optimum, of_episode=None),
        _count("optima", lambda step: int(step.best is not None)),
        _count("optima_unproved", lambda step: int(_is_unproved(step))),
        _count("time_limited", lambda step: int(step.decision.status in _CUT_SHORT)),
    ),
    ranking=SHARE,
    tables=((SHARE, "repairs", SECONDS),),
    swept=(SHARE,),
    notes=_notes,
)
COUNTS = tuple(metric.name for metric in COMMON.metrics if metric.of_episode is total)
