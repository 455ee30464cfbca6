"""These decorators compile a function with Numba."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from mpd2d_env.compiler import tricks
from mpd2d_env.compiler.cache import KernelCache
from mpd2d_env.compiler.waiting import Watcher

Function = TypeVar("Function", bound=Callable[..., Any])

event.register("numba:compile", Watcher())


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
    return _cached(function, "core", **tricks.without_optional())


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
    return cast(Function, tricks.deferred(compiled)) if "optional" in tricks.in_use() else compiled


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
        options |= tricks.NO_WRAPPERS | {"no_cpython_wrapper": not from_python}
    if not from_python and "link_only" in in_use:
        options |= tricks.link_only()
    compiled = numba.njit(**options)(function)
    return cast(Function, tricks.with_one_signature(compiled) if "one_signature" in in_use else compiled)
