"""Everything that decides a training run's result."""

import functools
import json
import os
import reprlib
import shlex
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from mpd2d_agents.names import name_of
from mpd2d_env import REWARDS, Config, InputError
from mpd2d_env.families import parameters_of
from mpd2d_env.settings.validation import validated

MOST_STEPS = 10**12
PPO_STEPS, SELF_IMITATION_STEPS, SHARED_SELF_IMITATION_STEPS = 153_600, 6_400, 19_200
LOG_DISCOUNT = 0.9  # about twice DEMA's memory at the default μ
TRAFFIC_DISCOUNT = 0.95  # more than twice the life of a pair of walkers
TWINS = 4  # the cells that share a seed and their parameters in the actor-critic stage


class Settings(BaseModel):
    """The options of `mpd2d train`, which describes them. `Settings.of` fills in the defaults."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    env: str = "MPD2D-v0"
    parameters: dict[str, Any] = {}
    mix: list[dict[str, Any]] = []
    policy: Literal["shared", "mlp", "gnn"] = "shared"
    algorithm: Literal["ppo", "maskable-ppo", "self-imitation"]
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
        """An option that is None takes the default that suits the cell and the policy."""
        if isinstance(start := options.get("start_from"), os.PathLike):
            options["start_from"] = name_of(Path(start))
        given = {name: _plain(value, name) for name, value in options.items() if value is not None}
        cell = {name: given[name] for name in ("env", "parameters") if name in given}
        task = validated(cls, cell | {"algorithm": "ppo", "cells": 1, "steps": 1}, "option")
        if task.learns_traffic:
            given.setdefault("policy", "shared" if given.get("algorithm") == "maskable-ppo" else "gnn")
            if given.get("imitation_steps"):
                given.setdefault("teacher", "lookahead")
        asks_for_ppo = given.keys() & {"steps", "discount"}
        if given.get("policy", "shared") == "shared" and task.suits_shared_scores and not asks_for_ppo:
            given.setdefault("algorithm", "self-imitation")
        if given.get("policy") == "gnn":
            defaults, budget = (
                {"algorithm": "ppo", "cells": 8},
                {"self_imitation_steps": SELF_IMITATION_STEPS},
            )
        elif given.get("algorithm") == "self-imitation":
            defaults, budget = {"cells": 16}, {"self_imitation_steps": SHARED_SELF_IMITATION_STEPS}
        else:
            defaults, budget = {"algorithm": "maskable-ppo", "cells": 64}, {"steps": PPO_STEPS}
        if given.keys() & {"steps", "imitation_steps", "self_imitation_steps"}:
            budget = {}
        return validated(cls, defaults | budget | given, "option")

    def config(self, **changes: Any) -> Config:
        return Config.from_mapping(parameters_of(self.env) | self.parameters | changes)

    @property
    def reward(self) -> str | None:
        """None for a user's own."""
        reward = self.config().reward
        return str(reward) if reward in REWARDS else None

    @property
    def learns_traffic(self) -> bool:
        """Whether the task is to carry demand in time, for which the graph policy has its own network."""
        return self.config().has_traffic and self.reward == "carried"

    @property
    def suits_shared_scores(self) -> bool:
        """Self-imitation ranks its samples by a built-in reward, and by that of one interval alone."""
        config = self.config()
        return self.reward is not None and not (config.has_traffic or config.has_set_up)

    @property
    def gamma(self) -> float:
        """`dema` must be optimised one interval at a time. Only backlogs and set-up give rates a future."""
        if self.discount is not None:
            return self.discount
        if self.algorithm == "self-imitation":
            return 0.0
        config = self.config()
        if self.reward in ("delivered", "carried"):
            return TRAFFIC_DISCOUNT if config.has_traffic or config.has_set_up else 0.0
        return 0.0 if self.reward == "dema" else LOG_DISCOUNT

    def cell_words(self) -> list[str]:
        """The options of any command that ask for this cell."""
        words = [] if self.env == Settings.model_fields["env"].default else ["--env", self.env]
        return words + [word for change in _changes(self.parameters) for word in ("--set", change)]

    def command(self) -> str:
        """The command that gives this run."""
        words = ["mpd2d", "train", *self.cell_words()]
        for changes in self.mix:
            words += ["--mix", ",".join(_changes(changes))]
        options = self.model_dump(exclude={"env", "parameters", "mix"}, exclude_defaults=True)
        if self.learns_traffic:  # which has other defaults
            options = {"policy": self.policy} | options
            if self.imitation_steps:
                options["teacher"] = self.teacher
        for name, value in options.items():
            words += [f"--{name.replace('_', '-')}", str(value)]
        return shlex.join(words)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        parameters_of(self.env)  # refuses an unknown id
        imitates = self.imitation_steps + self.self_imitation_steps > 0
        if not (imitates or self.steps):
            option = "--self-imitation-steps" if self.algorithm == "self-imitation" else "--steps"
            raise ValueError(f"there is nothing to do: give {option} above 0")
        if self.imitation_steps and self.policy != "gnn":
            raise ValueError("imitation is for --policy gnn")
        if self.algorithm == "self-imitation" or (imitates and self.policy != "gnn"):
            self._check_shared_scores()
        if self.policy == "gnn" and self.algorithm != "ppo":
            raise ValueError(
                "the graph policy's actions are scores, which have no masks: use --algorithm ppo"
            )
        if self.policy == "gnn" and self.reward is None:
            raise ValueError(f"the graph policy picks its samples by one of {', '.join(REWARDS)} as reward")
        if self.teacher != "search" and not self.imitation_steps:
            raise ValueError("--teacher needs --imitation-steps")
        if self.mix and not imitates:
            raise ValueError(
                "--mix varies the cells of imitation and self-imitation, and this run has neither"
            )
        if self.mix and self.self_imitation_steps and self.learns_traffic and self.cells <= TWINS:
            raise ValueError(
                f"--mix varies every other group of {TWINS} cells in self-imitation with traffic: "
                f"give --cells above {TWINS}, such as {2 * TWINS}"
            )
        for changes in self.mix:
            if self.config(**changes).reward != self.config().reward:
                raise ValueError("--mix cannot change the reward")
            if self.config(**changes).traffic != self.config().traffic:
                raise ValueError("--mix cannot switch traffic on or off")
        return self

    def _check_shared_scores(self) -> None:
        if self.policy == "mlp":
            raise ValueError("self-imitation is for --policy gnn or shared")
        if self.policy == "gnn":
            raise ValueError("--policy gnn takes --self-imitation-steps, and no --algorithm but ppo")
        if self.reward is None:
            raise ValueError(f"self-imitation ranks its samples by one of {', '.join(REWARDS)} as reward")
        if not self.suits_shared_scores:
            raise ValueError("with traffic or link set-up, self-imitation is for --policy gnn")
        if self.steps or self.discount is not None or self.algorithm != "self-imitation":
            raise ValueError(
                "--policy shared learns either by self-imitation, with --self-imitation-steps, or by PPO, "
                "with --steps, --discount and --algorithm ppo or maskable-ppo"
            )
        if self.mix:
            raise ValueError("--mix is for --policy gnn")


def _plain(value: Any, key: str) -> Any:
    """The value as JSON can hold it, since a run's folder and its command record every option."""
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
    """The `module:object` that leads back to this very function or class."""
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
