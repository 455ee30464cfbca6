"""Beyond `mpd2d_env.kernels`, a kernel needs these names to work on all cells of a vector environment."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mpd2d_env.compiler.threads import NO_JOB, borrowed, finish_job, join, spin_wait, take_job
from mpd2d_env.model.actions import asking_for
from mpd2d_env.model.propagation import tabulate_gains
from mpd2d_env.model.stepping import scores_of
from mpd2d_env.model.tables import Scores, Tables
from mpd2d_env.vector.env import MPD2DVectorEnv

__all__ = [
    "NO_JOB",
    "asking_for",
    "borrowed",
    "finish_job",
    "join",
    "share_cells",
    "spare_scores",
    "spin_wait",
    "tabulate_gains",
    "take_job",
]


def spare_scores(envs: MPD2DVectorEnv) -> Scores:
    """Make scores for a kernel to work in, so that the cells' own stay as they are.

    Args:
        envs: The vector environment.

    Returns:
        Zeroed arrays in the shapes of the cells' own scores, with a leading axis of cells.
    """
    return Scores._make(map(np.zeros_like, scores_of(envs._cells.batch, slice(None))))  # noqa: SLF001


def share_cells(envs: MPD2DVectorEnv, work: Callable[..., bool], *arguments: Any) -> None:
    """Run a kernel on the environment's threads, with each cell as a job of `threads.share`.

    Args:
        envs: The vector environment, which has been reset.
        work: The kernel, which is called as `work(tables, rules, *arguments, queue, calls, leads)`. The
            tables and rules are the cells' own arrays, not copies, with a leading axis of cells.
        *arguments: The kernel's further arguments.
    """
    cells = envs._running()  # noqa: SLF001
    cells.share(work, Tables._make(cells.batch[: len(Tables._fields)]), cells.batch.rules, *arguments)
