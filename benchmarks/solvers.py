"""The solvers against each other and the plain form of the MILP, on states from whole episodes."""

from collections.abc import Iterator
from functools import partial

import gymnasium as gym
import numpy as np
import pandas as pd
from rich.console import Console
from rich.progress import track

from benchmarks.figures import Figure
from benchmarks.plain_milp import solve_plain
from mpd2d_baselines import Agent, CpSat, Demm, Dimm, Milp, Search, cpu_seconds, decide
from mpd2d_env import Problem
from mpd2d_experiments.inputs.agents import warm_up

LIMIT_S = 30.0
CROWD_MOVES = 60_000  # a budget that fits into 0.1 s on every state
PROOF_S, CROWD_LIMIT_S = 20.0, 60.0  # for `cpsat`: to prove any Dense state, and to bound a Crowd state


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
    """A row per state; columns by z, CPU seconds, proved or bound, and then by agent."""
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
    """Only a hard state loads their kernels."""
    env = gym.make("MPD2D-Crowd-v0", cell_radius_m=110).unwrapped
    env.reset(seed=0)
    warm_up(CpSat())
    CpSat(time_limit_s=10)(env.problem(), np.random.default_rng(0))


def _cpsat_against_milp(table: pd.DataFrame) -> Iterator[Figure]:
    seconds, proved = table["seconds"], table["proved"]
    basis = (
        f"medians of {seconds['milp'].median():.3g} and {seconds['cpsat'].median():.3g} s; "
        f"an unproved state counts with its time up to the limit of {LIMIT_S:g} s"
    )
    yield Figure("time, `milp` ÷ `cpsat`", (seconds["milp"] / seconds["cpsat"]).median(), 3, True, basis)
    in_time = (proved & (seconds <= PROOF_S)).sum()
    basis = f"{in_time['cpsat']} of {len(table)} states; `milp` proved {in_time['milp']}"
    yield Figure(
        f"share that `cpsat` proves within {PROOF_S:g} s", in_time["cpsat"] / len(table), 1, True, basis
    )
    slowest = seconds["cpsat"].max()
    basis = f"{slowest:.3g} s" if proved["cpsat"].all() else f"unproved after {slowest:.3g} s"
    yield Figure(f"the slowest `cpsat` ÷ {PROOF_S:g} s", slowest / PROOF_S, 1, False, basis)
    gaps = (table["z", "cpsat"] / table["z", "milp"] - 1)[proved["cpsat"] & proved["milp"]].abs()
    basis = f"the {len(gaps)} states that both proved"
    yield Figure("largest relative gap between `cpsat` and `milp`", gaps.max(), 1e-6, False, basis)


def dense() -> Iterator[Figure]:
    states = _states("MPD2D-Dense-v0", episodes=4, stride=4)
    _warm_up_strong_cuts()
    exact = {"milp": Milp(time_limit_s=LIMIT_S), "cpsat": CpSat(time_limit_s=LIMIT_S)}
    quick = _race({**exact, "search": Search(), "demm": Demm(), "dimm": Dimm()}, states)
    yield from _cpsat_against_milp(quick)
    shares = (quick["z", "search"] / quick["z", "cpsat"])[quick["proved", "cpsat"]]
    basis = f"the {len(shares)} of {len(states)} states that `cpsat` proved within {LIMIT_S:g} s"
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
    states = _states("MPD2D-Crowd-v0", episodes=2, stride=8)
    table = _race({"search": Search(moves=CROWD_MOVES), **rivals}, states)
    z, seconds = table["z"].mean(), table["seconds", "search"]
    for name in rivals:
        what = f"Crowd: mean z, `search` ÷ {name} given 2 s and no warm start"
        yield Figure(
            what, z["search"] / z[name], 1, True, f"{z['search']:.0f} and {z[name]:.0f}, {len(table)} states"
        )
    basis = f"{seconds.mean():.3f} s on average"
    yield Figure("Crowd: the slowest `search` ÷ 0.1 s", seconds.max() / 0.1, 1, False, basis)

    _warm_up_strong_cuts()
    table = _race({"cpsat": CpSat(time_limit_s=CROWD_LIMIT_S)}, states)
    gaps = table["bound", "cpsat"] / table["z", "cpsat"] - 1
    what = f"Crowd: the largest gap from the z of `cpsat` to its bound after {CROWD_LIMIT_S:g} s"
    basis = f"a mean of {gaps.mean():.3f}; {table['proved', 'cpsat'].sum()} of {len(table)} states proved"
    yield Figure(what, gaps.max(), 0.05, False, basis)
