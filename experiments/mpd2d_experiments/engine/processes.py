"""This module runs tasks in worker processes on this machine.

They are fresh interpreters, since CBC can hang under fork, and each has pipes of its own. So a crash is
known by its task and spares the others, which `multiprocessing`'s pools cannot offer, and the caller's
script needs no `__main__` guard.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any

import cloudpickle

from mpd2d_experiments.engine.tasks import Failure, Task, Work

ATTEMPTS = 2  # a process that is killed from outside says nothing about its task
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Processes:
    """This pool has one process for each thread that is calling `run`, and keeps it for the next call."""

    def __init__(self, head_start: Work | None = None) -> None:
        self._head_start = head_start  # as in `Engine`
        self._all: list[subprocess.Popen[bytes]] = []
        self._idle: list[subprocess.Popen[bytes]] = []
        self._lock, self._closed = threading.Lock(), False

    def run(self, pickled_work: bytes) -> Any:
        """Run the work in a process, and return its result or a `Failure`."""
        for _ in range(ATTEMPTS):
            process, turn = self._take()
            try:
                if turn and turn % 2 and self._head_start:
                    _ask(process, cloudpickle.dumps(self._head_start))
                answer = _ask(process, pickled_work)
            except (EOFError, OSError, ValueError, pickle.UnpicklingError):
                exit_code = _stop(process)
            else:
                self._idle.append(process)
                return answer
        return Failure(f"its process crashed ({_ending(exit_code)})")

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for process in self._all:
            process.kill()
        for process in self._all:
            _stop(process)

    def _take(self) -> tuple[subprocess.Popen[bytes], int | None]:
        """Return an idle or a new process and, if it is new, how many were started before it."""
        with self._lock:
            if self._closed:
                raise RuntimeError("the run has ended")
            while self._idle:
                if (process := self._idle.pop()).poll() is None:
                    return process, None
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "mpd2d_experiments.engine.worker"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                start_new_session=True,  # Ctrl-C is the parent's to handle
            )
            self._all.append(process)
            return process, len(self._all) - 1


def run_locally(
    tasks: Sequence[Task], jobs: int, head_start: Work | None
) -> Generator[tuple[Task, Any], None, None]:
    """Yield each task with its result or `Failure`, as it ends."""
    processes, threads = Processes(head_start), ThreadPoolExecutor(jobs)

    def run(task: Task) -> tuple[Task, Any]:
        return task, processes.run(cloudpickle.dumps(task.work))

    try:
        for future in as_completed([threads.submit(run, task) for task in tasks]):
            yield future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        processes.close()


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _ask(process: subprocess.Popen[bytes], request: bytes) -> Any:
    assert process.stdin
    assert process.stdout
    pickle.dump(request, process.stdin)
    process.stdin.flush()
    return pickle.load(process.stdout)


def _stop(process: subprocess.Popen[bytes]) -> int:
    process.kill()
    exit_code = process.wait()
    for pipe in filter(None, (process.stdin, process.stdout)):
        with contextlib.suppress(OSError):
            pipe.close()
    return exit_code


def _ending(exit_code: int) -> str:
    try:
        return signal.Signals(-exit_code).name
    except ValueError:
        return f"exit code {exit_code}"
