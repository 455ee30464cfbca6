"""The solvers against the plain form of the MILP, on states from whole episodes."""

from collections.abc import Iterator
from functools import partial

import gymnasium as gym
import numpy as np
import pandas as pd
from rich.console import Console
from rich.progress import track

from benchmarks.figures import Figure
from benchmarks.plain_milp import solve_plain
from mpd2d_baselines import Agent, Demm, Dimm, Milp, Search, cpu_seconds, decide
from mpd2d_env import Problem
from mpd2d_experiments.inputs.agents import warm_up

LIMIT_S = 30.0
CROWD_MOVES = 60_000  # a budget that fits into 0.1 s on every state


def _states(env_id: str, episodes: int, stride: int) -> list[Problem]:
    """Every `stride`-th interval of episodes that `search` plays, each episode starting one later."""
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
    """A row per state; columns by z, CPU seconds or proved, and then by agent."""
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
    return pd.DataFrame(rows, columns=pd.MultiIndex.from_tuples(rows[0]))


def _plain(problem: Problem, rng: np.random.Generator, time_limit_s: float = LIMIT_S) -> object:
    return solve_plain(problem, time_limit_s)


def dense() -> Iterator[Figure]:
    states = _states("MPD2D-Dense-v0", episodes=4, stride=4)
    quick = _race(
        {"milp": Milp(time_limit_s=LIMIT_S), "search": Search(), "demm": Demm(), "dimm": Dimm()}, states
    )
    shares = (quick["z", "search"] / quick["z", "milp"])[quick["proved", "milp"]]
    basis = f"the {len(shares)} of {len(states)} states that `milp` proved within {LIMIT_S:g} s"
    yield Figure("`search` ÷ the proved optimum, mean", shares.mean(), 0.99, True, basis)
    yield Figure("`search` ÷ the proved optimum, worst", shares.min(), 0.96, True, "the same")

    slow = _race({"plain": _plain, "highs": Milp(time_limit_s=LIMIT_S, solver="highs")}, states[::2])
    table = quick[::2].reset_index(drop=True).join(slow)
    seconds, proved = table["seconds"], table["proved", "plain"]
    for name, label, target in (
        ("milp", "`milp`", 3),
        ("highs", "`milp:solver=highs`", 1),
        ("search", "`search`", 100),
        ("dimm", "`dimm`", 1000),
        ("demm", "`demm`", 1000),
    ):
        basis = f"medians of {seconds['plain'].median():.3g} and {seconds[name].median():.3g} s"
        yield Figure(
            f"time, plain form ÷ {label}", (seconds["plain"] / seconds[name]).median(), target, True, basis
        )
    ratio = (quick["seconds", "dimm"] / quick["seconds", "demm"]).median()
    yield Figure("time, `dimm` ÷ `demm`", ratio, 1, True, f"{len(states)} states")
    gap = max(
        (table["z", name] / table["z", "milp"] - 1)[table["proved", name] & table["proved", "milp"]]
        .abs()
        .max()
        for name in slow["z"]
    )
    basis = f"the plain form proved {proved.sum()} of {len(proved)} within {LIMIT_S:g} s"
    yield Figure("largest relative gap between proved optima", gap, 1e-6, False, basis)


def crowd() -> Iterator[Figure]:
    rivals = {
        "the plain form": partial(_plain, time_limit_s=2),
        "`milp`": Milp(time_limit_s=2, warm_start=False),
    }
    table = _race(
        {"search": Search(moves=CROWD_MOVES), **rivals}, _states("MPD2D-Crowd-v0", episodes=2, stride=8)
    )
    z, seconds = table["z"].mean(), table["seconds", "search"]
    for name in rivals:
        what = f"Crowd: mean z, `search` ÷ {name} given 2 s and no warm start"
        yield Figure(
            what, z["search"] / z[name], 1, True, f"{z['search']:.0f} and {z[name]:.0f}, {len(table)} states"
        )
    basis = f"{seconds.mean():.3f} s on average"
    yield Figure("Crowd: the slowest `search` ÷ 0.1 s", seconds.max() / 0.1, 1, False, basis)
