"""The decorators that compile a function with Numba, and the notice that a user gets meanwhile."""

import contextlib
import functools
import gc
import multiprocessing
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from mpd2d_env.compiler import linking, tricks
from mpd2d_env.compiler.cache import KernelCache, folders_for

Function = TypeVar("Function", bound=Callable[..., Any])
NOTICE = "mpd2d: compiling for this machine, which can take a minute. It happens once: the result is kept."
_QUIET_S = 600  # for so long after one process of a program has given the notice, the others do not
_RARELY = 200_000  # new objects between two collections; Numba makes millions, and most of them stay in use


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache its machine code on disk.

    Args:
        function: A function that Numba can compile. It is compiled at its first call.

    Returns:
        The compiled function, which releases Python's global interpreter lock while it runs.
    """
    return _cached(function, "whole")


def core_kernel(function: Function) -> Function:
    """Compile a kernel without the `optional` routines. If it reaches one of them, it raises an error."""
    if "optional" not in tricks.in_use():
        return kernel(function)
    return _cached(function, "core", pipeline_class=linking.WithoutOptional)


def routine(function: Function) -> Function:
    """Compile a function that only compiled code calls.

    Args:
        function: A function that Numba can compile. It may make and return arrays.

    Returns:
        The compiled function, which Python must not call.
    """
    return _compiled(function, from_python=False)


def leaf(function: Function) -> Function:
    """Compile a routine that does without reference counting, and so is quicker to call.

    Args:
        function: A function that Numba can compile, and that neither makes nor returns an array.

    Returns:
        The compiled function, which Python must not call.
    """
    return _compiled(function, from_python=False, makes_arrays=False)


def inline(function: Function) -> Function:
    """Compile a leaf that is copied into each of its callers.

    Args:
        function: A function of a few lines that neither makes nor returns an array.

    Returns:
        The compiled function, which Python must not call.
    """
    return _compiled(function, from_python=False, makes_arrays=False, forceinline=True)


def fused(function: Function) -> Function:
    """Compile like `inline`, but let products and sums be fused, which can change a last digit."""
    return _compiled(function, from_python=False, makes_arrays=False, forceinline=True, fastmath={"contract"})


def optional(compiled: Function) -> Function:
    """Mark a routine or leaf that the paper's cell never calls, so that a `core_kernel` need not compile it.

    Its callers are compiled before it is, so its annotation has to say what it returns: None or a float.
    """
    return linking.deferred(compiled) if "optional" in tricks.in_use() else compiled


def _cached(function: Function, variant: str, **options: Any) -> Function:
    compiled: Any = _compiled(function, nogil=True, **options)
    if not numba.config.DISABLE_JIT and (source := Path(function.__code__.co_filename)).is_file():
        compiled._cache = KernelCache(compiled, source.absolute(), (variant, tricks.in_use()))  # noqa: SLF001
    return cast(Function, compiled)


def _compiled(
    function: Function, from_python: bool = True, makes_arrays: bool = True, **options: Any
) -> Function:
    if numba.config.DISABLE_JIT:  # hashes overflow on purpose, and compiled code is silent about that
        return np.errstate(all="ignore")(function)
    # Unset options would be inherited from whichever caller happens to be compiled first.
    options = {"forceinline": False, "fastmath": False, "error_model": "numpy"} | options
    in_use = tricks.in_use()
    if "no_counting" in in_use:
        options["_nrt"] = makes_arrays
    if "no_wrappers" in in_use:
        options |= {"no_cfunc_wrapper": True, "no_cpython_wrapper": not from_python}
    if not from_python and "link_only" in in_use:
        options["pipeline_class"] = linking.LinkOnly
    compiled = numba.njit(**options)(function)
    return cast(Function, tricks.with_one_signature(compiled) if "one_signature" in in_use else compiled)


class _CompileListener(event.Listener):
    """Tells the user that a kernel is being compiled, and makes garbage collection rare meanwhile.

    The collector would otherwise take a tenth of the time.
    """

    def __init__(self) -> None:
        self._thresholds: list[tuple[int, int, int]] = []  # a stack, since a kernel can call a kernel

    def on_start(self, started: Any) -> None:
        if cache := _cache_of(started):
            if cache.is_ours:
                _announce()
            self._thresholds.append(before := gc.get_threshold())
            gc.set_threshold(before[0] and max(before[0], _RARELY))

    def on_end(self, ended: Any) -> None:
        if _cache_of(ended):
            gc.set_threshold(*self._thresholds.pop())


def _cache_of(compiling: Any) -> KernelCache | None:
    cache = getattr(compiling.data["dispatcher"], "_cache", None)
    return cache if isinstance(cache, KernelCache) else None


@functools.cache
def _announce() -> None:
    """Write the notice to standard error, at most once in a process."""
    if sys.stderr and _is_first_in_its_program():
        with contextlib.suppress(OSError, ValueError):  # standard error can be closed
            print(NOTICE, file=sys.stderr, flush=True)


def _is_first_in_its_program() -> bool:
    """Return whether no other worker of the same parent has given the notice, by claiming an empty file."""
    program = multiprocessing.parent_process() or multiprocessing.current_process()
    for folder in folders_for(Path(__file__)):
        mark = folder / f"announced-{program.pid}"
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


event.register("numba:compile", _CompileListener())
