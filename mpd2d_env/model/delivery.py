"""What flows receive end to end, at the SINR that the allocation leaves each link, and what that costs.

The paper's energy, in `scoring`, charges a baseline for each end of a link. The consumed energy here charges
one for each user, and adds the time that its links are on air.
"""

import numpy as np

from mpd2d_env.arrays import Floats, Ints, Record, Records
from mpd2d_env.compiler.jit import inline, leaf, optional, routine
from mpd2d_env.model.backlogs import has_traffic, total_bits
from mpd2d_env.model.constraints import Usage, add_interference, is_live
from mpd2d_env.model.rates import band_of, count_contenders, lte_bits, wifi_bits
from mpd2d_env.model.scheduler import carry
from mpd2d_env.model.tables import CELLULAR, ENB, MBIT, NONE, OUTBAND, Scores, Tables

_DIRECT, _RELAYED, _VIA_SITE = range(3)  # the routes
_Counts = tuple[Ints, Ints, Ints]


@inline
def ready_share(p: Tables) -> float:
    """Return the share of an interval that a new D2D link has left after its set-up, or 1 without any.

    Args:
        p: The tables of the problem.
    """
    return 1 - p.physics[0].link_setup_s / p.physics[0].interval_s


@routine
def deliver(p: Tables, usage: Usage, scores: Scores) -> tuple[Floats, Floats]:
    """List the active links and each flow's bits in `scores`. Return hops' capacities and paths' bits."""
    head, totals = p.head[0], scores.totals[0]
    totals.n_links, totals.n_flows = rate_links(p, usage, scores.links), head.n_flows
    hop_bits, path_bits = np.empty(head.n_hops), np.zeros(head.n_paths)
    fill_capacities(scores.links[: totals.n_links], ready_share(p), hop_bits)
    for f in range(head.n_flows):
        flow = scores.flows[f]
        flow.source, flow.destination, flow.bits = p.flows[f].source, p.flows[f].destination, 0.0
    if has_traffic(p):
        _carry_backlogs(p, hop_bits, scores.flows, path_bits)
    else:
        share_rates(p, usage.hops, hop_bits, scores.flows, path_bits)
    return hop_bits, path_bits


@routine
def share_rates(p: Tables, hops: Ints, hop_bits: Floats, delivered: Records, path_bits: Floats) -> None:
    """Add to each flow's `bits` what it receives without traffic, and write the bits of the live paths.

    All who share a band or a hop get equal parts of it.
    """
    head = p.head[0]
    counts = (
        np.zeros(head.n_hops, np.int64),  # the live paths over each hop
        np.zeros(head.n_flows, np.int64),  # each flow's live paths through the eNB
        np.zeros(2 * head.n_sites, np.int64),  # the flows in each cellular band
    )
    _share_rates(p, hops, hop_bits, np.empty(head.n_paths, np.int64), counts, delivered, path_bits)


@leaf
def _share_rates(
    p: Tables, hops: Ints, hop_bits: Floats, live: Ints, counts: _Counts, delivered: Records, by_path: Floats
) -> None:
    (crossings, via_enb, band_flows), n_live = counts, 0
    for i in range(len(live)):
        live[n_live] = i
        n_live += is_live(p.paths[i], hops)
    for i in live[:n_live]:
        path = p.paths[i]
        for cellular in (path.uplink, path.downlink):
            if cellular != NONE:  # a flow's paths use the same bands
                band_flows[band_of(p.links[cellular])] += via_enb[path.flow] == 0
        via_enb[path.flow] += (path.uplink != NONE) | (path.downlink != NONE)
        crossings[path.first_hop] += 1
        crossings[path.last_hop] += path.last_hop != path.first_hop

    for i in live[:n_live]:
        path = p.paths[i]
        bottleneck_bits = np.inf
        for hop in (path.first_hop, path.last_hop):
            sharers = crossings[hop]
            if hop < p.head[0].n_cellular:
                sharers = band_flows[band_of(p.links[hop])] * via_enb[path.flow]
            bottleneck_bits = min(bottleneck_bits, hop_bits[hop] / sharers)
        delivered[path.flow].bits += bottleneck_bits
        by_path[i] = bottleneck_bits


@optional
@routine
def _carry_backlogs(p: Tables, hop_bits: Floats, delivered: Records, path_bits: Floats) -> None:
    n_flows = p.head[0].n_flows
    backlog_bits, carried_bits = np.empty(n_flows), np.empty(n_flows)
    for f in range(n_flows):
        backlog_bits[f] = total_bits(p.backlog_bits[f])
    by_path = carry(p, hop_bits, backlog_bits, carried_bits)
    for i in range(len(path_bits)):
        path_bits[i] = by_path[i]
    for f in range(n_flows):
        delivered[f].bits = carried_bits[f]


@routine
def rate_links(p: Tables, usage: Usage, listed: Records) -> int:
    """List the active links with their signal-to-interference-plus-noise ratio and bits, and count them.

    Args:
        p: The tables of the problem.
        usage: The allocation, from `usage_of`.
        listed: An array of `ACTIVE_LINK`, at least one row longer than there are active links. Its first rows
            are written.
    """
    heard_w = np.zeros(p.head[0].n_links)
    add_interference(p, usage, heard_w)
    return _list_links(p, usage, heard_w, wifi_contenders(p, usage), listed)


@routine
def wifi_contenders(p: Tables, usage: Usage) -> Ints:
    """Count the contenders of the sender of each active WiFi link, in shape (N + 1,)."""
    sends = np.zeros(len(p.nodes), np.int64)
    for i in usage.outband:
        sends[p.links[i].tx] = 1
    return count_contenders(p, sends)


@leaf
def fill_capacities(listed: Records, new_share: float, hop_bits: Floats) -> None:
    """Write the bits that each hop could carry if one path had it, and its cellular band, to itself.

    Args:
        listed: The rows that `rate_links` has written, and no others.
        new_share: The share of their bits with which new links count, usually `ready_share(p)`.
        hop_bits: An array of shape (hops,), into which the capacities are written, in bits per interval.
    """
    hop_bits[:] = 0.0
    for link in listed:
        hop_bits[link.hop] += link.bits * (new_share if link.is_new else 1.0)


@inline
def _list_link(link: Record, sinr: float, bits: float, entry: Record) -> None:
    entry.tx, entry.rx, entry.mode, entry.hop = link.tx, link.rx, link.mode, link.hop
    entry.is_new, entry.sinr, entry.bits = (link.mode != CELLULAR) & (not link.was_on), sinr, bits


@inline
def _list_lte_link(p: Tables, i: int, split: float, heard_w: Floats, entry: Record) -> None:
    link = p.links[i]
    sinr = link.signal_w / (link.noise_w + heard_w[i])
    _list_link(link, sinr, lte_bits(p, link, split, sinr), entry)


@leaf
def _list_links(p: Tables, usage: Usage, heard_w: Floats, contenders: Ints, listed: Records) -> int:
    count = 0
    for i in range(p.head[0].n_cellular):
        _list_lte_link(p, i, usage.split, heard_w, listed[count])
        count += usage.hops[i]
    for inband in (usage.underlay, usage.overlay):
        for i in inband:
            _list_lte_link(p, i, usage.split, heard_w, listed[count])
            count += 1
    for i in usage.outband:
        link = p.links[i]
        _list_link(link, np.nan, wifi_bits(p, link, contenders[link.tx]), listed[count])
        listed[count].contenders = contenders[link.tx]
        count += 1
    return count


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
