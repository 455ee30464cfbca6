"""Our uses of Numba beyond its stable interface, the cache aside.

`./run benchmarks tricks` measures them, and README.md in this folder has the ratios. None changes a result.
`pyproject.toml` allows only the versions of Numba that they were tried with. The environment variable
MPD2D_TRICKS_OFF names tricks to leave out, or `all`.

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

import functools
import os
from typing import Any

import numba
from numba.core.datamodel import default_manager, models
from numba.extending import intrinsic

from mpd2d_env.compiler.cache import digest_of
from mpd2d_env.errors import unknown

TRICKS = (
    "no_counting",
    "borrowing",
    "atomics",
    "no_wrappers",
    "one_signature",
    "whole_tuples",
    "link_only",
    "optional",
)


def with_one_signature(compiled: Any) -> Any:
    """Make a compiled function take a constant argument as its plain type, so one copy serves all."""
    template = compiled.get_call_template
    compiled.get_call_template = lambda args, kws: template(tuple(map(numba.types.unliteral, args)), kws)
    return compiled


def _pass_tuples_whole() -> None:
    """Change how compiled code passes and names our own named tuples, and no others."""

    class Whole(models.TupleModel):
        def get_argument_type(self) -> Any:
            return self.get_value_type()

        def as_argument(self, builder: Any, value: Any) -> Any:
            return value

        from_argument = as_argument

    def is_ours(kind: Any) -> bool:
        return kind.instance_class.__module__.startswith("mpd2d_")

    def model(manager: Any, kind: Any) -> Any:
        return (Whole if is_ours(kind) else models.TupleModel)(manager, kind)

    def name(kind: Any) -> tuple[str, tuple[()]]:
        return f"{kind.instance_class.__name__}_{digest_of(kind.name)}" if is_ours(kind) else kind.name, ()

    default_manager.register(numba.types.NamedTuple, model)
    numba.types.NamedTuple.mangling_args = property(name)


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
            array = builder.extract_value(arguments[0], index)
            view = context.make_array(array_type)(context, builder, array)
            view.meminfo = view.meminfo.type(None)
            views.append(view._getvalue())  # noqa: SLF001
        return context.make_tuple(builder, arrays, views)

    return arrays(arrays), generate


def plain_add(counters: Any, index: int, amount: Any) -> int:
    """Do what `atomic_add` does, for one thread alone."""
    counters[index] += amount
    return counters[index] - amount


@functools.cache
def in_use() -> frozenset[str]:
    """Return the names of the tricks that this process uses."""
    off = set(os.environ.get("MPD2D_TRICKS_OFF", "").replace(",", " ").split())
    for name in off - {*TRICKS, "all"}:
        raise unknown("trick in MPD2D_TRICKS_OFF", name, [*TRICKS, "all"])
    if numba.config.DISABLE_JIT or "all" in off:
        return frozenset()
    chosen = frozenset(TRICKS) - off
    if "no_wrappers" not in chosen or "link_only" not in chosen:  # each builds on the one before
        chosen -= {"link_only", "optional"}
    if "whole_tuples" in chosen:
        _pass_tuples_whole()
    return chosen
