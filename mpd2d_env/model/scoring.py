"""The one scoring of planned throughput, energy, utilities and z (Eq. 1 to 4 and 6), and of satisfaction.

Satisfaction F is remembered utility (Eq. 7 and 8). It weighs the nodes in z, and gives fairness (Eq. 10).
"""

import math

import numpy as np

from mpd2d_env.arrays import Floats, Ints, Record
from mpd2d_env.compiler.jit import inline, leaf, routine
from mpd2d_env.model.constraints import Usage, is_live, usage_of
from mpd2d_env.model.rates import band_share
from mpd2d_env.model.repair import fill_legacy
from mpd2d_env.model.tables import EMA, ENB, NO_MEMORY, NONE, REPORT, Tables


@inline
def link_value(link: Record, split: float) -> float:
    """Return what a D2D link, or one flow's share of a cellular link, adds to the objective z.

    That is the worth of its bits less the cost of its energy, without the LTE baseline. It has no unit.

    Args:
        link: A row of `p.links`.
        split: The share of the uplink band that overlay takes, which is 0 or `overlay_portion`.
    """
    return band_share(link, split) * link.worth - link.cost


@inline
def path_value(p: Tables, path: Record, split: float) -> float:
    """Return the sum of `link_value` over a path's cellular links, which is 0 for a direct path.

    Args:
        p: The tables of the problem.
        path: A row of `p.paths`.
        split: The share of the uplink band that overlay takes, which is 0 or `overlay_portion`.
    """
    value = 0.0
    if path.uplink != NONE:
        value += link_value(p.links[path.uplink], split)
    if path.downlink != NONE:
        value += link_value(p.links[path.downlink], split)
    return value


@inline
def carrier(p: Tables, flow: Record, hops: Ints, split: float) -> int:
    """Choose the path that carries a flow's cellular share: the legacy one, or else the best live one.

    Args:
        p: The tables of the problem.
        flow: A row of `p.flows`.
        hops: How many modes of each hop are active, in shape (hops,). A path is live if its hops are active.
        split: The share of the uplink band that overlay takes, which is 0 or `overlay_portion`.

    Returns:
        An index into `p.paths`, or `NONE` if the flow has no live path.
    """
    if is_live(p.paths[flow.first_path], hops):
        return flow.first_path
    best, best_value = NONE, -np.inf
    for i in range(flow.first_path + 1, flow.end_path):
        path = p.paths[i]
        if is_live(path, hops):
            value = path_value(p, path, split)
            if value > best_value or (value == best_value and path.relay < p.paths[best].relay):
                best, best_value = i, value
    return best


@routine
def plan(p: Tables, usage: Usage, utility_bits: Floats, report: Record) -> None:
    """Write every node's utility, and report z, the planned throughput and the energy."""
    carried = np.zeros(p.head[0].n_cellular + 1, np.int64)  # the last entry is the one that NONE indexes
    _plan(p, usage, carried, np.full(len(p.nodes), p.physics[0].lte_baseline_j), utility_bits, report)


@inline
def _credit(p: Tables, link: Record, bits: float, tx_j: float, rx_j: float, utility_bits: Floats) -> float:
    """Add a link to the utilities of both its ends (Eq. 6), and return their energy."""
    utility_bits[link.tx] += bits - p.physics[0].energy_cost_bit_per_j * tx_j
    utility_bits[link.rx] += bits - p.physics[0].energy_cost_bit_per_j * rx_j
    return tx_j + rx_j


@leaf
def _plan(
    p: Tables, usage: Usage, carried: Ints, baseline_j: Floats, utility_bits: Floats, report: Record
) -> None:
    for f in range(p.head[0].n_flows):
        chosen = carrier(p, p.flows[f], usage.hops, usage.split)
        if chosen != NONE:
            carried[p.paths[chosen].uplink] += 1
            carried[p.paths[chosen].downlink] += 1
    baseline_j[ENB] = 0.0
    for i in usage.outband:  # Eq. 3: a WiFi link pays the baseline of both radios
        baseline_j[p.links[i].tx] = baseline_j[p.links[i].rx] = 0.0

    utility_bits[:] = 0.0
    energy_j = cellular_bits = 0.0
    for i in range(p.head[0].n_cellular):
        link, on = p.links[i], usage.hops[i]
        bits = carried[i] * band_share(link, usage.split) * link.bits
        tx_j, rx_j = carried[i] * link.tx_j + on * baseline_j[link.tx], on * baseline_j[link.rx]
        energy_j += _credit(p, link, bits, tx_j, rx_j, utility_bits)
        cellular_bits += bits
    report.energy_j = energy_j
    to_mbps = 1e-6 / p.physics[0].interval_s
    report.cellular_mbps = to_mbps * cellular_bits
    underlay = to_mbps * _plan_d2d(p, usage.underlay, usage.split, baseline_j, utility_bits, report)
    overlay = to_mbps * _plan_d2d(p, usage.overlay, usage.split, baseline_j, utility_bits, report)
    outband = to_mbps * _plan_d2d(p, usage.outband, usage.split, baseline_j, utility_bits, report)
    report.underlay_mbps, report.overlay_mbps, report.outband_mbps = underlay, overlay, outband
    report.planned_mbps = report.cellular_mbps + underlay + overlay + outband

    objective = 0.0
    for n in range(len(p.nodes)):
        objective += p.nodes[n].weight * utility_bits[n]
    report.objective = objective


@inline
def _plan_d2d(
    p: Tables, links: Ints, split: float, baseline_j: Floats, utility_bits: Floats, report: Record
) -> float:
    """Add these D2D links to the utilities and to the report's energy, and return their bits."""
    total_bits = 0.0
    for i in links:
        link = p.links[i]
        bits = band_share(link, split) * link.bits
        tx_j, rx_j = link.tx_j + baseline_j[link.tx], link.rx_j + baseline_j[link.rx]
        report.energy_j += _credit(p, link, bits, tx_j, rx_j, utility_bits)
        total_bits += bits
    return total_bits


@inline
def retention(interval: int, mu: float, memory: int) -> float:
    """Return ξ, the share of satisfaction that survives a node's `interval`-th interval, counted from 1."""
    if memory == EMA:  # Eq. A.1 and A.2
        return 0.0 if interval == 1 else 1 / mu
    # (μ^(j-1) - 1) / (μ^j - 1), in negative powers so that it cannot overflow
    log_mu = math.log(mu)
    return math.expm1((1 - interval) * log_mu) / math.expm1(-interval * log_mu) / mu


@leaf
def remember(p: Tables, utility_bits: Floats, satisfaction_bits: Floats) -> None:
    """Write each node's satisfaction after an interval with these utilities (Eq. 8)."""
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
    """Set each node's weight in z, and what each link adds to z. Newcomers get a satisfaction first."""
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
        bits = legacy_bits if forgets else node.satisfaction_bits
        node.weight = 1 / max(bits, physics.satisfaction_floor_bits)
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
        d2d_total, d2d_squares = d2d_total + d2d * bits, d2d_squares + d2d * bits**2
        rest_total, rest_squares = rest_total + rest * bits, rest_squares + rest * bits**2
        d2d_users, rest_users = d2d_users + d2d, rest_users + rest
    report.users_present = d2d_users + rest_users
    report.jain_all = jain_index(d2d_total + rest_total, d2d_squares + rest_squares, d2d_users + rest_users)
    report.jain_d2d = jain_index(d2d_total, d2d_squares, d2d_users)
    report.jain_rest = jain_index(rest_total, rest_squares, rest_users)
