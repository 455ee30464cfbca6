"""One agent's episode, played and measured. This is what a worker does."""

import contextlib
import math
import os
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mpd2d_baselines import Agent, CpSat, Decision, Milp, decide
from mpd2d_baselines.exact.agent import fastest_exact
from mpd2d_env import Config, MPD2DEnv, Outcome, Problem
from mpd2d_env.inputs.held import HeldInputs
from mpd2d_experiments.evaluation.entrants import Entrant
from mpd2d_experiments.evaluation.sites import SiteLedger
from mpd2d_experiments.evaluation.traffic import interval_figures
from mpd2d_experiments.evaluation.users import Ledger
from mpd2d_experiments.inputs.agents import is_built_in, seeded_agent, warm_up

BINS_PER_DECADE = 50  # of the flows' delivered rates
LEAST_MBPS = 1e-3  # slower flows share the lowest bin
MOST_FRAMES, MOST_DRAWN_USERS = 200, 100_000  # of the frames kept for pictures, and summed over them
CUT_SHORT = ("time_limit", "too_large")
_AGENT, _JUDGE = 1, 2  # streams of a seed beside the cell's
_warmed: set[tuple[str, bool, bool]] = set()  # agents, by whether the cell had traffic and set-up

Figures = dict[str, float]


class Step(NamedTuple):
    problem: Problem
    decision: Decision
    outcome: Outcome
    reward: float
    seconds: float


def agent_generator(seed: int) -> np.random.Generator:
    return np.random.default_rng([seed, _AGENT])


def play(env: MPD2DEnv, agent: Agent, seed: int) -> Iterator[Step]:
    """The seed alone gives both the cell and the agent's generator."""
    env.reset(seed=seed)
    rng, truncated = agent_generator(seed), False
    while not truncated:
        problem, started = env.problem(), time.perf_counter()
        decision = decide(agent, problem, rng)
        seconds = time.perf_counter() - started
        _, reward, _, truncated, _ = env.step(problem.action_for(decision.allocation))
        outcome = env.last_outcome()  # unlike `problem.score`, it knows which flows have ended
        assert outcome is not None
        yield Step(problem, decision, outcome, reward, seconds)


def figures_of(step: Step) -> Figures:
    """NaN where a figure does not exist."""
    outcome, config = step.outcome, step.problem.config
    shows_carried = config.has_traffic or config.reward == "carried"
    rewards = [name for name in outcome.rewards if name != "carried" or shows_carried]
    return {
        **interval_figures(outcome, config.interval_s),
        "planned_mbps": sum(outcome.planned_mbps.values()),
        **{f"{mode}_mbps": mbps for mode, mbps in outcome.planned_mbps.items()},
        "delivered_mbps": float(outcome.delivered_mbps.sum()),
        "unserved_share": unserved_share(step.problem, outcome),
        "energy_j": outcome.energy_j,
        "geomean_satisfaction_mbit": outcome.geomean_satisfaction_bits / 1e6,
        **{f"jain_{group}": index for group, index in outcome.jain.items()},
        **{f"reward_{name}": outcome.rewards[name] for name in rewards},
        "env_reward": step.reward,
        "users_present": int(step.problem.present[1:].sum()),
        "flows": len(outcome.delivered_mbps),
        "repairs": step.decision.repairs,
        "time_limited": int(step.decision.status in CUT_SHORT),
        "objective": outcome.objective,
    }


def unserved_share(problem: Problem, outcome: Outcome) -> float:
    """The share of the flows with something to send that have no usable rate on any live path, or NaN."""
    unserved = problem.unserved_flows(outcome)
    if problem.config.has_traffic:
        unserved = unserved[problem.backlog_bits.any(axis=1)]
    return float(unserved.mean()) if len(unserved) else math.nan


def against_optimum(z: float, best: Decision | None, problem: Problem) -> Figures:
    """Without a proof, the share is of the best z known, and the true one lies between the two shares."""
    optimum = bound = math.nan
    unproved = best is not None and best.status != "optimal"
    if best is not None:
        optimum = bound = problem.objective(best.allocation)
        if unproved:
            optimum = max(optimum, z)
            bound = max(optimum, math.inf if best.bound is None else best.bound)
    return {
        "optimum": optimum,
        "share_of_optimum": z / optimum if optimum > 0 else math.nan,
        "share_of_bound": z / bound if optimum > 0 else math.nan,
        "optima": int(best is not None),
        "optima_unproved": int(unproved),
    }


