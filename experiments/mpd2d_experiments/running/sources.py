"""Finds the source of users' modules, and has every task import it as it was at the start.

Pickling a module by value would miss what it imports inside a function, and fail on a lock or an open file
among its variables.
"""

import ast
import contextlib
import csv
import functools
import importlib.abc
import importlib.machinery
import importlib.util
import pickle
import sys
import sysconfig
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from types import CodeType
from typing import Any, NamedTuple

import cloudpickle

OUR_PACKAGES = ("mpd2d_env", "mpd2d_baselines", "mpd2d_agents", "mpd2d_experiments")


class Source(NamedTuple):
    path: Path
    content: bytes


Sources = dict[str, Source]  # by the module's name


def sources_of(names: Iterable[str]) -> Sources:
    """Read these modules, and every module outside the installed libraries that they import."""
    sources: Sources = {}
    waiting = [(name, True) for name in names]
    while waiting:
        name, is_named = waiting.pop()
        path = None if name in sources or name.partition(".")[0] in OUR_PACKAGES else _file_of(name)
        if path and not _is_installed(name, path):
            sources[name] = Source(path, path.read_bytes())
            waiting += ((imported, False) for imported in _imports(name, sources[name]))
            waiting += [(name.rpartition(".")[0], False)] * ("." in name)  # its package, which runs first
        elif path and is_named:
            sources[name] = Source(path, path.read_bytes())
    return sources


def libraries_in(sources: Sources) -> set[str]:
    """Return the top-level names of all that these modules import, also inside their functions."""
    return {name.partition(".")[0] for module, source in sources.items() for name in _imports(module, source)}


@dataclass(frozen=True)
class WithSources(importlib.abc.MetaPathFinder):
    """Runs work with these modules imported from `sources`, whatever their files hold by then."""

    sources: Sources
    work: Callable[[], Any]

    def __call__(self) -> Any:
        sys.meta_path.insert(0, self)
        try:
            return self.work()
        finally:
            sys.meta_path.remove(self)

    def __reduce__(self) -> tuple[Any, ...]:
        """Put off unpickling the work until the call, because that can import those modules too."""
        return type(self), (self.sources, functools.partial(_unpickle_and_call, cloudpickle.dumps(self.work)))

    def find_spec(self, fullname: str, *_: Any, **__: Any) -> importlib.machinery.ModuleSpec | None:
        source = self.sources.get(fullname)
        if source is None and (
            inside := [at for name, at in self.sources.items() if name.rpartition(".")[0] == fullname]
        ):
            # The name is that of a folder without __init__.py.
            spec = importlib.machinery.ModuleSpec(fullname, None, is_package=True)
            return None if inside[0].path.parent.is_dir() else spec
        if source is None or source.path.suffix != ".py":
            return None
        return importlib.util.spec_from_file_location(fullname, source.path, loader=_Loader(fullname, source))


class _Loader(importlib.machinery.SourceFileLoader):
    def __init__(self, name: str, source: Source) -> None:
        super().__init__(name, str(source.path))
        self._content = source.content

    def get_code(self, fullname: str) -> CodeType:
        return compile(self._content, self.path, "exec", dont_inherit=True)


def _unpickle_and_call(work: bytes) -> Any:
    return pickle.loads(work)()


def _is_installed(module: str, path: Path) -> bool:
    """Return whether the module belongs to Python itself or to a library, wherever that was installed."""
    depth = module.count(".") + (path.stem == "__init__")
    own_folders = [sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")]
    for place in (path, path.resolve()):
        if any(map(place.is_relative_to, own_folders)) or {"site-packages", "dist-packages"} & {*place.parts}:
            return True
        if depth < len(place.parents) and place.parts[-1 - depth] in _installed_in(place.parents[depth]):
            return True
    return False


@functools.cache
def _installed_in(folder: Path) -> set[str]:
    """Return the names that an installer has put into a folder, as `pip install --target` does."""
    names: set[str] = set()
    for record in folder.glob("*.dist-info/RECORD"):
        with contextlib.suppress(OSError, ValueError, csv.Error), record.open(encoding="utf-8") as file:
            names |= {row[0].partition("/")[0] for row in csv.reader(file) if row}
    return names


def _file_of(module: str) -> Path | None:
    """Find a module's file without importing anything: parent packages are looked through, and not run."""
    top, *inner = module.split(".")
    try:
        spec = importlib.util.find_spec(top)
    except (ImportError, ValueError):
        return None
    if spec is None:
        return None
    if not inner:
        return Path(spec.origin) if spec.has_location and spec.origin else None
    stems = [Path(folder, *inner) for folder in spec.submodule_search_locations or ()]
    options = (path for stem in stems for path in (stem / "__init__.py", stem.with_suffix(".py")))
    return next(filter(Path.is_file, options), None)


def _imports(module: str, source: Source) -> Iterator[str]:
    package = module if source.path.stem == "__init__" else module.rpartition(".")[0]
    with contextlib.suppress(SyntaxError, ValueError, ImportError):  # compiled, or not importable either
        for node in ast.walk(ast.parse(source.content)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                parent = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (parent, *(f"{parent}.{alias.name}" for alias in node.names))
