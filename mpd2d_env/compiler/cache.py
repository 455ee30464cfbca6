"""The machine code of kernels is kept on disk between runs.

This takes the place of Numba's own cache, which renews a function only when that function's own file
changes, and which fails for good on a file that was cut short. Here a file is named after the digest of all
that its kernel reaches, and carries a checksum. Whatever is wrong with a file, the kernel is compiled again.
"""

import ast
import contextlib
import hashlib
import itertools
import os
import pickle
import secrets
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from mpd2d_env.atomic import write_atomically
from mpd2d_env.compiler.digest import digest_of

_CHECKSUM_BYTES = 32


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
    """Numba's dispatcher asks this cache before it compiles a kernel, and hands it the result afterwards."""

    def __init__(self, compiled: Callable[..., Any], source: Path, variant: object) -> None:
        self._compiled, self._source, self._variant = compiled, source, variant
        self.is_ours = str(compiled.__module__).startswith("mpd2d_")
        self.cache_path = str(folders_for(source)[0])
        self._names: dict[Any, str] = {}  # by signature, as they were before compiling

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        self._names[signature] = name = self._name_for(signature, context)
        with contextlib.suppress(Exception):  # the file can name a class that has moved since
            if content := load(self._source, name):
                return numba.core.compiler.CompileResult._rebuild(context, *pickle.loads(content))  # noqa: SLF001
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if (
            not result.library.has_dynamic_globals and not result.lifted
        ):  # addresses hold only in this process
            store(self._source, self._names[signature], numba.core.serialize.dumps(result._reduce()))  # noqa: SLF001

    def flush(self) -> None:
        """Nothing can be stale, so there is nothing to forget."""

    def _name_for(self, signature: Any, context: Any) -> str:
        # A user's kernel can reach code in ways that no name shows, such as through `numba.overload`.
        beside = [] if self.is_ours else sorted(filter(Path.is_file, self._source.parent.glob("*.py")))
        settings = [
            str(getattr(numba.config, name, None)) for name in ("BOUNDSCHECK", "OPT", "DEBUGINFO_DEFAULT")
        ]
        machine = context.codegen().magic_tuple()
        digest = digest_of(
            self._compiled,
            signature,
            self._variant,
            machine,
            settings,
            TOOLCHAIN,
            [*map(Path.read_bytes, beside)],
        )
        return f"{self._compiled.__name__.strip('<>')}-{digest}.kernel"
