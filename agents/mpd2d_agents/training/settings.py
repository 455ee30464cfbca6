"""The settings of a training run, which are everything that decides its result."""

import contextlib
import functools
import json
import os
import reprlib
import shlex
import sys
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from mpd2d_agents.names import name_of
from mpd2d_agents.runs import BUDGETS, FIRST_FORMAT, RUN, read_run
from mpd2d_agents.training.choosing import Recipe, RecipeStage, choose, either, flag, not_taken
from mpd2d_env import InputError, InputWarning
from mpd2d_env.families import Family, configs_for, family_of
from mpd2d_env.readers.documents import read_document
from mpd2d_env.settings.base import validated

MOST_STEPS = 10**12
_OF_SOME_RECIPES = (*BUDGETS, "teacher", "mix", "discount")  # Every recipe takes the other options.


class Settings(BaseModel):
    """The options of `mpd2d train`, whose help describes them. Make them with `Settings.of`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    env: str = "MPD2D-v0"
    parameters: dict[str, Any] = {}
    mix: list[dict[str, Any]] = []
    policy: str = "shared"
    algorithm: str | None = None  # It stays None if the run leaves out the stage that has the algorithm.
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

    @classmethod
    def of(cls, **options: Any) -> Self:
        """Choose the recipe for these options, fill in its defaults, and refuse what it does not take.

        An option that is None counts as not given.
        """
        if isinstance(start := options.get("start_from"), os.PathLike):
            options["start_from"] = name_of(Path(start))
        given = {name: _plain(value, name) for name, value in options.items() if value is not None}
        asked = validated(cls, {"cells": 1} | given, "option")
        used = [name for name in _OF_SOME_RECIPES if getattr(asked, name) != cls.model_fields[name].default]
        recipes = recipes_of(asked.env)
        recipe = choose(recipes, asked.config(), given.get("policy"), asked.algorithm, used)

        unwanted = BUDGETS if given.keys() & set(BUDGETS) else ()
        values = {name: value for name, value in recipe.defaults.items() if name not in unwanted}
        values |= asked.model_dump(include=set(given))
        stages = [stage for stage in recipe.stages if values.get(stage.budget)]
        if refused := [name for name in used if name not in recipe.options(stages)]:
            raise not_taken(refused[0], recipe, recipes)
        if not stages:
            budgets = either(flag(stage.budget) for stage in recipe.stages)
            raise InputError(f"there is nothing to do: give {budgets} above 0")
        algorithm = recipe.algorithm if stages[-1] is recipe.stages[-1] else None
        values = _defaults_of(stages) | values | {"policy": recipe.policy, "algorithm": algorithm}
        recipe.check(settings := validated(cls, values, "option"))
        return settings

    def config(self, **changes: Any) -> Any:
        """Return all the parameters of the run's environment, with these changes."""
        return configs_for(self.env, [self.parameters | own for own in (changes, {}, *self.mix)])[0]

    def cells_trained_on(self) -> list[Any]:
        """Return the parameters of the run's own cell, and then those of each `mix`."""
        return configs_for(self.env, [self.parameters | own for own in ({}, *self.mix)])

    @property
    def family(self) -> Family:
        return family_of(self.env)

    @property
    def recipe(self) -> Recipe:
        budgets = [name for name in BUDGETS if getattr(self, name)]
        return choose(recipes_of(self.env), self.config(), self.policy, self.algorithm, budgets)

    @property
    def stages(self) -> list[RecipeStage]:
        """The stages of the recipe that this run goes through, in order."""
        return [stage for stage in self.recipe.stages if getattr(self, stage.budget)]

    @property
    def rivals(self) -> tuple[str, ...]:
        """The names of the baselines that are validated beside the agent."""
        return self.recipe.rivals(self.config())

    @property
    def gamma(self) -> float:
        """The discount that the run uses, whether it was given or is the recipe's default."""
        return self.recipe.discount(self.config()) if self.discount is None else self.discount

    def cell_words(self) -> list[str]:
        """Return the flags that ask any command for this run's cell."""
        words = [] if self.env == Settings.model_fields["env"].default else ["--env", self.env]
        return words + [word for change in _changes(self.parameters) for word in ("--set", change)]

    def command(self) -> str:
        """Return the command that gives this run."""
        words = ["mpd2d", "train", *self.cell_words()]
        for changes in self.mix:
            words += ["--mix", ",".join(_changes(changes))]
        # An option is left out only if its default is the same here as it is in any other run.
        usual = {"policy": choose(recipes_of(self.env), self.config()).policy}
        here = usual | dict(self.recipe.defaults) | _defaults_of(self.stages)
        for name, value in self.model_dump(exclude={"env", "parameters", "mix"}).items():
            default = Settings.model_fields[name].default
            if value != default or (name not in BUDGETS and value != here.get(name, default)):
                words += [flag(name), str(value)]
        return shlex.join(words)


def settings_in(out: Path, options: Mapping[str, Any]) -> Settings:
    """Return the settings for these options. Their run from before 2.0 in `out` keeps its defaults."""
    run = read_run(out)
    if run is None or run["format"] != FIRST_FORMAT:
        return Settings.of(**options)
    given = {name: _plain(value, name) for name, value in options.items() if value is not None}
    kept = {}
    if given.get("parameters", {}) == read_document(out / RUN).get("parameters") != run.get("parameters"):
        kept["parameters"] = run["parameters"]
    # These two have been the default policy and algorithm where they no longer are.
    former = {"policy": "shared", "algorithm": "maskable-ppo"}
    kept |= {name: former[name] for name in former if name not in given and run.get(name) == former[name]}
    with contextlib.suppress(InputError):
        settings = Settings.of(**given | kept)
        if settings.model_dump().items() <= run.items():
            if "parameters" in kept or settings != Settings.of(**options):
                _note_former_defaults(out, settings)
            return settings
    return Settings.of(**options)


def _note_former_defaults(out: Path, settings: Settings) -> None:
    warnings.warn(
        f"{out} keeps the defaults that it began with, which are now written as `{settings.command()}`. For "
        "today's defaults, give another --out.",
        InputWarning,
        stacklevel=4,
    )


def recipes_of(env_id: str) -> Sequence[Recipe]:
    """Return the table of recipes of the family that has this id."""
    family = family_of(env_id)
    try:
        return family.part("recipes")
    except InputError as error:
        raise InputError(f"--env: no agent can be trained for {env_id}, since {error}") from None


def _defaults_of(stages: Sequence[RecipeStage]) -> dict[str, Any]:
    return {name: value for stage in stages for name, value in stage.defaults.items()}


def _plain(value: Any, key: str) -> Any:
    """Return the value in a form that JSON can hold, since a run's folder and its command record it."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {name: _plain(each, f"{key}[{name!r}]") for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each, f"{key}[{index}]") for index, each in enumerate(value)]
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


def _changes(parameters: dict[str, Any]) -> list[str]:
    return [
        f"{name}={value if isinstance(value, str) else json.dumps(value)}"
        for name, value in parameters.items()
    ]
