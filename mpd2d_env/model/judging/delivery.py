"""This module computes what flows receive end to end, at the SINR that the allocation leaves each link."""

import numpy as np

from mpd2d_env.arrays import Floats, Ints, Record, Records
from mpd2d_env.compiler.jit import inline, leaf, optional, routine
from mpd2d_env.model.judging.constraints import add_interference
from mpd2d_env.model.judging.expiry import total_bits
from mpd2d_env.model.judging.scheduler import carry
from mpd2d_env.model.judging.usage import Usage, is_live
from mpd2d_env.model.radio.lte import band_of, lte_bits
from mpd2d_env.model.radio.wifi import count_contenders, wifi_bits
from mpd2d_env.model.tables import CELLULAR, NONE, Scores, Tables


@inline
def has_traffic(p: Tables) -> bool:
    return p.backlog_bits.shape[1] > 0


@inline
def ready_share(p: Tables) -> float:
    """Compute how much of an interval is left to a new D2D link once it has been set up.

    Args:
        p: The tables of the problem.

    Returns:
        The share of the interval in which the link carries data, which is 1 without link set-up.
    """
    return 1 - p.physics[0].link_setup_s / p.physics[0].interval_s


@routine
def deliver(p: Tables, usage: Usage, scores: Scores) -> tuple[Floats, Floats]:
    """List the active links with their SINR, and the flows with their delivered bits.

    It returns each hop's capacity and each path's delivered bits.
    """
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
    """Add to each flow's `bits` what it receives without traffic, and write the bits of the live paths."""
    head = p.head[0]
    live, crossings = np.empty(head.n_paths, np.int64), np.zeros(head.n_hops, np.int64)
    via_enb, band_flows = np.zeros(head.n_flows, np.int64), np.zeros(2 * head.n_sites, np.int64)
    _share_rates(p, hops, hop_bits, live, crossings, via_enb, band_flows, delivered, path_bits)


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
    """List the active links, each with its signal-to-interference-plus-noise ratio (SINR) and its bits.

    Args:
        p: The tables of the problem.
        usage: The allocation, from `usage_of`.
        listed: An array of `ACTIVE_LINK`, at least one row longer than there are active links. Its first rows
            are written.

    Returns:
        The number of active links.
    """
    heard_w = np.zeros(p.head[0].n_links)
    add_interference(p, usage, heard_w)
    return _list_links(p, usage, heard_w, wifi_contenders(p, usage), listed)


@routine
def wifi_contenders(p: Tables, usage: Usage) -> Ints:
    """Return k for the sender of each active WiFi link, in an array of shape (N + 1,)."""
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


@leaf
def _share_rates(
    p: Tables,
    hops: Ints,
    hop_bits: Floats,
    live: Ints,
    crossings: Ints,
    via_enb: Ints,
    band_flows: Ints,
    delivered: Records,
    path_bits: Floats,
) -> None:
    """Give equal parts to all who share a band or a hop, as is done without traffic.

    `live` lists the live paths. `crossings` counts them by hop, `via_enb` cellular ones by flow, and
    `band_flows` the flows in each cellular band.
    """
    n_live = 0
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
        path_bits[i] = bottleneck_bits
