"""Every use of Numba beyond its stable interface, the cache aside. Each was measured to pay.

`./run benchmarks tricks` measures them, and docs/performance.md has the figures. None changes a result. A
trick that fails a small trial under the installed Numba is left out, as are those in MPD2D_TRICKS_OFF (or
`all`).

- `no_counting`: leaves skip the reference counts of arrays, through the private option `_nrt`.
- `borrowing`: so do a batch's slices, through views whose count is erased in LLVM code.
- `atomics`: threads share one queue of cells, through an atomic addition in LLVM code.
- `no_wrappers`: functions that only compiled code calls get no entry from Python.
- `one_signature`: a constant argument does not compile another copy of a function. This patches the
dispatcher.
- `link_only`: a function without that entry is optimised and turned into machine code only as part of a
kernel, and not again for every caller on the way there. This replaces a private class.
"""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from numba.extending import intrinsic

from mpd2d_env.compiler import cache
from mpd2d_env.compiler.digest import digest_of
from mpd2d_env.errors import unknown

NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def with_one_signature(compiled: Any) -> Any:
    template = compiled.get_call_template
    compiled.get_call_template = lambda args, kws: template(tuple(map(numba.types.unliteral, args)), kws)
    return compiled


def link_only() -> dict[str, Any]:
    """The options that keep a function as LLVM code, for its callers to link."""
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler

    class Library(JITCodeLibrary):
        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            """Numba goes on to write into the functions' environment variables, so those have to exist."""
            whole = self._final_module  # type: ignore[has-type]
            names = [each.name for each in whole.global_variables if "NumbaEnv" in each.name[:14]]
            self._final_module = llvmlite.binding.parse_assembly(
                "".join(f'@"{name}" = common global i8* null\n' for name in names)
            )
            super()._finalize_final_module()
            self._variables, self._final_module = self._final_module, whole

        def get_pointer_to_function(self, name: str) -> int:
            self._ensure_finalized()
            return 0

    class Pipeline(Compiler):
        def __init__(self, typing_context: Any, context: Any, library: Any, *rest: Any) -> None:
            super().__init__(typing_context, context, library or Library(context.codegen(), "linked"), *rest)

    return NO_WRAPPERS | {"pipeline_class": Pipeline}


@intrinsic
def atomic_add(typing_context: Any, counters: Any, index: Any, amount: Any) -> Any:
    """Atomically add to counters[index], and return what it held."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        return builder.atomic_rmw("add", builder.gep(array.data, [arguments[1]]), arguments[2], "seq_cst")

    return numba.int64(counters, numba.int64, numba.int64), generate


@intrinsic
def uncounted_views(typing_context: Any, arrays: Any) -> Any:
    """A tuple of arrays without their reference counts. The caller's own arguments keep the memory alive."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        views = []
        for index, array_type in enumerate(arrays):
            view = context.make_array(array_type)(
                context, builder, builder.extract_value(arguments[0], index)
            )
            view.meminfo = view.meminfo.type(None)
            views.append(view._getvalue())  # noqa: SLF001
        return context.make_tuple(builder, arrays, views)

    return arrays(arrays), generate


def _adds(add: Any) -> bool:
    """Whether compiled code can call `add(counters, index, amount)`, and it adds."""
    counters = np.array([3, 5])
    return numba.njit(lambda counters: add(counters, 1, 2))(counters) == 5 and counters[1] == 7


def plain_add(counters: Any, index: int, amount: Any) -> int:
    counters[index] += amount
    return counters[index] - amount


TRIALS: dict[str, Callable[[], bool]] = {
    "no_counting": lambda: _adds(numba.njit(_nrt=False)(plain_add)),
    "borrowing": lambda: (
        numba.njit(lambda arrays: uncounted_views(arrays)[1][0])((np.zeros(1), np.ones(2))) == 1
    ),
    "atomics": lambda: _adds(atomic_add),
    "no_wrappers": lambda: _adds(numba.njit(**NO_WRAPPERS)(plain_add)),
    "one_signature": lambda: _adds(with_one_signature(numba.njit(plain_add))),
    "link_only": lambda: _adds(numba.njit(**link_only())(plain_add)),
}


@functools.cache
def in_use() -> frozenset[str]:
    off = set(os.environ.get("MPD2D_TRICKS_OFF", "").replace(",", " ").split())
    for name in off - {*TRIALS, "all"}:
        raise unknown("trick in MPD2D_TRICKS_OFF", name, [*TRIALS, "all"])
    if numba.config.DISABLE_JIT or "all" in off:
        return frozenset()
    return frozenset(_available()) - off


def _available() -> list[str]:
    """The trials take half a second, so their outcome is kept for each version of Numba."""
    source, name = Path(__file__), f"tricks-{digest_of(cache.TOOLCHAIN)}.kernel"
    if (known := cache.load(source, name)) is not None:
        return known.decode().split()
    cache.store(source, name, " ".join(passed := passed_trials()).encode())
    return passed


def passed_trials() -> list[str]:
    def passes(trial: Callable[[], bool]) -> bool:
        try:
            return bool(trial())
        except Exception:  # however another Numba objects
            return False

    return [name for name, trial in TRIALS.items() if passes(trial)]
