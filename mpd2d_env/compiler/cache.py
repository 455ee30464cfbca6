"""Keeps the machine code of kernels on disk between runs.

It takes the place of Numba's own cache, which renews a function only when that function's own file changes,
and which fails for good on a file that was cut short. Here a file carries a checksum, and whatever is wrong
with it, the kernel is compiled again.

A file is named after a digest of all that decides its code. Numba links a kernel's callees into it and
freezes the globals that they read, so the digest follows the names in the bytecode to those, as they are in
memory. A helper that was edited and reloaded changes it. A comment or code that is never reached does not.
"""

import ast
import contextlib
import dis
import enum
import hashlib
import itertools
import os
import pickle
import secrets
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.runtime import rtsys

from mpd2d_env.atomic import write_atomically

_CHECKSUM_BYTES = 32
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
    registered = numba.core.typing.templates.builtin_registry.globals
    kinds = [kind for value, kind in registered if value is function]
    return [getattr(template, "_overload_func", None) for kind in kinds for template in kind.templates]


def _names_in(code: CodeType) -> Iterator[str]:
    """Yield the global and attribute names that some code and its inner functions use."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def code_in(source: bytes) -> str:
    """Return a digest of a module's source that no comment, docstring or layout changes."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node, False):
            del node.body[0]
    return digest_of(ast.dump(tree))


TOOLCHAIN = (
    sys.implementation.cache_tag,
    *(library.__version__ for library in (numba, llvmlite, np)),
    *(code_in(Path(__file__).with_name(name).read_bytes()) for name in ("jit.py", "linking.py", "tricks.py")),
)


def _number_functions_afresh() -> None:
    """Start the counter in Numba's symbols at a random number.

    Numba tells two versions of a function apart by that counter, which each process starts at 1. An edited
    helper would then be linked to its older self, if that was loaded from another process.
    """
    numba.core.bytecode.FunctionIdentity._unique_ids = itertools.count(secrets.randbits(48))  # noqa: SLF001


_number_functions_afresh()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_number_functions_afresh)


def folders_for(source: Path) -> list[Path]:
    """Return the folders that can keep what is compiled from the file `source`, the preferred one first."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    return [Path(numba.config.CACHE_DIR or source.parent / "__pycache__"), Path(user_cache, "mpd2d")]


def load(source: Path, name: str) -> bytes | None:
    """Return what `store` has kept under this name, or None if it is missing or damaged."""
    for folder in folders_for(source):
        with contextlib.suppress(OSError):
            whole = (folder / name).read_bytes()
            if hashlib.sha256(content := whole[_CHECKSUM_BYTES:]).digest() == whole[:_CHECKSUM_BYTES]:
                return content
    return None


def store(source: Path, name: str, content: bytes) -> None:
    """Keep `content` in the first place that takes it. If none does, say so and go on."""
    faults = []
    for folder in folders_for(source):
        try:
            return write_atomically(folder / name, hashlib.sha256(content).digest() + content)
        except OSError as error:
            faults.append(f"{folder}: {error.strerror}")
    return warnings.warn(
        f"compiled code cannot be kept ({'; '.join(faults)}), so every start compiles again. "
        "NUMBA_CACHE_DIR can name another folder.",
        RuntimeWarning,
        stacklevel=1,
    )


class KernelCache:
    """The cache that Numba's dispatcher asks before it compiles a kernel, and hands the result afterwards."""

    def __init__(self, compiled: Callable[..., Any], source: Path, variant: object) -> None:
        self._compiled, self._source, self._variant = compiled, source, variant
        self.is_ours = str(compiled.__module__).startswith("mpd2d_")
        self.cache_path = str(folders_for(source)[0])
        self._names: dict[Any, str] = {}  # by signature, as they were before compiling

    def load_overload(self, signature: Any, context: Any) -> Any:
        if self.is_ours:  # Our kernels load without Numba's compiler, which takes half a second to import.
            rtsys.initialize(context)
        else:
            context.refresh()
        self._names[signature] = name = self._name_for(signature, context)
        with contextlib.suppress(Exception):  # the file can name a class that has moved since
            if content := load(self._source, name):
                return numba.core.compiler.CompileResult._rebuild(context, *pickle.loads(content))  # noqa: SLF001
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals and not result.lifted:  # addresses die with the process
            store(self._source, self._names[signature], numba.core.serialize.dumps(result._reduce()))  # noqa: SLF001

    def flush(self) -> None:
        """Do nothing, since no entry can be stale."""

    def _name_for(self, signature: Any, context: Any) -> str:
        # A user's kernel can reach code in ways that no name shows, such as through `numba.overload`.
        beside = [] if self.is_ours else sorted(filter(Path.is_file, self._source.parent.glob("*.py")))
        settings = [getattr(numba.config, name, None) for name in ("BOUNDSCHECK", "OPT", "DEBUGINFO_DEFAULT")]
        build = self._variant, context.codegen().magic_tuple(), str(settings), TOOLCHAIN
        digest = digest_of(self._compiled, signature, build, [*map(Path.read_bytes, beside)])
        return f"{self._compiled.__name__.strip('<>')}-{digest}.kernel"
