"""This module copies a user's objects, so that they can play an episode without writing to any log."""

import io
import pickle
from typing import Any

import cloudpickle
import gymnasium as gym

# These wrappers change neither what a policy sees nor what it does, so a copy leaves them out. Some of them
# hold files, and a time limit would cut episodes short.
BYSTANDERS = (
    "gymnasium.PassiveEnvChecker", "gymnasium.OrderEnforcing", "gymnasium.TimeLimit", "gymnasium.Autoreset",
    "gymnasium.RecordEpisodeStatistics", "gymnasium.RecordVideo", "gymnasium.RenderCollection",
    "gymnasium.HumanRendering", "stable_baselines3.Monitor",
)  # fmt: skip


def class_name(thing: Any) -> str:
    """Return the library and the class of an object, as in `gymnasium.TimeLimit`."""
    return f"{type(thing).__module__.partition('.')[0]}.{type(thing).__name__}"


def copy_replacing(thing: Any, old: object, new: object, shares_classes: bool = False) -> Any:
    """Return a deep copy that has `new` wherever `old` stood, and that discards what it writes to its files.

    The copy is made by pickling, which, unlike `deepcopy`, also redirects the lambdas in which wrappers hold
    an inner environment. A class that cannot be imported is pickled too, unless `shares_classes` is true.
    """
    kept = [new]  # The copy refers to these objects by their index.
    _Writer(content := io.BytesIO(), old, kept, shares_classes).dump(thing)
    content.seek(0)
    return _Reader(content, kept).load()


class _Writer(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, old: object, kept: list[object], shares_classes: bool) -> None:
        super().__init__(file)
        self._old, self._kept, self._shares_classes = old, kept, shares_classes

    def persistent_id(self, thing: Any) -> int | None:
        if self._shares_classes and isinstance(thing, type):
            self._kept.append(thing)
            return len(self._kept) - 1
        return 0 if thing is self._old else None

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, gym.Wrapper) and class_name(thing) in BYSTANDERS:
            return _itself, (thing.env,)
        return (_Nowhere, ()) if _is_a_log(thing) else super().reducer_override(thing)


class _Reader(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, kept: list[object]) -> None:
        super().__init__(file)
        self._kept = kept

    def persistent_load(self, place: Any) -> object:
        return self._kept[place]


def _is_a_log(thing: Any) -> bool:
    if isinstance(thing, io.IOBase) and not isinstance(thing, io.StringIO | io.BytesIO):
        return thing.closed or thing.writable()
    return class_name(thing) in ("_csv.writer", "stable_baselines3.ResultsWriter")


class _Nowhere:
    """This object takes the place of a log in a copy, and discards what is written to it."""

    closed = False

    def write(self, *_: Any) -> None:
        pass

    flush = close = writelines = writerow = writerows = write_row = write


def _itself(env: Any) -> Any:
    return env
