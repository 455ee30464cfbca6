"""Runs work in child processes, on this machine or behind the threads of a Dask cluster.

Each piece of work has a process to itself. So a crash is known by its task and takes nothing else with it,
and CBC, which is not thread-safe, runs alone however a cluster's workers were started.
"""

import contextlib
import functools
import itertools
import pickle
import queue
import sys
import threading
import traceback
import uuid
import warnings
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any, NamedTuple

import cloudpickle

from mpd2d_baselines.processes import ChildProcess, CrashError
from mpd2d_env.errors import InputError, InputWarning, MissingExtraError, require
from mpd2d_experiments.report.text import warnings_as_notes
from mpd2d_experiments.running.identity import code_digest

Work = Callable[[], Any]  # can be pickled, and returns plain JSON values
# The place of each work as it ends, with its result or failure.
Answers = Generator[tuple[int, Any], None, None]
ATTEMPTS = 2  # A process that is killed from outside says nothing about its task.
CONNECT_S = 10
IDLE_S = 120  # A cluster's workers outlive a client that is killed, and would keep their processes for ever.


class Failure(NamedTuple):
    cause: str  # one line
    traceback: str = ""


def attempt(work: Work) -> Any:
    """Call `work`, and return its result, or a `Failure` if it raises."""
    try:
        return work()
    except (Exception, SystemExit) as error:  # a user's agent can raise anything
        kind = "" if isinstance(error, InputError | MissingExtraError) else f"{type(error).__name__}: "
        return Failure(" ".join(f"{kind}{error}".split())[:500], traceback.format_exc())


class _Pool:
    """A pool with a child process for each thread that is calling `run`, which is kept for the next call."""

    def __init__(self, head_start: Work | None = None) -> None:
        self._head_start, self._count, self._closed = head_start, itertools.count(), False
        self._all: list[ChildProcess] = []
        self._idle: queue.SimpleQueue[ChildProcess] = queue.SimpleQueue()

    def run(self, pickled_work: bytes) -> Any:
        """Run the work in a process, and return its result or a `Failure`."""
        for _ in range(ATTEMPTS):
            try:
                answer = (process := self._take()).call(_in_a_worker, pickled_work)
            except CrashError as error:
                answer = Failure(str(error))
            else:
                self._idle.put(process)
                break
        return answer

    def retire_one(self) -> None:
        with contextlib.suppress(queue.Empty):
            self._idle.get_nowait().kill()

    def close(self) -> None:
        self._closed = True
        while self._all:
            self._all.pop().kill()

    def _take(self) -> ChildProcess:
        if not self._closed:
            with contextlib.suppress(queue.Empty):
                return self._idle.get_nowait()
            self._all.append(process := ChildProcess())
        if self._closed:  # That can have happened while the process was starting.
            self.close()
            raise CrashError("the run has ended")
        if next(self._count) % 2 and self._head_start:
            process.call(_in_a_worker, cloudpickle.dumps(self._head_start))
        return process


_said: set[str] = set()  # the notes that this worker has printed


def _in_a_worker(pickled_work: bytes) -> Any:
    with warnings_as_notes(_said):
        warnings.simplefilter("ignore", InputWarning)  # The parent has read the same input, and said so.
        answer = attempt(lambda: pickle.loads(pickled_work)())
    sys.stdout.flush()
    return answer


def run_locally(works: Sequence[Work], jobs: int, head_start: Work | None) -> Answers:
    pool, threads = _Pool(head_start), ThreadPoolExecutor(jobs)
    try:
        futures = {
            threads.submit(lambda own: pool.run(cloudpickle.dumps(own)), work): place
            for place, work in enumerate(works)
        }
        for future in as_completed(futures):
            yield futures.pop(future), future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        pool.close()


def run_on_cluster(works: Sequence[Work], address: str, head_start: Work | None) -> Answers:
    """Run the works on Dask's workers. Dask reassigns those of a worker that is lost."""
    distributed = require("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler: no Dask scheduler answers at {address!r}: {error}") from None
    run, code = uuid.uuid4().hex, code_digest()
    with client:
        submit = functools.partial(client.submit, _on_a_dask_worker, run, code, head_start)
        try:
            futures = {
                submit(cloudpickle.dumps(work), key=f"mpd2d-{run}{place}", priority=-place): place
                for place, work in enumerate(works)
            }
            for future in distributed.as_completed(futures, loop=client.loop):
                try:
                    answer = future.result()
                except Exception as error:  # workers that keep dying, or that lack this package
                    answer = Failure(f"on the cluster, {type(error).__name__}: {error}".splitlines()[0])
                yield futures.pop(future), answer
                future.release()
        finally:
            with contextlib.suppress(Exception):  # the scheduler may be what was lost
                client.cancel(list(futures))
                client.run(_end, run, on_error="ignore")


_POOLS: dict[str, _Pool] = {}  # on a Dask worker, by run, so that no run meets another's imported modules
_ENDINGS: dict[tuple[str, int], threading.Timer] = {}  # by run and thread


def _on_a_dask_worker(run: str, code: str, head_start: Work | None, pickled_work: bytes) -> Any:
    if code != code_digest():
        return Failure("a worker has other MPD2D code than this machine: install the same, and restart it")
    if timer := _ENDINGS.pop(place := (run, threading.get_ident()), None):
        timer.cancel()
    answer = _POOLS.setdefault(run, _Pool(head_start)).run(pickled_work)
    _ENDINGS[place] = timer = threading.Timer(IDLE_S, _POOLS[run].retire_one)
    timer.daemon = True
    timer.start()
    return answer


def _end(run: str) -> None:
    _POOLS.setdefault(run, _Pool()).close()
