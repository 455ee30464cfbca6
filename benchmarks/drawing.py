"""This times a frame of `render()` after the first against the same picture drawn from scratch."""

import functools
import time
from collections.abc import Callable, Iterator
from statistics import median

import gymnasium as gym
import numpy as np

from benchmarks.ratios import Ratio
from mpd2d_baselines import Greedy
from mpd2d_env import Problem
from mpd2d_env.drawing import draw_decision, picture_of
from mpd2d_env.problem import Links


def _from_scratch(problem: Problem, links: Links) -> object:
    return picture_of(draw_decision(problem, links, f"Interval {problem.interval + 1}"))


def _milliseconds(draw: Callable[[], object]) -> float:
    started = time.process_time()
    draw()
    return 1000 * (time.process_time() - started)


def against_from_scratch() -> Iterator[Ratio]:
    env = gym.make("MPD2D-Dense-v0", render_mode="rgb_array").unwrapped
    env.reset(seed=0)
    env.render()
    rng, rounds = np.random.default_rng(0), []
    for _ in range(env.config.n_intervals):
        problem = env.problem()
        env.step(env.action_for(Greedy()(problem, rng).allocation))
        from_scratch = functools.partial(_from_scratch, problem, env.links)
        rounds.append((_milliseconds(from_scratch), _milliseconds(env.render)))
    slow, quick = map(median, zip(*rounds, strict=True))
    basis = f"medians of {slow:.0f} and {quick:.0f} ms"
    yield Ratio("time of a frame of 150 users, from scratch ÷ `render()`", slow / quick, basis)
