"""Tasks, and the `Runner` that runs those whose results a folder still lacks."""

import contextlib
import datetime
import functools
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import loky
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn, TimeRemainingColumn

from mpd2d_env.atomic import write_atomically
from mpd2d_env.errors import InputError, require
from mpd2d_experiments.report.text import say
from mpd2d_experiments.running.folder import FAILURES, Folder
from mpd2d_experiments.running.sources import Sources, WithSources
from mpd2d_experiments.running.workers import Answers, Failure, Work, attempt, run_locally, run_on_cluster

MOST_JOBS = 1024
LEAST_BUNDLED, MOST_BUNDLES = 200, 20  # From so many episodes on, an agent has about so many files.
LOG_EVERY_S, SLOW_S = 20, 60


class Task(NamedTuple):
    key: str  # names its file
    label: str  # names it to people
    work: Work
    sources: Sources = {}  # noqa: RUF012 (the user's modules, which the work imports)
    bundle: str = ""  # Short tasks with the same name here run together, and share a file.


def _attempt_each(works: Sequence[Work]) -> list[Any]:
    return list(map(attempt, works))


@dataclass(frozen=True)
class Runner:
    """Runs tasks in local processes or on a cluster. None of its settings changes a result.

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

    def complete(self, tasks: Sequence[Task], folder: Folder) -> list[str]:
        """Save the result of each task that has none yet. Record the failures, and return a line for each."""
        folder = replace(folder)  # A copy reads the files as they are now.
        waiting = [task for task in tasks if folder.load(task.key)[0] is None]
        if self.progress and len(waiting) < len(tasks):
            say(f"{len(tasks) - len(waiting)} of {len(tasks)} tasks are already done in {folder.path}.")
        failures: dict[int, Failure] = {}
        by_bundle: dict[str, list[int]] = {}
        for place, task in enumerate(waiting):
            by_bundle.setdefault(task.bundle or task.key, []).append(place)
        if bundles := list(by_bundle.values()):
            works = []
            for own in bundles:
                together = functools.partial(_attempt_each, [waiting[place].work for place in own])
                works.append(WithSources(waiting[own[0]].sources, together))
            answers = self._run(works)
            unfinished = {at: waiting[own[0]].label for at, own in enumerate(bundles)}
            with (
                contextlib.closing(answers),
                self._meter(len(waiting)) as advance,
                _naming_the_slow(unfinished),
            ):
                for at, answer in answers:
                    del unfinished[at]
                    results = [answer] * len(bundles[at]) if isinstance(answer, Failure) else answer
                    each = dict(zip(bundles[at], results, strict=True))
                    failures |= {place: own for place, own in each.items() if isinstance(own, Failure)}
                    folder.save({waiting[place].key: each[place] for place in each if place not in failures})
                    advance(len(each))
        lines = {
            f"{' '.join(waiting[place].label.splitlines())}: {own.cause}": own
            for place, own in sorted(failures.items())
        }
        if lines:
            text = "\n".join(f"{line}\n{own.traceback}" for line, own in lines.items())
            write_atomically(folder.path / FAILURES, text.encode(errors="replace"))
        else:
            (folder.path / FAILURES).unlink(missing_ok=True)
        return list(lines)

    def _run(self, works: Sequence[Work]) -> Answers:
        if self.scheduler is not None:
            return run_on_cluster(works, self.scheduler, self.head_start)
        if self.jobs == 0:
            return ((place, attempt(work)) for place, work in enumerate(works))
        return run_locally(works, self.jobs or loky.cpu_count(), self.head_start)

    @contextlib.contextmanager
    def _meter(self, total: int) -> Iterator[Callable[[int], None]]:
        """Show progress as a bar on a terminal, and as a line now and then in a log such as a batch job's."""
        console = Console(stderr=True)
        live = self.progress and (console.is_terminal or console.is_jupyter)
        columns = (BarColumn(24), MofNCompleteColumn(), "tasks,", TimeElapsedColumn(), "gone,")
        bar = Progress(
            *columns, TimeRemainingColumn(), "{task.description}",
            console=console, disable=not live, transient=True, speed_estimate_period=3600,
        )  # fmt: skip
        bar_id, logged = bar.add_task("left (a first run compiles)", total=total), time.monotonic()

        def advance(count: int) -> None:
            nonlocal logged
            bar.update(bar_id, advance=count, description="left")
            state = bar.tasks[0]
            # Until the first answer the workers were starting, which says nothing of the pace.
            if state.completed == count:
                logged = time.monotonic()
            is_due = time.monotonic() > logged + LOG_EVERY_S
            if self.progress and not live and state.time_remaining and is_due:
                logged = time.monotonic()
                left = datetime.timedelta(seconds=state.time_remaining)
                say(f"{state.completed:.0f} of {total} tasks, about {left} left")

        with bar if live else contextlib.nullcontext():
            yield advance


@contextlib.contextmanager
def _naming_the_slow(unfinished: dict[int, str]) -> Iterator[None]:
    """Name the oldest unfinished task if it takes long, and at an interrupt. Tasks start in their order."""

    def oldest() -> str:
        return next(iter(unfinished.copy().values()), "")

    def watch() -> None:
        last, waited_s = oldest(), 0.0
        while not has_ended.wait(max(waited_s, SLOW_S)):
            waited_s = waited_s + max(waited_s, SLOW_S) if oldest() == last else 0
            if (last := oldest()) and waited_s:
                say(f"Still waiting for {last}, after {waited_s:.0f} s.")

    has_ended = threading.Event()
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    except KeyboardInterrupt:
        say(f"The oldest unfinished task was {oldest()}.")
        raise
    finally:
        has_ended.set()


def bundle_of(name: str, episode: int, episodes: int) -> str:
    """Return the bundle of one of an agent's episodes. Only very many episodes are bundled."""
    return f"{name}-{episode // (episodes // MOST_BUNDLES)}" if episodes >= LEAST_BUNDLED else ""
