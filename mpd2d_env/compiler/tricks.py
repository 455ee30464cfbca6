"""These tricks are our uses of Numba beyond its stable interface, the cache aside.

`./run benchmarks tricks` measures them, and README.md in this folder has the ratios. None changes a result.
A trick that fails a small trial under the installed Numba is left out, as are those that the environment
variable MPD2D_TRICKS_OFF names (or `all`).

- `no_counting`: leaves skip the reference counts of arrays, through the private option `_nrt`.
- `borrowing`: so do a batch's slices, through views whose count is erased in LLVM code.
- `atomics`: threads share one queue of cells, through an atomic addition in LLVM code.
- `no_wrappers`: functions that only compiled code calls get no entry from Python.
- `one_signature`: a constant argument does not compile another copy of a function. This patches the
  dispatcher.
- `whole_tuples`: a named tuple of ours is passed as one value and has a short name in symbols, where Numba
  would take it apart into seven or more values for each array, at every call. This patches Numba's type.
- `link_only`: a function without an entry from Python is optimised and turned into machine code only as part
  of a kernel. `linking.py` has this trick and the next.
- `optional`: a routine that the paper's cell never calls is not compiled for that cell.
"""

import contextlib
import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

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


def pass_tuples_whole(is_chosen: Callable[[type], bool]) -> None:
    """Change how compiled code passes and names the named tuples of the chosen classes, and of no others."""
    from numba.core.datamodel import default_manager, models

    class Whole(models.TupleModel):
        def get_argument_type(self) -> Any:
            return self.get_value_type()

        def as_argument(self, builder: Any, value: Any) -> Any:
            return value

        from_argument = as_argument

    def model(manager: Any, kind: Any) -> Any:
        return (Whole if is_chosen(kind.instance_class) else models.TupleModel)(manager, kind)

    def name(kind: Any) -> tuple[str, tuple[()]]:
        own = kind.instance_class
        return f"{own.__name__}_{digest_of(kind.name)}" if is_chosen(own) else kind.name, ()

    default_manager.register(numba.types.NamedTuple, model)
    numba.types.NamedTuple.mangling_args = property(name)


def link_only() -> dict[str, Any]:
    """Return the options that keep a function as LLVM code, for its callers to link."""
    from mpd2d_env.compiler.linking import LinkOnly

    return NO_WRAPPERS | {"pipeline_class": LinkOnly}


def deferred(compiled: Any) -> Any:
    """Return a stand-in for a `link_only` routine, which only the kernels that link it have to compile."""
    from mpd2d_env.compiler import linking

    return linking.deferred(compiled)


def without_optional() -> dict[str, Any]:
    """Return the options of a kernel that links no `deferred` routine."""
    from mpd2d_env.compiler.linking import WithoutOptional

    return {"pipeline_class": WithoutOptional}


@intrinsic
def atomic_add(typing_context: Any, counters: Any, index: Any, amount: Any) -> Any:
    """Atomically add to counters[index], and return what it held."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        return builder.atomic_rmw("add", builder.gep(array.data, [arguments[1]]), arguments[2], "seq_cst")

    return numba.int64(counters, numba.int64, numba.int64), generate


@intrinsic
def uncounted_views(typing_context: Any, arrays: Any) -> Any:
    """Return a tuple of arrays without their reference counts. The caller has to keep their memory alive."""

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
    """Return whether compiled code can call `add(counters, index, amount)`, and it adds."""
    counters = np.array([3, 5])
    return numba.njit(lambda counters: add(counters, 1, 2))(counters) == 5 and counters[1] == 7


def plain_add(counters: Any, index: int, amount: Any) -> int:
    counters[index] += amount
    return counters[index] - amount


class _Pair(NamedTuple):
    counters: Any
    amount: int


def _passes_a_whole_tuple() -> bool:
    pass_tuples_whole(lambda own: own is _Pair)
    return numba.njit(lambda pair: pair.counters[0] + pair.amount)(_Pair(np.ones(1), 2)) == 3


def _defers() -> bool:
    """Return whether a deferred routine raises an error in a kernel that leaves it out, and only there."""

    def halve(number: float) -> float:
        return number / 2

    half = deferred(numba.njit(**link_only())(halve))
    caller = numba.njit(**link_only())(lambda number: half(number))
    with contextlib.suppress(RuntimeError):
        numba.njit(**without_optional())(lambda: caller(3.0))()
        return False
    return numba.njit(lambda: caller(3.0))() == 1.5


TRIALS: dict[str, Callable[[], bool]] = {
    "no_counting": lambda: _adds(numba.njit(_nrt=False)(plain_add)),
    "borrowing": lambda: (
        numba.njit(lambda arrays: uncounted_views(arrays)[1][0])((np.zeros(1), np.ones(2))) == 1
    ),
    "atomics": lambda: _adds(atomic_add),
    "no_wrappers": lambda: _adds(numba.njit(**NO_WRAPPERS)(plain_add)),
    "one_signature": lambda: _adds(with_one_signature(numba.njit(plain_add))),
    "whole_tuples": _passes_a_whole_tuple,
    "link_only": lambda: _adds(numba.njit(**link_only())(plain_add)),
    "optional": _defers,
}


@functools.cache
def in_use() -> frozenset[str]:
    """Return the names of the tricks that this process uses."""
    off = set(os.environ.get("MPD2D_TRICKS_OFF", "").replace(",", " ").split())
    for name in off - {*TRIALS, "all"}:
        raise unknown("trick in MPD2D_TRICKS_OFF", name, [*TRIALS, "all"])
    if numba.config.DISABLE_JIT or "all" in off:
        return frozenset()
    chosen = frozenset(_available()) - off
    if "no_wrappers" not in chosen or "link_only" not in chosen:  # each builds on the one before
        chosen -= {"link_only", "optional"}
    if "whole_tuples" in chosen:
        pass_tuples_whole(lambda own: own.__module__.startswith("mpd2d_"))
    return chosen


def _available() -> list[str]:
    """The trials take most of a second, so their outcome is kept for each version of Numba."""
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
