"""Threads that share the jobs of one compiled call.

The calling thread starts on the jobs at once and the others join in as they wake, so a busy machine
costs no more than their help. Numba's `prange` waits for every thread instead: with one core taken
by something else it is several times slower than a single thread, and its OpenMP layer aborts after a fork.
"""

import contextlib
import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from mpd2d_env.model.jit import inline
from mpd2d_env.model.tables import NONE, Ints

_TAKEN, _BY_LEADER, _BY_OTHERS, _FINISHED = range(4)  # the counters of a queue
_PATIENCE = 20_000  # looks at the counter, about 0.1 ms


def share(work: Callable[..., bool], arguments: tuple[Any, ...], n_threads: int) -> None:
    """Run `work(*arguments, queue, leads)` here and on other threads, until all its jobs are finished."""
    queue = np.zeros(4, np.int64)
    others = []
    for _ in range(n_threads - 1):
        with contextlib.suppress(RuntimeError):  # pools close once the main thread has returned
            others.append(_pool(os.getpid()).submit(work, *arguments, queue, False))
    if not work(*arguments, queue, True):
        for other in others:
            if not other.cancel():
                other.result()


def most_threads() -> int:
    """The cores that this process may use, or NUMBA_NUM_THREADS if that is set."""
    return numba.config.NUMBA_NUM_THREADS


@functools.cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """One per process, since threads do not survive a fork."""
    return ThreadPoolExecutor(max(most_threads() - 1, 1), thread_name_prefix="mpd2d")


@intrinsic
def _fetch_add(typing_context: Any, counters: Any, index: Any, amount: Any) -> Any:
    """Atomically add to counters[index], and return what it held."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        return builder.atomic_rmw("add", builder.gep(array.data, [arguments[1]]), arguments[2], "seq_cst")

    return numba.int64(counters, numba.int64, numba.int64), generate


@intrinsic
def borrowed(typing_context: Any, arrays: Any) -> Any:
    """A tuple of arrays without their reference counts, which threads would otherwise fight over.

    The caller's own arguments keep the memory alive.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        views = []
        for index, array_type in enumerate(arrays):
            view = context.make_array(array_type)(
                context, builder, builder.extract_value(arguments[0], index)
            )
            view.meminfo = view.meminfo.type(None)
            views.append(view._getvalue())
        return context.make_tuple(builder, arrays, views)

    return arrays(arrays), generate


@inline
def take_job(queue: Ints, n_jobs: int, leads: bool) -> int:
    """The leader works from the front and the others from the back, so jobs stay in one core's cache."""
    if _fetch_add(queue, _TAKEN, 1) >= n_jobs:
        return NONE
    return _fetch_add(queue, _BY_LEADER, 1) if leads else n_jobs - 1 - _fetch_add(queue, _BY_OTHERS, 1)


@inline
def finish_job(queue: Ints) -> None:
    _fetch_add(queue, _FINISHED, 1)


@inline
def all_finished(queue: Ints, n_jobs: int) -> bool:
    """Wait briefly for the jobs that other threads have in hand, which is quicker than sleeping on them."""
    for _ in range(_PATIENCE):  # noqa: SIM110 (Numba has no any() over generators)
        if _fetch_add(queue, _FINISHED, 0) == n_jobs:
            return True
    return False
