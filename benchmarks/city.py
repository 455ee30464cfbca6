"""This measures what the users' contributions add to a step, and how long the city's best agents take."""

import itertools
import time
from collections.abc import Callable, Iterator
from statistics import median
from typing import Any

import gymnasium as gym
import numpy as np

from benchmarks.ratios import Ratio
from benchmarks.traffic import planner_against, timed_action
from mpd2d_agents import load_trained
from mpd2d_env import MPD2DEnv
from mpd2d_env.parallel import parallel_env
from mpd2d_env.tasks import parameters_of
from mpd2d_experiments.studies.mode_selection import warm_up

CITY = "MPD2D-City-v0"
TEN_TIMES = {"n_users": 1200, "n_sites": 30}
SAME_SITES = {"n_users": 1200, "cell_radius_m": 100 * 10**0.5}
ROUNDS, STEPS = 5, 8


def _stepper(env_id: str = CITY, **parameters: Any) -> Callable[[], None]:
    """Return a function that steps the PettingZoo environment with random actions that its masks allow."""
    length = {"n_intervals" if env_id == CITY else "n_steps": ROUNDS * STEPS + 1}
    env, actions = parallel_env(env_id, **length, **parameters), []
    _, infos = env.reset(seed=0)
    for seed, agent in enumerate(env.agents):
        env.action_space(agent).seed(seed)
    while env.agents:  # The actions are drawn beforehand, so that drawing them is not timed.
        actions.append(
            {agent: env.action_space(agent).sample(infos[agent].get("action_mask")) for agent in infos}
        )
        infos = env.step(actions[-1])[4]
    env.reset(seed=0)
    again = itertools.cycle(actions)

    def step() -> None:
        env.step(next(again))

    return step


def _time_ms(step: Callable[[], object]) -> float:
    started = time.perf_counter()
    for _ in range(STEPS):
        step()
    return 1e3 * (time.perf_counter() - started) / STEPS


def contributions_and_decisions() -> Iterator[Ratio]:
    cells: list[dict[str, Any]] = [{}, TEN_TIMES, SAME_SITES]
    steppers = [_stepper(), *(_stepper(contributions=True, **cell) for cell in cells)]
    rounds = [list(map(_time_ms, steppers)) for _ in range(ROUNDS)]
    plain, usual, more_sites, same_sites = map(median, zip(*rounds, strict=True))
    yield Ratio(
        "PettingZoo step, with contributions ÷ without", usual / plain, f"{usual:.2f} and {plain:.2f} ms"
    )
    for name, large in (("30 sites", more_sites), ("the same 3 sites", same_sites)):
        basis = f"{large:.1f} and {usual:.2f} ms"
        yield Ratio(f"step with contributions, 1,200 users on {name} ÷ 120", large / usual, basis)
    yield from map(_roles_over_plain, (CITY, "MPD2D-Spectrum-v0"))
    yield planner_against("gnn-city", CITY, episodes=2)
    yield _ten_times_the_city()


def _roles_over_plain(env_id: str) -> Ratio:
    (env := gym.make(env_id)).reset(seed=0)
    env.action_space.seed(0)
    actions = itertools.cycle([env.action_space.sample() for _ in range(STEPS)])
    steppers = _stepper(env_id, roles=True, contributions=True), lambda: env.step(next(actions))
    users, plain = map(median, zip(*[list(map(_time_ms, steppers)) for _ in range(ROUNDS)], strict=True))
    name = f"{env_id}: PettingZoo step with roles and contributions ÷ Gymnasium step"
    return Ratio(name, users / plain, f"{users:.2f} and {plain:.2f} ms")


def _ten_times_the_city() -> Ratio:
    """Time `gnn-city` in two cities, which take turns, each on the states that its own decisions lead to."""
    agent, rng = load_trained("gnn-city"), np.random.default_rng(0)
    envs = [MPD2DEnv(**parameters_of(CITY) | size) for size in ({}, TEN_TIMES)]
    seconds: list[list[float]] = [[], []]
    for env in envs:
        warm_up(agent, env.config)
        env.reset(seed=0)
    for _ in range(2 * STEPS):
        for env, own in zip(envs, seconds, strict=True):
            env.step(timed_action(agent, env, rng, own))
    usual, large = (1e3 * median(own) for own in seconds)
    basis = f"medians of {large:.0f} and {usual:.1f} ms"
    return Ratio("time of `gnn-city`, 1,200 users on 30 sites ÷ 120", large / usual, basis)
