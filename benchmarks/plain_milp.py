"""The plain form of the MILP, which `milp`, `search` and the heuristics are timed against.

It has one binary variable per link and mode, one continuous variable per flow and path, and one per user and
direction for the LTE baseline. Interference rows are divided by γ, with pairwise conflicts where one sender
alone exceeds γ and the tightest big-M for the rest. The objective is scaled to about 1000. CBC solves it for
both band splits, without a warm start.
"""

import time
from collections import defaultdict

import mip
import numpy as np

from mpd2d_baselines import Decision
from mpd2d_baselines.decoder.plans import BandPlan, plans_for
from mpd2d_baselines.exact.backends import RELATIVE_GAP
from mpd2d_baselines.exact.interference import interference_shares
from mpd2d_env import Problem
from mpd2d_env.arrays import Allocation
from mpd2d_env.kernels import CELLULAR, ENB, NONE, OUTBAND


def solve_plain(problem: Problem, time_limit_s: float = 600.0) -> Decision:
    """Solve both band splits within one time limit. The legacy allocation stands in if CBC finds nothing."""
    deadline = time.perf_counter() + time_limit_s
    everything = np.ones(len(problem.candidates), np.bool_)
    best, proved = problem.legacy(), True
    for plan in plans_for(problem.tables(), "mpd2d", everything):
        allocation, optimal = _solve(problem, plan, deadline)
        proved &= optimal
        if allocation is not None and not problem.violations(allocation):
            best = max(best, allocation, key=problem.objective)
    return Decision(best, "optimal" if proved else "time_limit")


def _solve(problem: Problem, plan: BandPlan, deadline: float) -> tuple[Allocation | None, bool]:
    model = mip.Model(sense=mip.MAXIMIZE, solver_name=mip.CBC)
    model.verbose, model.max_mip_gap = 0, RELATIVE_GAP
    y = {int(i): model.add_var(var_type=mip.BINARY) for i in np.flatnonzero(plan.allowed)}
    values = problem.link_values(overlay=plan.split > 0)
    modes = problem.candidates[:, 2]
    z = mip.xsum(values[i] * y[i] for i in y if modes[i] != CELLULAR)
    z += _add_flows(model, problem, y, values) - _add_radios(model, problem, y)
    _add_interference(model, problem, y)
    model.objective = z * (1e3 / abs(problem.objective(problem.legacy())))
    if deadline <= time.perf_counter():
        return None, False
    status = model.optimize(max_seconds=deadline - time.perf_counter())
    if not model.num_solutions:
        return None, False
    allocation = np.zeros_like(plan.allowed)
    allocation[[i for i in y if y[i].x > 0.5]] = True
    return allocation, status == mip.OptimizationStatus.OPTIMAL


def _add_flows(model: mip.Model, problem: Problem, y: dict[int, mip.Var], values: np.ndarray) -> mip.LinExpr:
    """Serve every flow, and return what the cellular shares are worth."""
    tables, on_hop, worth = problem.tables(), defaultdict(list), []
    for i in y:
        on_hop[tables.links["hop"][i]].append(y[i])
    for _, _, first, end in tables.flows.tolist():
        carries = []
        for first_hop, last_hop, uplink, downlink, *_ in tables.paths[first:end].tolist():
            x = model.add_var(ub=1)
            hops = [mip.xsum(on_hop[hop]) for hop in {first_hop, last_hop}]
            for hop in hops:
                model += x <= hop
            if not carries:  # the legacy path carries the share whenever it is live
                model += x >= mip.xsum(hops) - (len(hops) - 1)
            carries.append(x)
            worth.append(float(sum(values[i] for i in (uplink, downlink) if i != NONE)) * x)
        model += mip.xsum(carries) == 1
    return mip.xsum(worth)


def _add_radios(model: mip.Model, problem: Problem, y: dict[int, mip.Var]) -> mip.LinExpr:
    """Allow one link per radio and direction, and return what the LTE baselines cost."""
    on_radio, costs, weights, links = defaultdict(list), [], problem.weights, problem.candidates.tolist()
    for i in y:
        tx, rx, mode = links[i]
        on_radio[tx, "out", mode == OUTBAND].append(y[i])
        on_radio[rx, "in", mode == OUTBAND].append(y[i])
    baseline_bits = problem.config.energy_cost_bit_per_j * float(
        problem.tables().physics["lte_baseline_j"][0]
    )
    for (user, _, wifi), variables in list(on_radio.items()):
        if user == ENB:
            continue
        model += mip.xsum(variables) <= 1
        if not wifi:
            pays = model.add_var(ub=1)
            model += pays >= mip.xsum(variables) - mip.xsum(
                on_radio[user, "out", True] + on_radio[user, "in", True]
            )
            costs.append(baseline_bits * weights[user] * pays)
    return mip.xsum(costs)


def _add_interference(model: mip.Model, problem: Problem, y: dict[int, mip.Var]) -> None:
    links = problem.candidates
    on_air = np.array([i for i in y if links[i, 0] != ENB and links[i, 2] != OUTBAND], np.int64)
    for hearer, shares in zip(on_air.tolist(), interference_shares(problem.tables(), on_air), strict=True):
        senders = defaultdict(list)
        for i, share in zip(on_air[shares > 0].tolist(), shares[shares > 0].tolist(), strict=True):
            senders[links[i, 0], share].append(y[i])
        quiet, loudest = [], defaultdict(float)
        for (sender, share), variables in senders.items():
            if share > 1:
                model += y[hearer] + mip.xsum(variables) <= 1
            else:
                quiet.append(share * mip.xsum(variables))
                loudest[sender] = max(loudest[sender], share)
        excess = sum(loudest.values()) - 1
        if excess > 0:
            model += mip.xsum(quiet) + excess * y[hearer] <= 1 + excess
