"""What an experiment depends on, by content: code, files and objects."""

import ast
import contextlib
import functools
import hashlib
import importlib.metadata
import importlib.util
import io
import json
import platform
import re
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import FunctionType
from typing import Any

import cloudpickle
import gymnasium as gym

_OURS = ("mpd2d_env", "mpd2d_baselines", "mpd2d_agents", "mpd2d_experiments")
_RECORDING = ("evaluation/episode.py", "paper/trials.py")  # of this package, what shapes a stored result
_CPU_INFO = Path("/proc/cpuinfo")
_LIBRARIES = (
    "mpd2d",
    "gymnasium",
    "numpy",
    "numba",
    "scipy",
    "pandas",
    "mip",
    "ortools",
    "torch",
    "stable-baselines3",
)


def fingerprint(value: Any) -> str:
    """Of plain JSON values."""
    return _digest([json.dumps(value, sort_keys=True).encode()])


def versions() -> dict[str, str]:
    system = f"{platform.system()} {platform.machine()}"
    if processor := _processor():
        system += f" ({processor})"
    found = {"python": platform.python_version(), "platform": system}
    for library in _LIBRARIES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found[library] = importlib.metadata.version(library)
    return found


def _processor() -> str:
    """The CPU's name, without which a decision time says little. `platform` does not know it on Linux."""
    with contextlib.suppress(OSError):
        if named := re.search(r"^model name\s*: (.+)", _CPU_INFO.read_text(errors="replace"), re.MULTILINE):
            return named[1].strip()
    return platform.processor()


@functools.cache
def code_digest() -> str:
    """Of the sources that decide results, so that an edited checkout does not resume an older run."""
    *models, experiments = (package_folder(package) for package in _OURS)
    sources = [path for folder in models for path in sorted(folder.rglob("*.py"))]
    sources += filter(Path.exists, (experiments / name for name in _RECORDING))
    return _digest(path.read_bytes().replace(b"\r\n", b"\n") for path in sources)


def package_folder(package: str) -> Path:
    """Found without importing the package."""
    spec = importlib.util.find_spec(package)
    assert spec
    assert spec.origin
    return Path(spec.origin).parent


def files_digest(paths: Iterable[Path]) -> str:
    def digest_of(path: Path) -> bytes:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").digest()

    return _digest(map(digest_of, paths))


def modules_digest(names: Iterable[str]) -> str:
    """Of these modules, and of every module outside the installed libraries that they import."""
    installed = [sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")]
    files: dict[str, Path] = {}
    waiting = [(name, True) for name in names]
    while waiting:
        name, named = waiting.pop()
        path = None if name in files or name.partition(".")[0] in _OURS else _source_of(name)
        if path and not any(map(path.is_relative_to, installed)):
            files[name] = path
            waiting += ((imported, False) for imported in _imports(name, path))
        elif path and named:
            files[name] = path
    return files_digest(files[name] for name in sorted(files))


def object_digest(thing: object) -> str:
    """Of an object's state and of the code behind it."""
    pickler = _ContentPickler(content := io.BytesIO())
    pickler.dump(thing)
    return _digest([content.getvalue(), modules_digest(pickler.modules).encode()])


class _ContentPickler(cloudpickle.Pickler):
    """Leaves out what differs between two runs of one script: addresses, clocks, the order of sets."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.modules: set[str] = set()
        self._classes: set[type] = set()

    def persistent_id(self, thing: Any) -> Any:
        torch, sb3 = sys.modules.get("torch"), sys.modules.get("stable_baselines3.common.base_class")
        if torch and isinstance(thing, torch.Tensor):
            return _digest([thing.detach().cpu().numpy().tobytes()])
        if sb3 and isinstance(thing, sb3.BaseAlgorithm):
            return type(thing.policy), dict(thing.policy.state_dict())
        if isinstance(thing, gym.Space):  # whose generator only `sample` uses
            return type(thing), {name: value for name, value in vars(thing).items() if name != "_np_random"}
        if isinstance(thing, set | frozenset):
            return sorted(map(repr, thing))
        if not isinstance(thing, type | FunctionType):
            return None
        if thing.__module__ != "__main__" and "<" not in thing.__qualname__:
            self.modules.add(thing.__module__)
        elif isinstance(thing, type):  # cloudpickle would give it a random number
            members = {} if thing in self._classes else vars(thing)
            self._classes.add(thing)
            own = {name: member for name, member in members.items() if name[:2] != "__" or callable(member)}
            own.pop("_abc_impl", None)
            return thing.__qualname__, thing.__bases__, own
        return None


def _source_of(module: str) -> Path | None:
    """Found without importing anything: a module's parent packages are looked through, not run."""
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


def _imports(module: str, path: Path) -> Iterator[str]:
    package = module if path.stem == "__init__" else module.rpartition(".")[0]
    with contextlib.suppress(SyntaxError, ValueError, ImportError):  # compiled, or not importable either
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                source = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (source, *(f"{source}.{alias.name}" for alias in node.names))


def _digest(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()[:16]
