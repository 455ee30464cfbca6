"""Evaluation, reports, the paper's figures and the `mpd2d` command."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mpd2d_experiments.evaluation.api import Evaluation, evaluate

__all__ = ["Evaluation", "evaluate"]


def __getattr__(name: str) -> Any:
    """Import pandas only for those who evaluate: every command and worker imports this package."""
    if name in __all__:
        return getattr(importlib.import_module("mpd2d_experiments.evaluation.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
