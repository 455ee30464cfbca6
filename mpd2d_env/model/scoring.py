"""The one scoring function: planned throughput, energy, utilities and z (Eq. 1 to 4 and 6)."""

import numpy as np

from mpd2d_env.model.constraints import count_hops, is_live
from mpd2d_env.model.jit import inline, leaf, routine
from mpd2d_env.model.radio import band_share
from mpd2d_env.model.tables import (
    CELLULAR,
    ENB,
    NONE,
    OUTBAND,
    OVERLAY,
    UNDERLAY,
    Allocation,
    Floats,
    Ints,
    Record,
    Tables,
)


@inline
def link_value(link: Record, split: float) -> float:
    """What a D2D link, or one flow's share on a cellular link, adds to z before the LTE baseline."""
    return band_share(link, split) * link.worth - link.cost


@inline
def path_value(p: Tables, path: Record, split: float) -> float:
    """What a flow's cellular share adds to z when this path carries it."""
    value = 0.0
    if path.uplink != NONE:
        value += link_value(p.links[path.uplink], split)
    if path.downlink != NONE:
        value += link_value(p.links[path.downlink], split)
    return value


@inline
def carrier(p: Tables, flow: Record, hops: Ints, split: float) -> int:
    """The path that carries a flow's cellular share: the legacy one, or else the best live one."""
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


@leaf
def band_split(p: Tables, active: Allocation) -> float:
    """o: overlay takes its portion of the uplink band only while some link uses it."""
    for i in range(p.head[0].n_links):
        if active[i] and p.links[i].mode == OVERLAY:
            return p.physics[0].overlay_portion
    return 0.0


@leaf
def _count_carried(p: Tables, hops: Ints, split: float, carried: Ints) -> None:
    for f in range(p.head[0].n_flows):
        chosen = carrier(p, p.flows[f], hops, split)
        if chosen != NONE:
            path = p.paths[chosen]
            if path.uplink != NONE:
                carried[path.uplink] += 1
            if path.downlink != NONE:
                carried[path.downlink] += 1


@routine
def plan(p: Tables, active: Allocation, utility_bits: Floats, report: Record) -> None:
    """Write every node's utility, and report z, the planned throughput and the energy."""
    physics, nodes, links = p.physics[0], p.nodes, p.links
    split = band_split(p, active)
    carried = np.zeros(p.head[0].n_links, np.int64)
    _count_carried(p, count_hops(p, active), split, carried)

    lte_baseline_j = np.full(len(nodes), physics.lte_baseline_j)
    lte_baseline_j[ENB] = 0.0
    for i in range(len(carried)):
        if active[i] and links[i].mode == OUTBAND:  # Eq. 3: the WiFi link pays for both radios
            lte_baseline_j[links[i].tx] = lte_baseline_j[links[i].rx] = 0.0

    utility_bits[:] = 0.0
    mbps = np.zeros(4)
    report.energy_j = 0.0
    for i in range(len(carried)):
        if active[i]:
            link = links[i]
            shares = carried[i] if link.mode == CELLULAR else 1
            bits = shares * band_share(link, split) * link.bits
            tx_j = shares * link.tx_j + lte_baseline_j[link.tx]
            rx_j = link.rx_j + lte_baseline_j[link.rx]
            utility_bits[link.tx] += bits - physics.energy_cost_bit_per_j * tx_j
            utility_bits[link.rx] += bits - physics.energy_cost_bit_per_j * rx_j
            mbps[link.mode] += bits
            report.energy_j += tx_j + rx_j

    report.objective = 0.0
    for n in range(len(nodes)):
        report.objective += nodes[n].weight * utility_bits[n]
    for mode in range(4):
        mbps[mode] /= physics.interval_s * 1e6
    report.cellular_mbps, report.underlay_mbps = mbps[CELLULAR], mbps[UNDERLAY]
    report.overlay_mbps, report.outband_mbps = mbps[OVERLAY], mbps[OUTBAND]
    report.planned_mbps = mbps[CELLULAR] + mbps[UNDERLAY] + mbps[OVERLAY] + mbps[OUTBAND]
