"""These functions format the comparison's tables and the numbers in them, and show its progress."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike
from rich.console import Console
from rich.progress import track

T = TypeVar("T")


def with_progress(items: Sequence[T], title: str) -> Iterable[T]:
    console = Console(stderr=True)
    return track(items, title, console=console, transient=True, disable=not console.is_terminal)


def table(title: str, rows: Sequence[Mapping[str, str]]) -> str:
    """Return a Markdown table headed by the first row's keys, with a column of names and then numbers."""
    lines = ["| " + " | ".join(cells) + " |" for cells in (rows[0], *(row.values() for row in rows))]
    lines.insert(1, "|---|" + "--:|" * (len(rows[0]) - 1))
    return "\n".join([title, "", *lines])


def spread(values: ArrayLike, digits: int = 2) -> str:
    """Format the mean and the sample's standard deviation."""
    sample = np.asarray(values, float)
    return f"{sample.mean():z.{digits}f} ± {sample.std(ddof=1):.{digits}f}"


def correlation(first: ArrayLike, second: ArrayLike) -> str:
    """Format Pearson's correlation, or a dash where either side hardly varies."""
    both = np.array([first, second], float)
    if (both.std(axis=1) <= 0.01 * both.mean(axis=1)).any():
        return "–"
    return f"{np.corrcoef(both)[0, 1]:.3f}"
