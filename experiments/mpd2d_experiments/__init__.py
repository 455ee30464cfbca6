"""Evaluation, the leaderboard, reports, the paper's figures and the `mpd2d` command."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mpd2d_experiments.evaluation.api import Evaluation, evaluate, load_evaluation
    from mpd2d_experiments.ranking.api import rank
    from mpd2d_experiments.ranking.result import Ranking
    from mpd2d_experiments.rebuilding import rebuild_report
    from mpd2d_experiments.running.folder import Report

__all__ = ["Evaluation", "Ranking", "Report", "evaluate", "load_evaluation", "rank", "rebuild_report"]
_HOMES = {
    **dict.fromkeys(("Evaluation", "evaluate", "load_evaluation"), "evaluation.api"),
    **dict.fromkeys(("Ranking", "rank"), "ranking.api"),
    "Report": "running.folder",
    "rebuild_report": "rebuilding",
}


def __getattr__(name: str) -> Any:
    """Return a public name, imported only now: pandas is slow, and every command imports this package."""
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
