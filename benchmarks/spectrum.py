"""This measures the steps and the solvers of sub-channels and power."""

import itertools
import time
from collections.abc import Iterator
from statistics import mean, median

import gymnasium as gym
import numpy as np

from benchmarks import peers
from benchmarks.first_run import seconds_of
from benchmarks.ratios import Ratio
from benchmarks.stepping import CELLS, FIRST_STEP, REPEATS, SECONDS, peer_rate, single_stepper
from mpd2d_baselines import decide
from mpd2d_baselines.spectrum import Exact, Search
from mpd2d_env.spectrum import SpectrumProblem

DEFAULT, DENSE = "MPD2D-Spectrum-v0", "MPD2D-Spectrum-Dense-v0"
LIKE_GYM_D2D = {"n_uplinks": 25, "n_pairs": 25, "n_subchannels": 25, "fading": "none"}
LIMIT_S = 10.0


def steps() -> Iterator[Ratio]:
    single = single_stepper(DEFAULT, **LIKE_GYM_D2D)
    envs = gym.make_vec(DEFAULT, CELLS, autoreset_mode="SameStep")
    envs.reset(seed=0)
    envs.action_space.seed(0)
    actions = itertools.cycle([envs.action_space.sample() for _ in range(100)])
    rng = np.random.default_rng(0)
    numbers = np.empty((CELLS, 5, 13, 16, 2))  # sub-channels, receivers, senders
    calls = (single, lambda: envs.step(next(actions)), lambda: rng.standard_normal(out=numbers))
    rounds = [
        (peer_rate("gym-d2d"), *(peers.calls_per_second(call, SECONDS) for call in calls))
        for _ in range(REPEATS)
    ]
    theirs, ours, vector, draws = map(median, zip(*rounds, strict=True))
    yield Ratio(
        "one environment ÷ gym-d2d, at its size and without fading",
        ours / theirs,
        f"{ours:,.0f} and {theirs:,.0f} steps/s",
    )
    what = f"time of a step of {CELLS} networks ÷ that of drawing its fading numbers"
    yield Ratio(what, draws / vector, f"{1e3 / vector:.2f} and {1e3 / draws:.2f} ms")
    programs = FIRST_STEP.replace("MPD2D-v0", DEFAULT), "import gymnasium, numba"
    first, bare = (median(seconds_of(["-c", program]) for _ in range(REPEATS)) for program in programs)
    what = "import, make and first step with an empty cache ÷ `import gymnasium, numba`"
    yield Ratio(what, first / bare, f"{first:.2f} and {bare:.2f} s")


def _states(env_id: str, episodes: int, every: int) -> Iterator[SpectrumProblem]:
    """Yield some of the problems that `search` meets."""
    env, rng = gym.make(env_id).unwrapped, np.random.default_rng(0)
    for seed in range(episodes):
        env.reset(seed=seed)
        for step in range(env.config.n_steps):
            problem = env.problem()
            if (step + seed) % every == 0:
                yield problem
            env.step(problem.action_for(Search()(problem, rng)))


def solvers() -> Iterator[Ratio]:
    rng, rows = np.random.default_rng(0), []
    for problem in _states(DEFAULT, 40, 10):
        row = []
        for agent in (Exact(time_limit_s=LIMIT_S), Search()):
            started, decision = time.process_time(), decide(agent, problem, rng)
            row += [time.process_time() - started, problem.objective(decision.allocation), decision.status]
        rows.append(row)
    exact_s, optima, statuses, search_s, found, _ = zip(
        *rows[1:], strict=True
    )  # The first loads the kernels.
    proved, shares = statuses.count("optimal"), np.divide(found, optima)
    basis = f"{proved} of {len(statuses)}, the slowest in {max(exact_s):.2f} s"
    yield Ratio("share of the steps that `exact` proves", proved / len(statuses), basis)
    yield Ratio(
        "z, `search` ÷ `exact`",
        shares.mean(),
        f"a mean of {shares.mean():.2%}, and at least {shares.min():.1%}",
    )
    basis = f"medians of {1e3 * median(exact_s):.1f} and {1e3 * median(search_s):.1f} ms"
    yield Ratio("time, `exact` ÷ `search`", median(exact_s) / median(search_s), basis)
    decisions = [(each, decide(Exact(time_limit_s=LIMIT_S), each, rng)) for each in _states(DENSE, 3, 50)]
    gaps = [decision.bound / problem.objective(decision.allocation) for problem, decision in decisions]
    basis = f"from {min(gaps):.2f} to {max(gaps):.2f} on {len(gaps)} steps"
    yield Ratio(f"on Dense, the bound of `exact` after {LIMIT_S:g} s ÷ its z", mean(gaps), basis)
