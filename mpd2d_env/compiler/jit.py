"""The decorators that compile a function."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from mpd2d_env.compiler import tricks
from mpd2d_env.compiler.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk. It releases the GIL."""
    compiled: Any = _compiled(function, nogil=True)
    if not numba.config.DISABLE_JIT and (source := Path(function.__code__.co_filename)).is_file():
        compiled._cache = KernelCache(compiled, source.absolute(), tricks.in_use())  # noqa: SLF001
    return cast(Function, compiled)


def routine(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    return _compiled(function, from_python=False)


def leaf(function: Function) -> Function:
    """A routine that neither makes nor returns arrays, and so can do without reference counting."""
    return _compiled(function, from_python=False, makes_arrays=False)


def inline(function: Function) -> Function:
    """A leaf that is small enough to be copied into its callers."""
    return _compiled(function, from_python=False, makes_arrays=False, forceinline=True)


def fused(function: Function) -> Function:
    """An inline function whose multiplications and additions may be fused, which can change a last digit."""
    return _compiled(function, from_python=False, makes_arrays=False, forceinline=True, fastmath={"contract"})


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
    if not from_python and {"no_wrappers", "link_only"} <= in_use:
        options |= tricks.link_only()
    compiled = numba.njit(**options)(function)
    return cast(Function, tricks.with_one_signature(compiled) if "one_signature" in in_use else compiled)
