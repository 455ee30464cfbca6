"""Measures the standard problems: the networks against their yardsticks, and the vector of cars."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from statistics import median
from typing import Any

import gymnasium as gym
import numpy as np
import torch

from benchmarks.ratios import Ratio
from mpd2d_agents import load_trained
from mpd2d_baselines.spectrum import Wmmse
from mpd2d_baselines.spectrum.scheduling import fractional_powers
from mpd2d_env.spectrum import Networks, sample
from mpd2d_experiments import evaluate

ROUNDS = 5


def _in_turns(*works: Callable[[], object]) -> list[float]:
    """Return each work's median seconds, over rounds in which they take turns."""

    def seconds(work: Callable[[], object]) -> float:
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    return list(map(median, zip(*([seconds(work) for work in works] for _ in range(ROUNDS)), strict=True)))


def _yardstick(batch: Networks) -> None:
    """Run 100 iterations on a whole batch. They are the same in FPLinQ and in WMMSE."""
    gains = batch.gains[:, 0] * (batch.radio.top_w / batch.noise_w)
    cross = gains * (1 - np.eye(gains.shape[-1]))
    fractional_powers(gains.diagonal(axis1=1, axis2=2).copy(), cross, batch.weights, np.zeros(0), 100)


def _episodes(env: Any, count: int) -> Callable[[], None]:
    actions = [env.action_space.sample() for _ in range(100)]

    def play() -> None:
        for _ in range(count):
            env.reset()
            for action in actions:
                env.step(action)

    return play


def networks_and_cars() -> Iterator[Ratio]:
    torch.set_num_threads(1)
    for name, env_id in (("gnn-scheduling", "MPD2D-Scheduling-v0"), ("gnn-power", "MPD2D-Power-v0")):
        agent: Any = load_trained(name)
        batch = sample(env_id, 1000, seed=0)
        ours, theirs = _in_turns(partial(agent.powers_w, batch), partial(_yardstick, batch))
        yield Ratio(
            f"time, `{name}` ÷ its batched yardstick",
            ours / theirs,
            f"{1e3 * ours:.0f} and {1e3 * theirs:.0f} ms",
        )

    problems, rng = list(sample("MPD2D-Spectrum-v0", 40, seed=0)), np.random.default_rng(0)
    agents = load_trained("gnn-spectrum"), Wmmse()
    ours, theirs = _in_turns(
        *(partial(lambda own: [own(each, rng) for each in problems], own) for own in agents)
    )
    yield Ratio("time, `gnn-spectrum` ÷ `wmmse`", ours / theirs, f"{25 * ours:.1f} and {25 * theirs:.1f} ms")

    one, many = _in_turns(
        _episodes(gym.make("MPD2D-V2X-v0"), 16), _episodes(gym.make_vec("MPD2D-V2X-v0", 256), 1)
    )
    yield Ratio(
        "vector of 256 cells of cars ÷ one",
        16 * one / many,
        f"{25_600 / many:,.0f} and {1600 / one:,.0f} steps/s",
    )

    tasks = "MPD2D-v0", lambda: gym.Wrapper(gym.make("MPD2D-v0"))
    plain, wrapped = _in_turns(
        *(partial(evaluate, "demm,cellular", own, optimum_every=0, jobs=0) for own in tasks)
    )
    yield Ratio(
        "time of `evaluate`, through an empty wrapper ÷ without",
        wrapped / plain,
        f"{wrapped:.2f} and {plain:.2f} s",
    )
