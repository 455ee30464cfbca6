"""Compares the solvers with each other and with the plain MILP, on states from whole episodes."""

from collections.abc import Iterator
from functools import partial

import gymnasium as gym
import numpy as np
import pandas as pd
from rich.console import Console
from rich.progress import track

from benchmarks.plain_milp import solve_plain
from benchmarks.ratios import Ratio
from mpd2d_baselines import Agent, CpSat, Demm, Dimm, Milp, Search, cpu_seconds, decide
from mpd2d_env import Problem
from mpd2d_experiments.studies.mode_selection import warm_up

LIMIT_S, CROWD_LIMIT_S = 30.0, 60.0
CROWD_MOVES = 60_000  # a budget that fits into 0.1 s on every state
PLAIN = "the plain form"


def _states(env_id: str, episodes: int, stride: int) -> list[Problem]:
    """Return every `stride`-th problem of episodes that `search` plays, each episode starting one later."""
    env, states = gym.make(env_id).unwrapped, []
    for seed in range(episodes):
        env.reset(seed=seed)
        rng = np.random.default_rng(seed)
        for interval in range(env.config.n_intervals):
            if interval % stride == seed % stride:
                states.append(env.problem())
            env.step(env.action_for(Search()(env.problem(), rng).allocation))
    return states


def _race(agents: dict[str, Agent], states: list[Problem]) -> pd.DataFrame:
    """Let every agent decide every state, and return a row per state.

    The columns are by `z`, CPU `seconds`, `proved` or `bound`, and then by agent.
    """
    for agent in agents.values():
        warm_up(agent, states[0].config)
    rows = []
    for problem in track(states, ", ".join(agents), console=Console(stderr=True), transient=True):
        rows.append({})
        for name, agent in agents.items():
            started = cpu_seconds()
            decision = decide(agent, problem, np.random.default_rng(0))
            rows[-1]["seconds", name] = cpu_seconds() - started
            rows[-1]["z", name] = problem.objective(decision.allocation)
            rows[-1]["proved", name] = decision.status == "optimal"
            rows[-1]["bound", name] = np.inf if decision.bound is None else decision.bound
    return pd.DataFrame(rows, columns=pd.MultiIndex.from_tuples(rows[0]))


def _plain(problem: Problem, rng: np.random.Generator, time_limit_s: float = LIMIT_S) -> object:
    return solve_plain(problem, time_limit_s)


def _warm_up_strong_cuts() -> None:
    """Solve a hard state, because no other loads the kernels of the strong cuts."""
    env = gym.make("MPD2D-Crowd-v0", cell_radius_m=110).unwrapped
    env.reset(seed=0)
    warm_up(CpSat())
    CpSat(time_limit_s=10)(env.problem(), np.random.default_rng(0))


def _time_ratio(table: pd.DataFrame, slow: str, quick: str) -> Ratio:
    seconds = table["seconds"]
    basis = f"medians of {seconds[slow].median():.3g} and {seconds[quick].median():.3g} s"
    return Ratio(f"time, {slow} ÷ {quick}", (seconds[slow] / seconds[quick]).median(), basis)


def _share_proved(table: pd.DataFrame, name: str) -> Ratio:
    proved = table["proved", name]
    slowest = f", the slowest in {table['seconds', name][proved].max():.3g} s" if proved.any() else ""
    basis = f"{proved.sum()} of {len(proved)}{slowest}"
    return Ratio(f"share of the states that {name} proves in {LIMIT_S:g} s", proved.mean(), basis)


def _largest_gap(tables: list[pd.DataFrame]) -> Ratio:
    """Return the largest relative gap between the optima of any two solvers that proved the same state."""
    optima = pd.concat(table["z"].where(table["proved"]) for table in tables)
    optima = optima[optima.count(axis=1) > 1]
    gap = (optima.max(axis=1) / optima.min(axis=1) - 1).max()
    return Ratio("largest relative gap between proved optima", gap, f"{len(optima)} states")


def dense() -> Iterator[Ratio]:
    states = _states("MPD2D-Dense-v0", episodes=4, stride=4)
    _warm_up_strong_cuts()
    exact = {"`cpsat`": CpSat(time_limit_s=LIMIT_S), "`milp`": Milp(time_limit_s=LIMIT_S)}
    quick = {"`search`": Search(), "`dimm`": Dimm(), "`demm`": Demm()}
    every = _race(exact | quick, states)
    yield from (_share_proved(every, name) for name in exact)
    yield _time_ratio(every, "`milp`", "`cpsat`")
    yield _time_ratio(every, "`dimm`", "`demm`")

    slow = {PLAIN: _plain, "`milp:solver=highs`": Milp(time_limit_s=LIMIT_S, solver="highs")}
    half = every[::2].reset_index(drop=True).join(_race(slow, states[::2]))
    yield _share_proved(half, PLAIN)
    yield from (_time_ratio(half, PLAIN, name) for name in (*exact, "`milp:solver=highs`", *quick))
    yield _largest_gap([half, every[1::2]])


def crowd() -> Iterator[Ratio]:
    rivals = {PLAIN: partial(_plain, time_limit_s=2), "`milp`": Milp(time_limit_s=2, warm_start=False)}
    states = _states("MPD2D-Crowd-v0", episodes=2, stride=8)
    table = _race({"search": Search(moves=CROWD_MOVES), **rivals}, states)
    z, slowest = table["z"].mean(), table["seconds", "search"].max()
    for name in rivals:
        basis = f"{z['search']:.0f} and {z[name]:.0f}; `search` took at most {slowest:.2g} s"
        yield Ratio(f"mean z, `search` ÷ {name} given 2 s and no warm start", z["search"] / z[name], basis)

    _warm_up_strong_cuts()
    table = _race({"cpsat": CpSat(time_limit_s=CROWD_LIMIT_S)}, states)
    gaps = table["bound", "cpsat"] / table["z", "cpsat"] - 1
    what = f"largest relative gap from the z of `cpsat` to its bound after {CROWD_LIMIT_S:g} s"
    basis = f"a mean of {gaps.mean():.3f}; {table['proved', 'cpsat'].sum()} of {len(table)} states proved"
    yield Ratio(what, gaps.max(), basis)
