"""A whole family of environments in one file: choose the lamps that are worth lighting.

Importing this module registers `Toy-v0`, and every command then works with it.
"""

from dataclasses import dataclass
from pathlib import Path

import gymnasium as gym
import numpy as np

from mpd2d_baselines import Decision
from mpd2d_baselines.families import BUILT_IN, Baselines
from mpd2d_env.families import Family, register
from mpd2d_env.readers.inputs import inputs_of, read_inputs
from mpd2d_env.settings.base import Parameters
from mpd2d_experiments.metrics.declaring import Ledger, Metric, MetricSet, total
from mpd2d_experiments.studies import STUDIES
from mpd2d_experiments.studies.study import Study


class Config(Parameters):
    n_lamps: int = 4
    n_intervals: int = 3
    bonus: str | None = None  # a text file with a number that is added to every lamp's worth

    @property
    def input_files(self):
        return {"bonus": self.bonus} if self.bonus else {}


@read_inputs.register
def read_bonus(config: Config):
    return float(Path(config.bonus).read_text()) if config.bonus else 0.0


@dataclass(frozen=True)
class Problem:
    config: Config
    worth: np.ndarray
    interval: int = 0

    @classmethod
    def from_snapshot(cls, snapshot):
        return cls(Config(n_lamps=len(snapshot["worth"])), np.array(snapshot["worth"]))

    def allocation(self, answer):
        return np.array(answer, bool)

    def repair(self, allocation):
        return allocation

    def objective(self, allocation):
        return float(self.worth[allocation].sum())

    def observation(self):
        return self.worth.astype(np.float32)

    def requested_by(self, action):
        return self.allocation(action)

    def action_for(self, allocation):
        return allocation.astype(np.int8)


@dataclass(frozen=True)
class Outcome:
    objective: float
    lit: np.ndarray


class Env(gym.Env):
    def __init__(self, **parameters):
        self.config = Config.from_mapping(parameters)
        self._bonus = inputs_of(self.config)
        self.action_space = gym.spaces.MultiBinary(self.config.n_lamps)
        self.observation_space = gym.spaces.Box(-1, 2, (self.config.n_lamps,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self._pose(0), {}

    def step(self, action):
        lit, following = self._problem.requested_by(action), self._problem.interval + 1
        self._outcome = Outcome(self._problem.objective(lit), lit)
        return self._pose(following), self._outcome.objective, False, following == self.config.n_intervals, {}

    def problem(self):
        return self._problem

    def last_outcome(self):
        return self._outcome

    def _pose(self, interval):
        worth = self.np_random.uniform(-1, 2, self.config.n_lamps) + self._bonus
        self._problem = Problem(self.config, worth, interval)
        return self._problem.observation()


BASELINES = {
    "all": lambda problem, rng: np.ones(len(problem.worth), bool),
    "worthwhile": lambda problem, rng: Decision(problem.worth > 0, "optimal"),
}


class Lamps(Ledger):
    name, columns = "lamps", ("lamp", "times_lit")

    def __init__(self):
        self.times_lit = 0

    def book(self, step):
        self.times_lit += step.outcome.lit.astype(int)

    def rows(self):
        return list(enumerate(self.times_lit.tolist()))


LIGHT = MetricSet(
    "light",
    (
        Metric(
            "light",
            lambda step: step.outcome.objective,
            "Light",
            "lm",
            2,
            of_episode=total,
            is_compared=True,
        ),
        Metric("lamps_lit", lambda step: int(step.outcome.lit.sum()), "Lamps lit", is_whole=True),
    ),
    ranking="light",
    swept=("light",),
    ledger=Lamps,
    explanation="Light is the worth of the lamps that were lit.",
)


class ToyStudy(Study):
    metric_sets, agents, references = (LIGHT,), tuple(BASELINES), ("worthwhile",)

    def exact_solver(self, time_limit_s):
        return BASELINES["worthwhile"]


class Toy(Family):
    name, ids, snapshot_format = "lamps", {"Toy-v0": {"n_lamps": 5}}, "toy"
    parameters, environment, problem = Config, Env, Problem


register(TOY := Toy())
BUILT_IN[TOY] = Baselines(BASELINES, lambda name, time_limit_s: BASELINES[name])
STUDIES[TOY] = ToyStudy()
