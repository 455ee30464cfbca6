"""This module looks after the wait while a kernel is compiled.

The user is told in one line why nothing moves. Python's garbage collector runs rarely meanwhile, since it
would otherwise take a tenth of the time.
"""

import contextlib
import functools
import gc
import multiprocessing
import os
import sys
import time
from pathlib import Path
from typing import Any

from numba.core import event

from mpd2d_env.compiler.cache import KernelCache, folders_for

NOTICE = "mpd2d: compiling for this machine, which can take a minute. It happens once: the result is kept."
_QUIET_S = 600  # for so long after one process of a program has given the notice, the others do not
_RARELY = 200_000  # new objects between two collections; Numba makes millions, and most of them stay in use


class Watcher(event.Listener):
    """Numba calls this before and after it compiles any function, which it does only if no cache has it."""

    def __init__(self) -> None:
        self._thresholds: list[tuple[int, int, int]] = []  # a stack, since a kernel can call a kernel

    def on_start(self, started: Any) -> None:
        if cache := _cache_of(started):
            if cache.is_ours:
                announce()
            self._thresholds.append(before := gc.get_threshold())
            gc.set_threshold(before[0] and max(before[0], _RARELY))

    def on_end(self, ended: Any) -> None:
        if _cache_of(ended):
            gc.set_threshold(*self._thresholds.pop())


def _cache_of(compiling: Any) -> KernelCache | None:
    cache = getattr(compiling.data["dispatcher"], "_cache", None)
    return cache if isinstance(cache, KernelCache) else None


@functools.cache
def announce() -> None:
    """Write the notice to standard error, at most once in a process."""
    if sys.stderr and _is_first_in_its_program():
        with contextlib.suppress(OSError, ValueError):  # standard error can be closed
            print(NOTICE, file=sys.stderr, flush=True)


def _is_first_in_its_program() -> bool:
    """Return whether this process is the first to claim an empty file that is named after its program."""
    for folder in folders_for(Path(__file__)):
        mark = folder / f"announced-{_program()}"
        with contextlib.suppress(OSError):
            for old in folder.glob("announced-*"):
                with contextlib.suppress(FileNotFoundError):  # another worker can remove it first
                    if time.time() - old.stat().st_mtime > _QUIET_S:
                        old.unlink()
            folder.mkdir(parents=True, exist_ok=True)
            try:
                mark.touch(exist_ok=False)
            except FileExistsError:
                return False
            return True
    return True


def _program() -> int:
    """Return the id of the process that the user started, which for a worker is its parent."""
    if parent := multiprocessing.parent_process():
        return parent.pid or 0
    leads_a_session = hasattr(os, "getsid") and os.getsid(0) == os.getpid()  # as those of `mpd2d evaluate` do
    return os.getppid() if leads_a_session else os.getpid()
