"""A *trial* is an agent in one of the paper's cells. A worker plays and measures it on several seeds."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mpd2d_baselines import Agent, DistributedDemm, Milp, Rounds, make_baseline
from mpd2d_env import Config, MPD2DEnv, Problem
from mpd2d_env.arrays import Floats
from mpd2d_experiments.evaluation.episode import play
from mpd2d_experiments.metrics.cell import CORE
from mpd2d_experiments.metrics.common import COMMON
from mpd2d_experiments.metrics.declaring import Step, measured

RING_USERS, RING_RADIUS_M = 5, 8.0  # the widest pair is 15 m apart, within the D2D range
FEW = 7  # the number of sites in the network that growth is measured from
TIMINGS = 5  # a decision is timed this often, and the quickest time counts
LONGEST_STAY = 10  # in a cell with churn, a user's stay is followed for this many intervals
_OVER_TIME = ("planned", "cellular", "underlay", "overlay", "outband", "delivered", "jain", "time")

_OF_ANY_TASK = ("env_reward", "repairs", "time_limited", "objective")  # which need no judge and no clock
_METRICS = (*CORE.metrics, *(metric for metric in COMMON.metrics if metric.name in _OF_ANY_TASK))

Measures = dict[str, Sequence[float]]  # by interval, or in a cell with churn by a user's age


class Trial(NamedTuple):
    agent: str
    parameters: tuple[tuple[str, Any], ...]  # sorted, and only those that differ from the defaults

    @classmethod
    def of(cls, agent: str, **parameters: Any) -> "Trial":
        """Make a trial without parameters at their defaults, so that figures of one cell share its runs."""
        changed = (item for item in parameters.items() if item[1] != Config.model_fields[item[0]].default)
        return cls(agent, tuple(sorted(changed)))

    def parameter(self, name: str) -> Any:
        return dict(self.parameters).get(name, Config.model_fields[name].default)

    @property
    def is_network(self) -> bool:
        """Whether the trial names its number of sites, even as 1. Such trials are timed."""
        return "n_sites" in dict(self.parameters)

    def __str__(self) -> str:
        return ", ".join([self.agent, *(f"{name}={value}" for name, value in self.parameters)])


@dataclass(frozen=True)
class Batch:
    trial: Trial
    seeds: range
    time_limit_s: float | None

    def __call__(self) -> dict[str, list[list[float | None]]]:
        """Play each seed, and return a table for each metric, with a row for each seed."""
        # Every figure has the low floor unless its trial names one, so that its cells differ in nothing else.
        floor = {"satisfaction_floor_bits": self.trial.parameter("satisfaction_floor_bits")}
        env = MPD2DEnv(**floor | dict(self.trial.parameters), allow_unusual=True)
        agent = make_baseline(self.trial.agent, self.time_limit_s)
        runs = []
        for seed in self.seeds:
            steps = list(play(env, agent, seed, rng=generator_for(seed)))
            is_timed = self.trial.is_network and not isinstance(agent, Milp)
            runs.append(measures_of(steps) | (_timed(agent, steps[0].problem, seed) if is_timed else {}))
        return {name: [list(map(_stored, run[name])) for run in runs] for name in runs[0]}


def ring(config: Config, rng: np.random.Generator) -> Floats:
    """Place Figure 6b's users on a circle whose centre is two D2D ranges inside the cell's radius."""
    angles = 2 * np.pi * np.arange(config.n_users) / config.n_users
    centre_m = config.cell_radius_m - 2 * config.d2d_range_m
    positions_m = np.stack([centre_m + RING_RADIUS_M * np.cos(angles), RING_RADIUS_M * np.sin(angles)], 1)
    return np.tile(positions_m, (config.n_intervals + 1, 1, 1))


def measures_of(steps: list[Step]) -> Measures:
    rows, config = [measured(_METRICS, step) for step in steps], steps[0].problem.config
    if config.has_churn:
        return _short_lives(steps) | {"time_limited": [row["time_limited"] for row in rows]}
    if len(steps) == 1:
        (row,) = rows
        row["utility_mbit"] = steps[0].outcome.utilities.sum() / 1e6
        for kind in ("planned", "delivered"):
            row[f"{kind}_mbps_per_j"] = row[f"{kind}_mbps"] / row["energy_j"]
            row[f"{kind}_mbps_per_flow"] = row[f"{kind}_mbps"] / row["flows"]
        return {name: [value] for name, value in row.items()}
    followed = [name for name in rows[0] if name.startswith(_OVER_TIME)]
    measures: Measures = {name: [row[name] for row in rows] for name in followed}
    if config.n_users == RING_USERS:  # flows differ from seed to seed, so users are known by how they start
        mbit = np.array([step.outcome.satisfaction[1:] for step in steps]).T / 1e6
        ranked = mbit[np.argsort(-mbit[:, 0], kind="stable")]
        measures |= {f"satisfaction_{rank}_mbit": series for rank, series in enumerate(ranked, 1)}
    return measures


def _timed(agent: Agent, problem: Problem, seed: int) -> Measures:
    """Return a decision's times, and each as a multiple of that on `FEW` sites with as many users each."""
    config = problem.config
    few = MPD2DEnv(**dict(config.replace(n_sites=FEW, n_users=config.n_users * FEW // config.n_sites)))
    few.reset(seed=seed)
    own, base = times_ms(agent, [problem, few.problem()], seed)
    growths: Measures = {f"{name}_growth": [own[name] / base[name]] for name in own}
    return {f"{name}_ms": [own[name]] for name in own} | growths


def _short_lives(steps: list[Step]) -> Measures:
    """Compute metrics from the utility that users really had, so that neither filter is its own judge."""
    floor_bits = steps[0].problem.config.satisfaction_floor_bits
    living: dict[int, list[tuple[float, float]]] = {}  # by seat, (utility, satisfaction) so far
    ended = []
    for step in steps:
        ages, present = step.problem.snapshot()["age"], step.problem.present
        ended += [living.pop(user) for user in list(living) if not present[user] or ages[user] == 0]
        for user in np.flatnonzero(present)[1:].tolist():
            pair = step.outcome.utilities[user], step.outcome.satisfaction[user]
            living.setdefault(user, []).append(pair)
    lives = [np.maximum(life, floor_bits) for life in (*ended, *living.values())]
    errors, indices = [], []
    for age in range(1, LONGEST_STAY + 1):
        misses = [abs(math.log(life[age - 1, 1] / life[age, 0])) for life in lives if len(life) > age]
        errors.append(float(np.mean(misses)) if misses else math.nan)
        means = np.array([life[:, 0].mean() for life in lives[: len(ended)] if len(life) <= age])
        indices.append(means.sum() ** 2 / len(means) / (means**2).sum() if len(means) > 1 else math.nan)
    return {"forecast_error": errors, "jain_of_stays": indices}


def _stored(value: float) -> float | None:
    """Round to seven digits, which is far finer than any interval over seeds, and keeps 1,000 runs small."""
    return None if math.isnan(value) else float(f"{value:.7g}")


def generator_for(seed: int) -> np.random.Generator:
    """Return the generator of the paper's agents, whose draws the reproduction's figures rest on."""
    return np.random.default_rng([seed, 1])


def times_ms(agent: Agent, problems: list[Problem], seed: int) -> list[dict[str, float]]:
    """Return the CPU times of a decision on each problem. They take turns, as a machine's speed wanders."""
    if isinstance(agent, DistributedDemm):
        turns = [[agent.rounds(each, generator_for(seed)) for each in problems] for _ in range(TIMINGS)]
        return [_parts_ms(repeats) for repeats in zip(*turns, strict=True)]
    seconds = np.min([[_seconds(agent, each, seed) for each in problems] for _ in range(TIMINGS)], axis=0)
    return [{"decision": 1e3 * each} for each in seconds]


def _seconds(agent: Agent, problem: Problem, seed: int) -> float:
    rng, started = generator_for(seed), time.thread_time()
    agent(problem, rng)
    return time.thread_time() - started


def _parts_ms(repeats: tuple[Rounds, ...]) -> dict[str, float]:
    """Return the times of distributed DEMM's parts, in which each site counts with its least time.

    Otherwise the slowest of many sites would only be the unluckiest.
    """
    rounds = replace(repeats[0], site_seconds=np.min([each.site_seconds for each in repeats], axis=0))
    seconds = {
        "decision": rounds.site_seconds.sum() + min(each.controller_seconds for each in repeats),
        "all_sites": rounds.site_seconds.sum(),
        "critical_path": rounds.critical_path_seconds,
        "slowest_site": rounds.site_seconds.max(),
    }
    return {name: 1e3 * value for name, value in seconds.items()}