def as_columns(rows: list[Figures]) -> dict[str, list[float | None]]:
    """Rows as JSON, which has no NaN."""
    return {name: [None if math.isnan(row[name]) else row[name] for row in rows] for name in rows[0]}


@dataclass(frozen=True)
class Episode:
    parameters: dict[str, Any]
    entrant: Entrant
    seed: int
    optimum_every: int
    time_limit_s: float | None
    allow_pickle: bool
    keeps_frames: bool
    directory: str  # where relative paths and users' modules are looked for
    held: HeldInputs
    measures_sites: bool = False  # also with one site, where other settings of a sweep have several

    def __call__(self) -> dict[str, Any]:
        with contextlib.suppress(OSError):  # a cluster need not share this machine's folders
            os.chdir(self.directory)
        with self.held:
            env = MPD2DEnv(**self.parameters)
        env.reset(seed=self.seed)  # compiles the cell's kernels before the agents': see `share_compilation`
        env.problem().tables()  # and the one that tabulates drawn gains, which no decision should pay for
        agent = seeded_agent(lambda: self.entrant.load(self.time_limit_s, self.allow_pickle), self.seed)
        if self.entrant.files or _is_cold(self.entrant.content, env.config):  # weights are loaded anew
            self.entrant.warm_up(agent, env.problem())
        # A user's code sets itself up in its first decision, and a rehearsal could change its state.
        first_is_timed = bool(is_built_in(agent) or self.entrant.files or env.config.n_intervals == 1)
        n_frames = min(MOST_FRAMES, MOST_DRAWN_USERS // env.config.n_users) if self.keeps_frames else 0
        rows, frames, rates, users = [], [], Counter[int](), Ledger(env.config.n_users)
        sites = SiteLedger(env.problem()) if self.measures_sites else None
        for interval, step in enumerate(play(env, agent, self.seed)):
            shares = against_optimum(step.outcome.objective, self._best(agent, step, interval), step.problem)
            of_sites = sites.book(step.problem, step.outcome) if sites else {}
            seconds = step.seconds if interval or first_is_timed else math.nan
            rows.append(figures_of(step) | of_sites | shares | {"decision_seconds": seconds})
            decades = np.log10(np.maximum(step.outcome.delivered_mbps, LEAST_MBPS))
            rates.update(np.ceil(BINS_PER_DECADE * decades).astype(int).tolist())
            users.book(step.problem, step.outcome)
            if interval < n_frames:
                frames.append(_frame(step))
        result = {"intervals": as_columns(rows), "flow_rates": sorted(rates.items()), "frames": frames}
        result |= {"sites": sites.rows()} if sites else {}
        return result | ({"users": users.rows()} if env.config.has_traffic else {})

    def _best(self, agent: Agent, step: Step, interval: int) -> Decision | None:
        if not self.optimum_every:
            return None
        exact = agent if type(agent) is Milp or type(agent) is CpSat else None  # a subclass may do anything
        if exact and exact.scheme == "mpd2d" and exact.time_limit_s == self.time_limit_s:
            return step.decision
        # Seeds take turns, so that first intervals, which are easier, count no more than the others.
        if (interval + self.seed) % min(self.optimum_every, step.problem.config.n_intervals):
            return None
        judge = fastest_exact(self.time_limit_s)
        if _is_cold("the judge", step.problem.config):  # compiling would use up its time limit
            warm_up(judge, step.problem.config)
        return decide(judge, step.problem, np.random.default_rng([self.seed, _JUDGE, interval]))


def _is_cold(agent: str, config: Config) -> bool:
    """Whether this is the first time that this process is asked about the agent in such a cell."""
    kind, count = (agent, config.has_traffic, config.has_set_up), len(_warmed)
    _warmed.add(kind)
    return len(_warmed) > count


def _frame(step: Step) -> dict[str, Any]:
    satisfaction = zip(step.outcome.satisfaction.round().tolist(), step.problem.present, strict=True)
    return {
        "positions_m": step.problem.positions_m.round(2).tolist(),
        "satisfaction_bits": [bits if present else None for bits, present in satisfaction],
        "links": step.problem.links(step.decision.allocation),
        **({"new_links": step.outcome.new_links} if step.problem.config.has_set_up else {}),
        **(_sites_of(step.problem) if step.problem.sites_m.any() or step.problem.config.has_sites else {}),
    }


def _sites_of(problem: Problem) -> dict[str, Any]:
    return {"sites_m": problem.sites_m.round(2).tolist(), "serving": problem.serving.tolist()}
