"""What a kernel of ours needs, beyond `mpd2d_env.kernels`, to work on all cells of a vector environment."""

from collections.abc import Callable
from typing import Any

from mpd2d_env.compiler.threads import NO_JOB, borrowed, finish_job, join, spin_wait, take_job
from mpd2d_env.model.actions import asking_for
from mpd2d_env.model.radio.user_gains import tabulate_gains
from mpd2d_env.model.tables import Tables
from mpd2d_env.vector import MPD2DVectorEnv

__all__ = [
    "NO_JOB",
    "asking_for",
    "borrowed",
    "finish_job",
    "join",
    "share_cells",
    "spin_wait",
    "tabulate_gains",
    "take_job",
]


def share_cells(envs: MPD2DVectorEnv, work: Callable[..., bool], *arguments: Any) -> None:
    """Run `work(tables, rules, *arguments, queue, calls, leads)` on the environment's threads.

    Each cell is a job, as in `threads.share`. The tables and rules are the cells' own arrays, not copies,
    with a leading axis of cells.
    """
    cells = envs._running()  # noqa: SLF001
    cells.share(work, Tables._make(cells.batch[: len(Tables._fields)]), cells.batch.rules, *arguments)
