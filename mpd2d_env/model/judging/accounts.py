"""This module books what the delivered bits cost: who relayed them, in which mode, and for how much energy.

The paper's energy, in `scoring`, charges a baseline for each end of a link. The consumed energy here charges
one for each user, and adds the time that its links are on air.
"""

import numpy as np

from mpd2d_env.arrays import Floats, Record
from mpd2d_env.compiler.jit import inline, leaf, routine
from mpd2d_env.model.judging.delivery import ready_share
from mpd2d_env.model.tables import CELLULAR, ENB, MBIT, NONE, OUTBAND, Scores, Tables

_DIRECT, _RELAYED, _VIA_SITE = range(3)  # the routes


@routine
def account(p: Tables, hop_bits: Floats, path_bits: Floats, scores: Scores) -> None:
    """Write the consumed energy and the routes taken, given the hops' capacities and the paths' bits."""
    sent_bits = np.zeros((len(hop_bits), 3))  # over each hop, by route
    _book_paths(p, path_bits, sent_bits, scores)
    _book_links(p, hop_bits, sent_bits, scores)


@leaf
def _book_paths(p: Tables, path_bits: Floats, sent_bits: Floats, scores: Scores) -> None:
    for n in range(len(p.nodes)):
        scores.users[n].relayed_bits = 0.0
    relayed_bits = via_site_bits = 0.0
    for i in range(len(path_bits)):
        path, bits, route = p.paths[i], path_bits[i], _VIA_SITE
        if bits == 0:
            continue
        if path.relay != ENB:
            route, relayed_bits = _RELAYED, relayed_bits + bits
            scores.users[path.relay].relayed_bits += bits
        elif path.uplink == NONE and path.downlink == NONE:
            route = _DIRECT
        else:
            via_site_bits += bits
        sent_bits[path.first_hop, route] += bits
        if path.last_hop != path.first_hop:
            sent_bits[path.last_hop, route] += bits
    scores.report[0].relayed_mbps = relayed_bits / p.physics[0].interval_s / MBIT
    scores.totals[0].via_site_bits = via_site_bits


@leaf
def _book_links(p: Tables, hop_bits: Floats, sent_bits: Floats, scores: Scores) -> None:
    physics, users, links = p.physics[0], scores.users, scores.links[: scores.totals[0].n_links]
    for n in range(len(p.nodes)):
        users[n].consumed_j = physics.lte_baseline_j if n != ENB and p.nodes[n].present else 0.0
    for link in links:
        if link.mode == OUTBAND:
            users[link.tx].consumed_j = users[link.rx].consumed_j = physics.wifi_baseline_j
    for link in links:
        sent, capacity_bits = sent_bits[link.hop], hop_bits[link.hop]
        link.direct_bits = link.relayed_bits = 0.0
        if link.tx == ENB or capacity_bits == 0:
            continue
        busy_s = physics.interval_s * (sent[_DIRECT] + sent[_RELAYED] + sent[_VIA_SITE]) / capacity_bits
        users[link.tx].consumed_j += busy_s * _sending_w(physics, link)
        if link.mode == OUTBAND:
            users[link.rx].consumed_j += busy_s * physics.wifi_rx_w / link.contenders
        if link.mode != CELLULAR:  # the modes of a hop share its bits as they share its capacity
            part = link.bits * (ready_share(p) if link.is_new else 1.0) / capacity_bits
            link.direct_bits, link.relayed_bits = part * sent[_DIRECT], part * sent[_RELAYED]
    consumed_j = 0.0
    for n in range(len(p.nodes)):
        consumed_j += users[n].consumed_j
    scores.report[0].consumed_j = consumed_j


@inline
def _sending_w(physics: Record, link: Record) -> float:
    if link.mode == OUTBAND:  # it has the channel for one turn in so many
        return physics.wifi_tx_w / link.contenders
    return physics.ue_power_w if link.mode == CELLULAR else physics.d2d_power_w
