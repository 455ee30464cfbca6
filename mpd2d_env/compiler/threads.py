"""Shares the jobs of one compiled call among several threads.

The calling thread, the leader, starts on the jobs at once and the others join in as they wake, so a busy
machine costs no more than their help. Numba's `prange` waits for every thread instead: with one core taken by
something else it is several times slower than a single thread, and its OpenMP layer aborts after a fork.
"""

import contextlib
import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import numpy as np

from mpd2d_env.arrays import Ints
from mpd2d_env.compiler import tricks
from mpd2d_env.compiler.jit import inline, routine

NO_JOB = -1
_TAKEN, _BY_LEADER, _BY_OTHERS, _FINISHED, _CALL = range(5)  # the counters of a queue
_SHARES_A_QUEUE = "atomics" in tricks.in_use()  # without that, the leader does every job
_PATIENCE = 100_000  # looks at a counter, about half a millisecond
_CALLS = np.zeros(1, np.int64)  # how many calls have started in this process

_fetch_add = tricks.atomic_add if _SHARES_A_QUEUE else inline(tricks.plain_add)
borrowed = tricks.uncounted_views if "borrowing" in tricks.in_use() else routine(lambda arrays: arrays)


def share(work: Callable[..., bool], arguments: tuple[Any, ...], n_jobs: int, n_threads: int) -> None:
    """Run `work(*arguments, queue, calls, leads)` here and on other threads, until its jobs are finished.

    `queue` holds the counters of this call, `calls` counts all calls, and `leads` is true only for the
    leader. The kernel `work` hands those to the functions below.
    """
    queue = np.zeros(_CALL + 1, np.int64)
    queue[_CALL] = _CALLS[0] + 1
    others = []
    for _ in range(min(n_threads, n_jobs) - 1 if _SHARES_A_QUEUE else 0):
        with contextlib.suppress(RuntimeError):  # pools close once the main thread has returned
            others.append(_pool(os.getpid()).submit(work, *arguments, queue, _CALLS, False))
    if not work(*arguments, queue, _CALLS, True):
        for other in others:
            if not other.cancel():
                other.result()


def most_threads() -> int:
    """Return the number of cores that this process may use, or NUMBA_NUM_THREADS if that is set."""
    return 1 if numba.config.DISABLE_JIT else numba.config.NUMBA_NUM_THREADS


@functools.cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """Return the pool of this process. Each process needs its own, since threads do not survive a fork."""
    return ThreadPoolExecutor(max(most_threads() - 1, 1), thread_name_prefix="mpd2d")


@inline
def join(calls: Ints, leads: bool) -> None:
    """Note that this thread has started on a call, so that those who wait for the next call see it."""
    _fetch_add(calls, 0, np.int64(leads))


@inline
def take_job(queue: Ints, n_jobs: int, leads: bool) -> int:
    """Take the index of the next job from the queue, or `NO_JOB` if all are taken.

    The leader works from the front and the others from the back, so that jobs stay in one core's cache.
    """
    if _fetch_add(queue, _TAKEN, 1) >= n_jobs:
        return NO_JOB
    return _fetch_add(queue, _BY_LEADER, 1) if leads else n_jobs - 1 - _fetch_add(queue, _BY_OTHERS, 1)


@inline
def finish_job(queue: Ints) -> None:
    """Count one more job as finished."""
    _fetch_add(queue, _FINISHED, 1)


@inline
def spin_wait(queue: Ints, calls: Ints, n_jobs: int, leads: bool) -> bool:
    """Stay awake briefly: the leader until all jobs are finished, the others until the next call starts.

    A core that falls asleep between calls wakes too slowly to be of much help. The result says whether the
    wait was long enough, and the kernel has to return it to `share`.
    """
    for _ in range(_PATIENCE):
        if _fetch_add(queue, _FINISHED, 0) == n_jobs if leads else _fetch_add(calls, 0, 0) > queue[_CALL]:
            return True
    return False
