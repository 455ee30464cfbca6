"""Hashes that identify an experiment by the content of the code, files and objects that it depends on."""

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
from collections.abc import Iterable
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any, NamedTuple

import cloudpickle
import gymnasium as gym

import mpd2d_env
from mpd2d_experiments.running.sources import OUR_PACKAGES, Sources, sources_of

# The files of this package that shape a stored result.
_RECORDING = (
    "evaluation/episode.py",
    "paper/trials.py",
    "ranking/measuring.py",
    "metrics/*.py",
    "studies/*.py",
)
_CPU_INFO = Path("/proc/cpuinfo")
_LIBRARIES = (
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
    """Return a short hash of plain JSON values, which does not depend on the order of keys."""
    return _digest([json.dumps(value, sort_keys=True).encode()])


@functools.cache
def versions() -> dict[str, str]:
    system = f"{platform.system()} {platform.machine()}"
    if processor := _processor():
        system += f" ({processor})"
    found = {"python": platform.python_version(), "platform": system}
    for library in _LIBRARIES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found[library] = importlib.metadata.version(library)
    return found | {"mpd2d": mpd2d_env.__version__}


def _processor() -> str:
    """Return the CPU's name, without which a decision time says little. `platform` lacks it on Linux."""
    with contextlib.suppress(OSError):
        if named := re.search(r"^model name\s*: (.+)", _CPU_INFO.read_text(errors="replace"), re.MULTILINE):
            return named[1].strip()
    return platform.processor()


@functools.cache
def code_digest() -> str:
    """Hash the code that decides results, so that an edited checkout does not resume an older run."""
    specs = filter(None, map(importlib.util.find_spec, OUR_PACKAGES))
    *models, experiments = (Path(str(spec.origin)).parent for spec in specs)
    paths = [path for folder in models for path in sorted(folder.rglob("*.py"))]
    paths += (path for pattern in _RECORDING for path in sorted(experiments.glob(pattern)))
    loaders = (importlib.machinery.SourceFileLoader("", str(path)) for path in paths)
    return _digest(_meaning(loader.get_code("")) for loader in loaders)


def _meaning(code: object) -> bytes:
    """Return compiled code without its line numbers, so that a comment or a blank line changes nothing."""
    if isinstance(code, CodeType):
        names = code.co_names, code.co_varnames, code.co_freevars, code.co_argcount, code.co_kwonlyargcount
        # From Python 3.13 on, a class keeps the number of its first line among its constants.
        first_line = code.co_firstlineno if "__firstlineno__" in code.co_names else ...
        constants = tuple(each for each in code.co_consts if each != first_line)
        return code.co_code + code.co_exceptiontable + _meaning((names, constants))
    if isinstance(code, tuple):
        return b"(%b)" % b",".join(map(_meaning, code))
    return ascii(sorted(map(repr, code)) if isinstance(code, frozenset) else code).encode()


def contents_digest(contents: Iterable[bytes]) -> str:
    """Return a short hash of these files' contents."""
    return _digest(hashlib.sha256(content).digest() for content in contents)


class Identity(NamedTuple):
    """The hash that a user's code or object is known by, and the modules that went into it."""

    digest: str
    sources: Sources


def modules_identity(names: Iterable[str]) -> Identity:
    """Identify these modules, together with all that they import from outside the installed libraries."""
    sources = sources_of(names)
    meanings = []
    for _, (path, content) in sorted(sources.items()):
        try:
            meanings.append(_meaning(compile(content, path, "exec", dont_inherit=True)))
        except (SyntaxError, ValueError):  # a compiled module, or one that nothing can import
            meanings.append(content)
    return Identity(_digest(meanings), sources)


def object_identity(thing: object) -> Identity:
    """Identify an object by its state and by the code behind it."""
    pickler = _ContentPickler(content := io.BytesIO())
    pickler.dump(thing)
    code = modules_identity(pickler.modules)
    return Identity(_digest([content.getvalue(), code.digest.encode()]), code.sources)


class _ContentPickler(cloudpickle.Pickler):
    """Leaves out what differs between two runs of one script: addresses, clocks, set order."""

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
        if isinstance(thing, gym.Space):  # only `sample` uses a space's generator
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


def _digest(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()[:16]
