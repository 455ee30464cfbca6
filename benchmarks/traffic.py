"""This measures what traffic adds to a step, and how long its two best agents take to decide."""

import time
from collections.abc import Iterator
from statistics import median
from typing import Any

import numpy as np

from benchmarks.ratios import Ratio
from benchmarks.stepping import step_times_us
from mpd2d_agents import load_trained
from mpd2d_baselines import Lookahead, decide
from mpd2d_env import MPD2DEnv
from mpd2d_env.tasks import parameters_of
from mpd2d_experiments.studies.mode_selection import warm_up

TRAFFIC = parameters_of("MPD2D-Traffic-v0")
TEN_TIMES = {"n_users": 800, "cell_radius_m": 175 * 10**0.5}
# With loads and files a tenth as large, the one site copes as before, and so most flows finish.
LIGHTER = {"downlink_load_bps": 9e4, "uplink_load_bps": 1.6e5, "file_bits": 4e5}
CELLS: list[dict[str, Any]] = [{"n_users": 80}, TRAFFIC, TRAFFIC | TEN_TIMES, TRAFFIC | TEN_TIMES | LIGHTER]


def steps_and_decisions() -> Iterator[Ratio]:
    plain, usual, *large = step_times_us(CELLS)
    yield Ratio("step time, with traffic ÷ without", usual / plain, f"{usual:.0f} and {plain:.0f} µs")
    basis = f"{large[0]:.0f} µs, or {large[1]:.0f} under a lighter load, and {usual:.0f}"
    yield Ratio("step time with traffic, 800 users ÷ 80", max(large) / usual, basis)
    yield planner_against("gnn-traffic", "MPD2D-Traffic-v0", episodes=4)


def timed_action(agent: Any, env: MPD2DEnv, rng: np.random.Generator, seconds: list[float]) -> np.ndarray:
    """Return the agent's action in the coming interval, and add the time of its decision to `seconds`."""
    problem, started = env.problem(), time.perf_counter()
    decision = decide(agent, problem, rng)
    seconds.append(time.perf_counter() - started)
    return problem.action_for(decision.allocation)


def planner_against(name: str, env_id: str, episodes: int) -> Ratio:
    """Time `lookahead` and a shipped agent, which take turns on the latter's states."""
    env, agents = MPD2DEnv(**parameters_of(env_id)), (Lookahead(), load_trained(name))
    rng = np.random.default_rng(0)
    seconds: list[list[float]] = [[], []]
    for agent in agents:
        warm_up(agent, env.config)
    for seed in range(episodes):
        env.reset(seed=seed)
        for _ in range(env.config.n_intervals):
            for agent, own in zip(agents, seconds, strict=True):
                action = timed_action(agent, env, rng, own)
            env.step(action)
    planner, network = (1e3 * median(own) for own in seconds)
    basis = f"medians of {planner:.1f} and {network:.1f} ms"
    return Ratio(f"time, `lookahead` ÷ `{name}`", planner / network, basis)
