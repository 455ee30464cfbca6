"""This compares a cell of 1,500 users with one of 150, at the same density."""

import time
import tracemalloc
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from benchmarks.ratios import Ratio
from benchmarks.stepping import step_times_us
from mpd2d_baselines import Greedy, Search

SIZES: list[dict[str, Any]] = [{"n_users": 1500, "cell_radius_m": 175 * 10**0.5}, {"n_users": 150}]


def peak_megabytes(parameters: dict[str, Any]) -> float:
    """Return the peak memory of making an environment and playing an episode.

    Python traces NumPy's and Numba's arrays too.
    """
    tracemalloc.start()
    env = gym.make("MPD2D-v0", **parameters)
    env.reset(seed=0)
    while not env.step(env.action_space.sample())[3]:
        pass
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def ten_times_the_users() -> Iterator[Ratio]:
    large, small = step_times_us(SIZES)
    yield Ratio("step time, 1,500 users ÷ 150", large / small, f"{large:.0f} and {small:.0f} µs")
    large, small = map(peak_megabytes, SIZES)
    yield Ratio("memory, 1,500 users ÷ 150", large / small, f"{large:.1f} and {small:.2f} MB")

    env, rng, seconds = gym.make("MPD2D-v0", **SIZES[0]).unwrapped, np.random.default_rng(0), []
    env.reset(seed=0)
    Search(moves=0)(env.problem(), rng)  # loads the kernels
    for interval in range(env.config.n_intervals):
        timed, started = interval % 13 == 0, time.perf_counter()
        decision = (Search() if timed else Greedy())(env.problem(), rng)
        seconds += [time.perf_counter() - started] * timed
        env.step(env.action_for(decision.allocation))
    basis = f"the slowest of {len(seconds)} decisions took {max(seconds):.2f} s"
    yield Ratio("time of `search` at 1,500 users ÷ the interval", max(seconds) / env.config.interval_s, basis)
