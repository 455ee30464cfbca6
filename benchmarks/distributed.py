"""This compares distributed DEMM with DEMM, and its slowest site in a large network with a small one's."""

from collections.abc import Iterator
from statistics import mean

import numpy as np

from benchmarks.ratios import Ratio
from mpd2d_baselines import Demm, DistributedDemm
from mpd2d_env import MPD2DEnv, Problem
from mpd2d_env.tasks import parameters_of
from mpd2d_experiments.evaluation.episode import play
from mpd2d_experiments.paper.trials import times_ms

NETWORK = parameters_of("MPD2D-Sites-v0")
EPISODES, TIMED_EPISODES, TIMED_EVERY = 20, 4, 4


def _states(n_sites: int, seed: int) -> list[Problem]:
    env = MPD2DEnv(**NETWORK | {"n_sites": n_sites, "n_users": 40 * n_sites})
    return [step.problem for step in play(env, DistributedDemm(), seed)][::TIMED_EVERY]


def against_demm() -> Iterator[Ratio]:
    env, rng = MPD2DEnv(**NETWORK), np.random.default_rng(0)
    shares = [
        step.outcome.objective / step.problem.objective(Demm()(step.problem, rng).allocation)
        for seed in range(EPISODES)
        for step in play(env, DistributedDemm(), seed)
    ]
    yield Ratio("z, `demm-distributed` ÷ `demm`", mean(shares), f"the mean of {len(shares)} states")

    rounds = [
        [times["slowest_site"] for times in times_ms(DistributedDemm(), list(pair), seed)]
        for seed in range(TIMED_EPISODES)
        for pair in zip(_states(61, seed), _states(7, seed), strict=True)
    ]
    large, small = map(mean, zip(*rounds, strict=True))
    basis = f"{large:.2f} and {small:.2f} ms"
    yield Ratio("slowest site of `demm-distributed`, 61 sites ÷ 7", large / small, basis)
