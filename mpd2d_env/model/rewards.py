"""An allocation's whole outcome, and the rewards that are read from it."""

import math

from mpd2d_env.arrays import Allocation
from mpd2d_env.compiler.jit import inline, leaf, routine
from mpd2d_env.model.backlogs import expire, has_traffic, report_traffic
from mpd2d_env.model.constraints import Usage, usage_of
from mpd2d_env.model.delivery import account, deliver
from mpd2d_env.model.scoring import plan, remember, report_fairness
from mpd2d_env.model.tables import MBIT, REWARDS, Scores, Tables

DEMA, LOG, DELIVERED, CARRIED = (REWARDS.index(name) for name in ("dema", "log", "delivered", "carried"))


@routine
def score(p: Tables, active: Allocation, scores: Scores) -> None:
    """Write all the scores of a feasible allocation, apart from the count of repairs."""
    usage, report = usage_of(p, active), scores.report[0]
    _score_plan(p, usage, scores)
    hop_bits, path_bits = deliver(p, usage, scores)
    _score_delivery(p, scores)
    account(p, hop_bits, path_bits, scores)
    scores.totals[0].interval_s = p.physics[0].interval_s
    report.pairs_left_out, report.handovers = p.head[0].pairs_left_out, p.head[0].handovers
    report.new_links = 0
    for link in scores.links[: scores.totals[0].n_links]:
        report.new_links += link.is_new
    if has_traffic(p):
        expire(p, scores)
        report_traffic(p, scores)


@routine
def reward_of(p: Tables, active: Allocation, reward: int, scores: Scores) -> float:
    """Return one built-in reward of a feasible allocation, as the environment would give it.

    Args:
        p: The tables of the problem.
        active: Whether each candidate link is active, in shape (links,).
        reward: 0 for "dema", 1 for "log", 2 for "delivered" or 3 for "carried".
        scores: Room to work in, from `empty_scores`. Only the part that this reward needs is filled.
    """
    usage = usage_of(p, active)
    if reward in (DEMA, LOG):
        _score_plan(p, usage, scores)
    else:
        deliver(p, usage, scores)
        _score_delivery(p, scores)
    return scores.rewards[reward]


@inline
def _add_log(total: float, product: float, factor: float) -> tuple[float, float]:
    """Add ln(factor) to total + ln(product), taking a logarithm only when the product gets extreme."""
    product *= factor
    if 1e-200 < product < 1e200:
        return total, product
    return total + math.log(product), 1.0


@leaf
def _score_plan(p: Tables, usage: Usage, scores: Scores) -> None:
    """Fill the scores that follow from the planned throughput."""
    report, floor_bits = scores.report[0], p.physics[0].satisfaction_floor_bits
    plan(p, usage, scores.utility_bits, report)
    remember(p, scores.utility_bits, scores.satisfaction_bits)
    report_fairness(p, scores.satisfaction_bits, report)
    scores.rewards[DEMA] = report.objective / (report.users_present + 1)
    total, product = 0.0, 1.0
    for user in range(1, len(p.nodes)):
        if p.nodes[user].present:
            total, product = _add_log(total, product, max(scores.satisfaction_bits[user], floor_bits) / MBIT)
    scores.rewards[LOG] = (total + math.log(product)) / max(report.users_present, 1)
    report.geomean_satisfaction_bits = MBIT * math.exp(scores.rewards[LOG]) if report.users_present else 0.0


@leaf
def _score_delivery(p: Tables, scores: Scores) -> None:
    physics, report, n_flows = p.physics[0], scores.report[0], p.head[0].n_flows
    total, product, delivered_bits = 0.0, 1.0, 0.0
    for flow in scores.flows[:n_flows]:
        total, product = _add_log(total, product, max(flow.bits, physics.satisfaction_floor_bits) / MBIT)
        delivered_bits += flow.bits
    scores.rewards[DELIVERED] = (total + math.log(product)) / max(n_flows, 1)
    report.delivered_mbps = delivered_bits / physics.interval_s / MBIT
    scores.rewards[CARRIED] = report.delivered_mbps / (len(p.nodes) - 1)
