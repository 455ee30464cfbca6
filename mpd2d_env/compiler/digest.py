"""This module makes a digest of everything that decides a kernel's machine code.

Numba links a kernel's callees into it, and freezes the global values that they read. The digest therefore
follows the names in the kernel's bytecode to all of those, as they are in memory. A helper that was edited
and reloaded changes it. A comment does not, and neither does an edit to code that the kernel never reaches.
"""

import dis
import enum
import hashlib
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

_KNOWN_BY_VERSION = {"numba", "llvmlite", "numpy", *sys.stdlib_module_names}
_PLAIN = (int, float, complex, str, bytes, type(None), np.generic, np.dtype, enum.Enum)
_USE_A_CONSTANT, _MOST_IN_A_BYTE = frozenset(dis.hasconst), 256


def digest_of(*things: object) -> str:
    """Return a digest of compiled functions, Numba's types and plain values, the same in every process."""
    return hashlib.sha256("\0".join(_parts(things, {})).encode(errors="backslashreplace")).hexdigest()[:24]


def _parts(thing: Any, seen: dict[object, int], names: tuple[str, ...] = ()) -> Iterator[str]:
    """Yield the texts to hash. `seen` numbers the functions so far, and `names` may be read of a module."""
    inner: Any = ()
    if isinstance(thing, _PLAIN):
        yield repr(thing)
    elif isinstance(thing, np.ndarray):
        yield f"{thing.dtype!r} {thing.shape} {hashlib.sha256(thing.tobytes()).hexdigest()}"
    elif isinstance(thing, tuple | list):
        yield f"{len(thing)} {getattr(thing, '_fields', '')}"
        inner = thing
    elif isinstance(thing, frozenset):
        yield repr(sorted(map(repr, thing)))
    elif isinstance(thing, CodeType):
        instructions, inner = _without_constants(thing)
        yield f"{instructions.hex()} {thing.co_exceptiontable.hex()} {thing.co_names} {thing.co_varnames}"
    elif isinstance(thing, numba.types.Type):
        yield f"{thing} {getattr(thing, 'fields', '') if isinstance(thing, numba.types.BaseTuple) else ''}"
        inner = list(thing) if isinstance(thing, numba.types.BaseTuple) else ()
    elif isinstance(thing, ModuleType):
        yield thing.__name__
        if thing.__name__.partition(".")[0] not in _KNOWN_BY_VERSION and (thing, names) not in seen:
            seen[thing, names] = len(seen)
            inner = [vars(thing)[name] for name in names if name in vars(thing)]
    elif isinstance(thing, FunctionType) and str(thing.__module__).partition(".")[0] not in _KNOWN_BY_VERSION:
        is_new = thing not in seen
        yield str(seen.setdefault(thing, len(seen)))
        if is_new:
            names = tuple(dict.fromkeys(_names_in(thing.__code__)))
            inner = _read_by(thing, names)
    else:  # a compiled function, a class, or a function of a library
        yield f"{getattr(thing, '__module__', '')} {getattr(thing, '__qualname__', type(thing).__name__)}"
        inner = [getattr(thing, name, None) for name in ("py_func", "__wrapped__", "_fields")]
        inner += [sorted(getattr(thing, name, {}).items()) for name in ("targetoptions", "_field_defaults")]
        inner += list(thing) if isinstance(thing, enum.EnumType) else []
        for members in ("jit_methods", "jit_static_methods", "jit_props"):  # of a `jitclass`
            found = getattr(getattr(thing, "class_type", None), members, {})
            inner += [list(each.values()) if isinstance(each, dict) else each for each in found.values()]
    for each in inner:
        yield from _parts(each, seen, names)


def _without_constants(code: CodeType) -> tuple[bytearray, list[Any]]:
    """Return the bytecode without the numbers of its constants, and the constants in the order of their use.

    A docstring is a constant that no instruction uses, so adding one changes neither.
    """
    instructions, constants = bytearray(code.co_code), []
    if len(code.co_consts) > _MOST_IN_A_BYTE:
        return instructions, list(code.co_consts)
    for place in range(0, len(instructions), 2):
        if instructions[place] in _USE_A_CONSTANT:
            constants.append(code.co_consts[instructions[place + 1]])
            instructions[place + 1] = 0
    return instructions, constants


def _read_by(function: FunctionType, names: tuple[str, ...]) -> list[Any]:
    """Return a function's code, and the values from outside that the code can read."""
    return [
        function.__code__,
        function.__defaults__,
        [cell.cell_contents for cell in function.__closure__ or ()],
        [(name, function.__globals__[name]) for name in names if name in function.__globals__],
        _overloads_of(function),
    ]


def _overloads_of(function: FunctionType) -> list[Any]:
    """Return the functions that `numba.overload` has registered to be compiled in place of this one."""
    if str(function.__module__).startswith("mpd2d_"):  # ours have none, and the search takes a while
        return []
    kinds = [
        kind for value, kind in numba.core.typing.templates.builtin_registry.globals if value is function
    ]
    return [getattr(template, "_overload_func", None) for kind in kinds for template in kind.templates]


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
