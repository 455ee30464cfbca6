"""Distributed DEMM against DEMM, and its slowest site in a large network against a small one."""

from collections.abc import Iterator
from statistics import mean

import numpy as np

from benchmarks.figures import Figure
from mpd2d_baselines import Demm, DistributedDemm
from mpd2d_env import MPD2DEnv
from mpd2d_env.registry import parameters_of
from mpd2d_experiments.evaluation.episode import play
from mpd2d_experiments.paper.trials import quickest_rounds

NETWORK = parameters_of("MPD2D-Sites-v0")
EPISODES, TIMED_EPISODES, TIMED_EVERY = 20, 4, 4


def _slowest_site_ms(n_sites: int, seed: int) -> float:
    """The mean over some intervals of an episode."""
    env, agent = MPD2DEnv(**NETWORK | {"n_sites": n_sites, "n_users": 40 * n_sites}), DistributedDemm()
    timed = (step.problem for step in play(env, agent, seed) if step.problem.interval % TIMED_EVERY == 0)
    return 1e3 * mean(quickest_rounds(agent, problem, seed).site_seconds.max() for problem in timed)


def against_demm() -> Iterator[Figure]:
    env, rng = MPD2DEnv(**NETWORK), np.random.default_rng(0)
    shares = [
        step.outcome.objective / step.problem.objective(Demm()(step.problem, rng).allocation)
        for seed in range(EPISODES)
        for step in play(env, DistributedDemm(), seed)
    ]
    yield Figure(
        "z, `demm-distributed` ÷ `demm`", mean(shares), 0.98, True, f"the mean of {len(shares)} states"
    )

    rounds = [[_slowest_site_ms(n_sites, seed) for n_sites in (61, 7)] for seed in range(TIMED_EPISODES)]
    large, small = map(mean, zip(*rounds, strict=True))
    basis = f"{large:.2f} and {small:.2f} ms"
    yield Figure("slowest site of `demm-distributed`, 61 sites ÷ 7", large / small, 2, False, basis)
