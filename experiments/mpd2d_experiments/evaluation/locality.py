"""An agent is ranked as local only if its answer for each pair ignores the other pairs' observations.

To find out, it decides one episode several times. Each time, a few pairs are given what others observe in
another episode, and the answers for all the other pairs must stay the same.
"""

import random
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from mpd2d_baselines import Agent, decide
from mpd2d_env.arrays import Floats
from mpd2d_env.seeds import FIRST_VALIDATION_SEED
from mpd2d_experiments.inputs.agents import seed_globally, seeded_agent

MOST_STEPS, MOST_TRIALS = 100, 16


def is_local(load: Callable[[], Agent], env: Any) -> bool:
    """Return whether the agent that `load` gives passes the test in this unwrapped environment."""
    own, other = (list(_episode(load, env, FIRST_VALIDATION_SEED + seed)) for seed in range(2))
    usual, n_pairs = list(_answers(load, own)), own[0].n_pairs
    for changed in np.array_split(np.arange(n_pairs), min(n_pairs, MOST_TRIALS)):
        mixed = [one.with_rows_of(two, changed) for one, two in zip(own, other, strict=True)]
        for (before, drawn_before), (after, drawn) in zip(usual, _answers(load, mixed), strict=True):
            is_same = np.isclose(before, after, 1e-4, 0)
            sides = is_same[: changed[0]].all(), is_same[changed[-1] + 1 :].all()
            if drawn != drawn_before:
                # The changed pairs drew more or less. That shifts the draws of those that are decided later.
                if not any(sides):
                    return False
                break
            if not all(sides):
                return False
    return True


def _episode(load: Callable[[], Agent], env: Any, seed: int) -> Iterator[Any]:
    """Yield the local problems of an episode that the agent plays."""
    env.reset(seed=seed)
    agent, rng = seeded_agent(load, seed), np.random.default_rng(0)
    for _ in range(min(env.config.n_intervals, MOST_STEPS)):
        yield (problem := env.problem().local())
        env.step(problem.action_for(decide(agent, problem, rng).allocation))


def _answers(load: Callable[[], Agent], problems: Sequence[Any]) -> Iterator[tuple[Floats, list[Any]]]:
    """Yield a fresh agent's answers, each with the next numbers of the generators that it may have used."""
    agent, torch = seeded_agent(load, 0), sys.modules.get("torch")
    for step, problem in enumerate(problems):
        seed_globally(step)
        allocation = decide(agent, problem, rng := np.random.default_rng(step)).allocation
        following = [rng.random(), rng.integers(2**31), random.random(), np.random.rand()]  # noqa: NPY002
        yield allocation, following + ([torch.rand(1).item()] if torch else [])
