"""The settings of a training run, which are everything that decides its result."""

import functools
import json
import os
import reprlib
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from mpd2d_env import InputError
from mpd2d_env.families import Family
from mpd2d_env.tasks import configs_for, family_of, make, task_maker, wrappers_of

MOST_STEPS = 10**12


class Settings(BaseModel):
    """The options of `mpd2d train`, whose help describes them. Make them with `recipes.settings_for`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    env: str = "MPD2D-v0"
    parameters: dict[str, Any] = {}
    mix: list[dict[str, Any]] = []
    policy: str = "shared"
    algorithm: str | None = None  # The stages of `gnn` are named by their steps alone.
    imitation_steps: int = Field(0, ge=0, le=MOST_STEPS)
    self_imitation_steps: int = Field(0, ge=0, le=MOST_STEPS)
    steps: int = Field(0, ge=0, le=MOST_STEPS)
    teacher: str = "search"
    start_from: str | None = None
    cells: int = Field(ge=1, le=4096)
    learning_rate: float | None = Field(None, gt=0, le=1)
    discount: float | None = Field(None, ge=0, le=1)
    validations: int = Field(10, ge=1, le=10_000)
    validation_episodes: int = Field(4, ge=1, le=10_000)
    seed: int = Field(0, ge=0)

    def config(self, **changes: Any) -> Any:
        """Return all the parameters of the run's environment, with these changes."""
        return configs_for(self.env, [self.parameters | own for own in (changes, {}, *self.mix)])[0]

    def cells_trained_on(self) -> list[Any]:
        """Return the parameters of the run's own cell, and then those of each `mix`."""
        return configs_for(self.env, [self.parameters | own for own in ({}, *self.mix)])

    @property
    def family(self) -> Family:
        return family_of(self.env)

    def make(self, keeps_keys: bool = False) -> Any:
        """Return the run's environment, with the wrappers of a user's task."""
        if task_maker(self.env):
            return make(self.env, keeps_keys, **self.parameters)
        return self.family.make(self.config())

    @property
    def wrappers(self) -> tuple[str, ...]:
        return wrappers_of(self.make()) if task_maker(self.env) else ()

    def cell_words(self) -> list[str]:
        """Return the flags that ask any command for this run's cell."""
        words = [] if self.env == Settings.model_fields["env"].default else ["--env", self.env]
        return words + [word for change in assignments(self.parameters) for word in ("--set", change)]


def as_plain(value: Any, key: str) -> Any:
    """Return the value in a form that JSON can hold, since a run's folder and its command record it."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {name: as_plain(each, f"{key}[{name!r}]") for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [as_plain(each, f"{key}[{index}]") for index, each in enumerate(value)]
    if callable(value):
        return _import_name(value, key)
    raise InputError(f"{key}: should be a number, text, a path or a list of them, got {reprlib.repr(value)}")


def _import_name(function: Any, key: str) -> str:
    """Return the `module:object` that leads back to this very function or class."""
    module, name = getattr(function, "__module__", ""), getattr(function, "__qualname__", "")
    found = functools.reduce(
        lambda at, part: getattr(at, part, None), name.split("."), sys.modules.get(module)
    )
    if found is not function:
        raise InputError(
            f"{key}: a run records a function by its name, and {reprlib.repr(function)} has none to import "
            "it by; define it at the top level of a module, or give it as 'module:object'"
        )
    return f"{module}:{name}"


def assignments(parameters: dict[str, Any]) -> list[str]:
    """Return each parameter as NAME=VALUE, as a command takes it."""
    texts = {name: own if isinstance(own, str) else json.dumps(own) for name, own in parameters.items()}
    return [f"{name}={text}" for name, text in texts.items()]
