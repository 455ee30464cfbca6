"""An `Engine` runs the tasks whose results a folder still lacks."""

import contextlib
import datetime
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn, TimeRemainingColumn

from mpd2d_env.errors import InputError, require
from mpd2d_experiments.engine.cluster import run_on_cluster
from mpd2d_experiments.engine.folder import Folder
from mpd2d_experiments.engine.processes import run_locally, usable_cores
from mpd2d_experiments.engine.tasks import Failure, Task, Work, attempt
from mpd2d_experiments.output.text import say

MOST_JOBS = 1024
LOG_EVERY_S = 20


@dataclass(frozen=True)
class Engine:
    """An engine says where tasks run. None of its settings changes a result.

    Attributes:
        jobs: The number of local processes. The default is one for each core, and with 0 the tasks run in the
            calling process itself.
        scheduler: The address of a Dask scheduler, whose workers then run the tasks.
        progress: Whether to show progress on standard error.
        head_start: Work that every second process does before its first task. It compiles the kernels that
            the tasks need last, while the other processes compile those that they need first.
    """

    jobs: int | None = None
    scheduler: str | None = None
    progress: bool = False
    head_start: Work | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None and self.jobs not in range(MOST_JOBS + 1):
            raise InputError(f"jobs: should be a whole number from 0 to {MOST_JOBS}, got {self.jobs!r}")
        if self.scheduler is not None:
            if self.jobs is not None:
                raise InputError("jobs: with a scheduler the cluster's workers do the work; give only one")
            require("distributed", "dask")

    def complete(self, tasks: Sequence[Task], folder: Folder) -> dict[str, Failure]:
        """Save the result of each task that has none yet. Failures come back by key and are not saved."""
        waiting = [task for task in tasks if folder.load(task.key) is None]
        if self.progress and len(waiting) < len(tasks):
            say(f"{len(tasks) - len(waiting)} of {len(tasks)} tasks are already done in {folder.path}.")
        failures: dict[str, Failure] = {}
        if not waiting:
            return failures
        with contextlib.closing(self._run(waiting)) as answers, self._meter(len(waiting)) as advance:
            for task, answer in answers:
                if isinstance(answer, Failure):
                    failures[task.key] = answer
                else:
                    folder.save(task.key, answer)
                advance()
        return failures

    def _run(self, tasks: Sequence[Task]) -> Generator[tuple[Task, Any], None, None]:
        if self.scheduler is not None:
            return run_on_cluster(tasks, self.scheduler, self.head_start)
        if self.jobs == 0:
            return ((task, attempt(task.work)) for task in tasks)
        return run_locally(tasks, self.jobs or usable_cores(), self.head_start)

    @contextlib.contextmanager
    def _meter(self, total: int) -> Iterator[Callable[[], None]]:
        """Show progress as a bar on a terminal, and as a line now and then in a log such as a batch job's."""
        console = Console(stderr=True)
        live = self.progress and (console.is_terminal or console.is_jupyter)
        columns = (BarColumn(24), MofNCompleteColumn(), "tasks,", TimeElapsedColumn(), "gone,")
        bar = Progress(
            *columns, TimeRemainingColumn(), "{task.description}",
            console=console, disable=not live, transient=True, speed_estimate_period=3600,
        )  # fmt: skip
        bar_id, logged = bar.add_task("left (a first run compiles)", total=total), time.monotonic()

        def advance() -> None:
            nonlocal logged
            bar.update(bar_id, advance=1, description="left")
            state = bar.tasks[0]
            if state.completed == 1:  # until then the workers were starting, which says nothing of the pace
                logged = time.monotonic()
            if (
                self.progress
                and not live
                and state.time_remaining
                and time.monotonic() > logged + LOG_EVERY_S
            ):
                logged = time.monotonic()
                left = datetime.timedelta(seconds=state.time_remaining)
                say(f"{state.completed:.0f} of {total} tasks, about {left} left")

        with bar if live else contextlib.nullcontext():
            yield advance
