"""Satisfaction F is remembered utility. Here are its update (Eq. 8), weights and fairness (Eq. 10)."""

import math

import numpy as np

from mpd2d_env.arrays import Floats, Record
from mpd2d_env.compiler.jit import inline, leaf, routine
from mpd2d_env.model.judging.repair import fill_legacy
from mpd2d_env.model.judging.scoring import plan
from mpd2d_env.model.judging.usage import usage_of
from mpd2d_env.model.tables import EMA, NO_MEMORY, REPORT, Tables


@inline
def retention(interval: int, mu: float, memory: int) -> float:
    """Return ξ, the share of F that survives a node's `interval`-th interval, counted from 1."""
    if memory == EMA:  # Eq. A.1 and A.2
        return 0.0 if interval == 1 else 1 / mu
    # (μ^(j-1) - 1) / (μ^j - 1), in negative powers so that it cannot overflow
    log_mu = math.log(mu)
    return math.expm1((1 - interval) * log_mu) / math.expm1(-interval * log_mu) / mu


@leaf
def remember(p: Tables, utility_bits: Floats, satisfaction_bits: Floats) -> None:
    """Write F as it stands after an interval with these utilities."""
    physics = p.physics[0]
    age, xi = -1, 0.0
    for n in range(len(p.nodes)):
        node = p.nodes[n]
        if node.age != age:
            age = node.age
            xi = retention(age + 1, physics.dema_mu, physics.memory)
        satisfaction_bits[n] = xi * node.satisfaction_bits + (1 - xi) * utility_bits[n]


@routine
def _mean_legacy_utility_bits(p: Tables) -> float:
    legacy, utility_bits = np.empty(p.head[0].n_links, np.bool_), np.empty(len(p.nodes))
    fill_legacy(p, legacy)
    plan(p, usage_of(p, legacy), utility_bits, np.zeros(1, REPORT)[0])
    total_bits, users = 0.0, 0
    for user in range(1, len(p.nodes)):
        total_bits += utility_bits[user]
        users += p.nodes[user].present
    return total_bits / max(users, 1)


@leaf
def weigh(p: Tables) -> None:
    """Give newcomers a satisfaction, then every node its weight in z and every link its worth and cost."""
    physics, nodes, links = p.physics[0], p.nodes, p.links
    total_bits, known = 0.0, 0
    for user in range(1, len(nodes)):
        if nodes[user].present and not math.isnan(nodes[user].satisfaction_bits):
            total_bits += nodes[user].satisfaction_bits
            known += 1
    forgets = physics.memory == NO_MEMORY
    legacy_bits = _mean_legacy_utility_bits(p) if forgets or known == 0 else 0.0
    for node in nodes:
        if not node.present:
            node.satisfaction_bits = node.weight = 0.0
            continue
        if math.isnan(node.satisfaction_bits):
            node.satisfaction_bits = total_bits / known if known else legacy_bits
        node.weight = 1 / max(
            legacy_bits if forgets else node.satisfaction_bits, physics.satisfaction_floor_bits
        )
    for i in range(p.head[0].n_links):
        link = links[i]
        tx_weight, rx_weight = nodes[link.tx].weight, nodes[link.rx].weight
        link.worth = link.bits * (tx_weight + rx_weight)
        link.cost = physics.energy_cost_bit_per_j * (link.tx_j * tx_weight + link.rx_j * rx_weight)


@inline
def jain_index(total: float, squares: float, count: int) -> float:
    """Return Jain's index (Eq. 10), or 0 for a set that is empty or all zero and so has none."""
    return min(total * total / (count * squares), 1.0) if squares > 0 else 0.0


@leaf
def report_fairness(p: Tables, satisfaction_bits: Floats, report: Record) -> None:
    """Report Jain's index of the present users: of all, of those with a neighbour, and of the rest."""
    d2d_total = d2d_squares = rest_total = rest_squares = 0.0
    d2d_users = rest_users = 0
    for user in range(1, len(p.nodes)):
        node, bits = p.nodes[user], max(satisfaction_bits[user], 0.0)
        d2d = node.end_slot > node.first_slot
        rest = node.present & (not d2d)
        d2d_total, d2d_squares, d2d_users = (
            d2d_total + d2d * bits,
            d2d_squares + d2d * bits**2,
            d2d_users + d2d,
        )
        rest_total, rest_squares, rest_users = (
            rest_total + rest * bits,
            rest_squares + rest * bits**2,
            rest_users + rest,
        )
    report.users_present = d2d_users + rest_users
    report.jain_all = jain_index(d2d_total + rest_total, d2d_squares + rest_squares, d2d_users + rest_users)
    report.jain_d2d = jain_index(d2d_total, d2d_squares, d2d_users)
    report.jain_rest = jain_index(rest_total, rest_squares, rest_users)
