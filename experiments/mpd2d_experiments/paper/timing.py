"""This module measures how long an agent takes to decide a network of several sites."""

import time
from dataclasses import replace

import numpy as np

from mpd2d_baselines import Agent, DistributedDemm, Rounds
from mpd2d_env import Problem

FEW = 7  # the number of sites in the network that growth is measured from
TIMINGS = 5  # a decision is timed this often, and the quickest time counts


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
