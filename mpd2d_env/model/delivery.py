"""What flows receive end to end, at the SINR that the whole allocation leaves each link."""

import numpy as np

from mpd2d_env.model.constraints import count_hops, interference_w, is_live
from mpd2d_env.model.jit import leaf, routine
from mpd2d_env.model.radio import band_share, efficiency, wifi_bits, wifi_share
from mpd2d_env.model.scoring import band_split
from mpd2d_env.model.tables import NONE, OUTBAND, Allocation, Floats, Ints, Tables


@routine
def deliver(p: Tables, active: Allocation, delivered_bits: Floats) -> None:
    """Write each flow's delivered bits."""
    hops = count_hops(p, active)
    hop_bits = np.zeros(len(hops))
    _add_rates(p, active, interference_w(p, active), hop_bits)
    _share_rates(p, hops, hop_bits, np.zeros(len(hops), np.int64), delivered_bits)


@leaf
def _add_rates(p: Tables, active: Allocation, heard_w: Floats, hop_bits: Floats) -> None:
    """Each hop's bits if one path had it, and on a cellular hop the whole band, to itself."""
    physics, split = p.physics[0], band_split(p, active)
    wifi_links = 0
    for i in range(len(heard_w)):
        wifi_links += active[i] & (p.links[i].mode == OUTBAND)
    share = wifi_share(p, min(wifi_links, len(p.nodes) - 1))  # more would break the technology constraint
    for i in range(len(heard_w)):
        link = p.links[i]
        if not active[i]:
            continue
        if link.mode == OUTBAND:
            hop_bits[link.hop] += wifi_bits(p, link.tx, share)
        else:
            sinr = link.signal_w / (physics.noise_w + heard_w[i])
            hop_bits[link.hop] += band_share(link, split) * physics.band_elements * efficiency(sinr)


@leaf
def _share_rates(p: Tables, hops: Ints, hop_bits: Floats, crossings: Ints, delivered_bits: Floats) -> None:
    uplink_flows = downlink_flows = 0
    for f in range(p.head[0].n_flows):
        uses_uplink = uses_downlink = False
        for i in range(p.flows[f].first_path, p.flows[f].end_path):
            path = p.paths[i]
            if is_live(path, hops):
                uses_uplink |= path.uplink != NONE
                uses_downlink |= path.downlink != NONE
                crossings[path.first_hop] += 1
                crossings[path.last_hop] += path.last_hop != path.first_hop
        uplink_flows += uses_uplink
        downlink_flows += uses_downlink

    for f in range(p.head[0].n_flows):
        flow = p.flows[f]
        cellular_paths = 0  # the live ones; all of a flow's use the same bands
        for i in range(flow.first_path, flow.end_path):
            path = p.paths[i]
            cellular_paths += is_live(path, hops) and (path.uplink != NONE or path.downlink != NONE)
        delivered_bits[f] = 0.0
        for i in range(flow.first_path, flow.end_path):
            path = p.paths[i]
            if not is_live(path, hops):
                continue
            bottleneck_bits = np.inf
            for hop in (path.first_hop, path.last_hop):
                sharers = crossings[hop]
                if hop == path.uplink:
                    sharers = uplink_flows * cellular_paths
                elif hop == path.downlink:
                    sharers = downlink_flows * cellular_paths
                bottleneck_bits = min(bottleneck_bits, hop_bits[hop] / sharers)
            delivered_bits[f] += bottleneck_bits
