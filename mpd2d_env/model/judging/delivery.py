"""What flows receive end to end, at the SINR that the whole allocation leaves each link."""

import numpy as np

from mpd2d_env.arrays import Floats, Ints, Record, Records
from mpd2d_env.compiler.jit import inline, leaf, routine
from mpd2d_env.model.judging.constraints import add_interference
from mpd2d_env.model.judging.expiry import total_bits
from mpd2d_env.model.judging.scheduler import carry
from mpd2d_env.model.judging.usage import Usage, is_live
from mpd2d_env.model.radio.lte import band_share, efficiency
from mpd2d_env.model.radio.wifi import wifi_bits, wifi_share
from mpd2d_env.model.tables import CELLULAR, NONE, Scores, Tables


@inline
def has_traffic(p: Tables) -> bool:
    return p.backlog_bits.shape[1] > 0


@inline
def ready_share(p: Tables) -> float:
    """The share of an interval in which a new D2D link carries data."""
    return 1 - p.physics[0].link_setup_s / p.physics[0].interval_s


@routine
def deliver(p: Tables, usage: Usage, scores: Scores) -> None:
    """List the active links with their SINR, and the flows with their delivered bits."""
    head, totals = p.head[0], scores.totals[0]
    totals.n_links, totals.n_flows = rate_links(p, usage, scores.links), head.n_flows
    hop_bits = np.empty(head.n_hops)
    fill_capacities(scores.links[: totals.n_links], ready_share(p), hop_bits)
    for f in range(head.n_flows):
        flow = scores.flows[f]
        flow.source, flow.destination, flow.bits = p.flows[f].source, p.flows[f].destination, 0.0
    if has_traffic(p):
        backlog_bits, carried_bits = np.empty(head.n_flows), np.empty(head.n_flows)
        for f in range(head.n_flows):
            backlog_bits[f] = total_bits(p.backlog_bits[f])
        carry(p, hop_bits, backlog_bits, carried_bits)
        for f in range(head.n_flows):
            scores.flows[f].bits = carried_bits[f]
    else:
        live, crossings = np.empty(head.n_paths, np.int64), np.zeros(head.n_hops, np.int64)
        _share_rates(p, usage.hops, hop_bits, live, crossings, np.zeros(head.n_flows, np.int64), scores.flows)


@routine
def rate_links(p: Tables, usage: Usage, listed: Records) -> int:
    """List the active links with their SINR and bits, and return their number."""
    heard_w = np.zeros(p.head[0].n_links)
    add_interference(p, usage, heard_w)
    return _list_links(p, usage, heard_w, listed)


@leaf
def fill_capacities(listed: Records, new_share: float, hop_bits: Floats) -> None:
    """Each hop's bits if one path had it, and on a cellular hop the whole band, to itself.

    New links count with `new_share` of their bits.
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
    physics, link = p.physics[0], p.links[i]
    sinr = link.signal_w / (physics.noise_w + heard_w[i])
    _list_link(link, sinr, band_share(link, split) * physics.band_elements * efficiency(sinr), entry)


@leaf
def _list_links(p: Tables, usage: Usage, heard_w: Floats, listed: Records) -> int:
    count = 0
    for i in range(p.head[0].n_cellular):
        _list_lte_link(p, i, usage.split, heard_w, listed[count])
        count += usage.hops[i]
    for inband in (usage.underlay, usage.overlay):
        for i in inband:
            _list_lte_link(p, i, usage.split, heard_w, listed[count])
            count += 1
    share = wifi_share(p, min(len(usage.outband), len(p.nodes) - 1))  # more links would be infeasible
    for i in usage.outband:
        _list_link(p.links[i], np.nan, wifi_bits(p, p.links[i].tx, share), listed[count])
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
    delivered: Records,
) -> None:
    """Without traffic, equal parts for all who share a band or a hop.

    `live` lists the live paths; `crossings` counts them by hop, and `via_enb` cellular ones by flow.
    """
    n_live = uplink_flows = downlink_flows = 0
    for i in range(len(live)):
        live[n_live] = i
        n_live += is_live(p.paths[i], hops)
    for i in live[:n_live]:
        path = p.paths[i]
        uplink_flows += (path.uplink != NONE) & (via_enb[path.flow] == 0)  # a flow's paths use the same bands
        downlink_flows += (path.downlink != NONE) & (via_enb[path.flow] == 0)
        via_enb[path.flow] += (path.uplink != NONE) | (path.downlink != NONE)
        crossings[path.first_hop] += 1
        crossings[path.last_hop] += path.last_hop != path.first_hop

    for i in live[:n_live]:
        path = p.paths[i]
        bottleneck_bits = np.inf
        for hop in (path.first_hop, path.last_hop):
            band_flows = uplink_flows * (hop == path.uplink) + downlink_flows * (hop == path.downlink)
            sharers = band_flows * via_enb[path.flow] + crossings[hop] * (band_flows == 0)
            bottleneck_bits = min(bottleneck_bits, hop_bits[hop] / sharers)
        delivered[path.flow].bits += bottleneck_bits
