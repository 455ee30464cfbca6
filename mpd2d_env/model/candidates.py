"""The candidate links and paths that follow from users, neighbours and flows (section 3.1, Eq. 1 to 4)."""

import numpy as np

from mpd2d_env.arrays import Ints
from mpd2d_env.compiler.jit import inline, leaf, routine
from mpd2d_env.model.neighbours import find_slot, owner
from mpd2d_env.model.propagation import gain_from_site, pair_gain
from mpd2d_env.model.rates import count_contenders, efficiency, rate_share, wifi_bits
from mpd2d_env.model.sites import share_bands
from mpd2d_env.model.tables import CELLULAR, ENB, NONE, OUTBAND, OVERLAY, UNDERLAY, Tables


@routine
def fill_candidates(p: Tables) -> None:
    """Derive the links and paths from the slots, flows and serving sites. `weigh` then values them."""
    p.head[0].n_links = p.head[0].n_paths = 0
    sends = np.zeros(len(p.nodes), np.int64)
    _mark_flows(p, sends)
    share_bands(p)
    _add_cellular_links(p)
    _add_d2d_links(p, count_contenders(p, sends))
    _add_paths(p)


@leaf
def _mark_flows(p: Tables, sends: Ints) -> None:
    """Flag the nodes and slots that have a flow, and the users that send on a D2D hop of some path."""
    for node in p.nodes:
        node.downlink_flow = node.uplink_flow = node.legacy_downlink = node.legacy_uplink = False
    for s in range(p.head[0].n_slots):
        slot = p.slots[s]
        slot.flow, slot.same_site = False, p.nodes[slot.neighbour].site == p.nodes[owner(p, s)].site
    for f in range(p.head[0].n_flows):
        source, destination = p.flows[f].source, p.flows[f].destination
        if destination == ENB:
            p.nodes[source].uplink_flow = True
        else:
            p.nodes[destination].legacy_downlink = True
        if source == ENB:
            p.nodes[destination].downlink_flow = True
        else:
            p.nodes[source].legacy_uplink = True
            s = find_slot(p, source, destination)
            if s != NONE:
                p.slots[s].flow = True
    for s in range(p.head[0].n_slots):
        sends[owner(p, s)] |= _on_a_path(p, s)


@inline
def _on_a_path(p: Tables, s: int) -> bool:
    slot = p.slots[s]
    relays = p.nodes[owner(p, s)].uplink_flow | p.nodes[slot.neighbour].downlink_flow
    return slot.flow | (relays & slot.same_site)


@inline
def _add_link(p: Tables, tx: int, rx: int, mode: int, slot: int, signal_w: float, noise_w: float) -> int:
    """Add a link with the bits of a whole LTE band and no energy yet, and return its index."""
    physics, index = p.physics[0], p.head[0].n_links
    p.head[0].n_links += 1
    link = p.links[index]
    link.tx, link.rx, link.mode, link.slot, link.was_on = tx, rx, mode, slot, False
    link.hop = index if mode == CELLULAR else p.head[0].n_hops
    link.site = p.nodes[rx if tx == ENB else tx].site
    link.signal_w, link.noise_w = signal_w, noise_w
    link.bits = 0.0 if mode == OUTBAND else physics.band_elements * efficiency(signal_w / noise_w)
    link.tolerance_w = max(signal_w / physics.sinr_threshold - noise_w, 0.0)
    link.tx_j = link.rx_j = link.rate_share = 0.0
    return index


@leaf
def _add_cellular_links(p: Tables) -> None:
    physics, head = p.physics[0], p.head[0]
    for node in p.nodes:  # 0 for a link that some path has, until it gets its index
        node.downlink = 0 if node.legacy_downlink else NONE
        node.uplink = 0 if node.legacy_uplink else NONE
    for s in range(head.n_slots):
        relay, served = p.nodes[p.slots[s].neighbour], p.nodes[owner(p, s)]
        relay.downlink = 0 if served.downlink_flow & p.slots[s].same_site else relay.downlink
        relay.uplink = 0 if served.uplink_flow & p.slots[s].same_site else relay.uplink
    for user in range(1, len(p.nodes)):
        node = p.nodes[user]
        if node.downlink != NONE:
            signal_w = physics.enb_power_w * gain_from_site(p, node.site, user)
            node.downlink = _add_link(p, ENB, user, CELLULAR, NONE, signal_w, node.noise_w)
            p.links[node.downlink].bits /= p.sites[node.site].to_users
    head.n_downlinks = head.n_links
    for user in range(1, len(p.nodes)):
        node = p.nodes[user]
        if node.uplink != NONE:
            site, signal_w = p.sites[node.site], physics.ue_power_w * node.gain_to_enb
            node.uplink = _add_link(p, user, ENB, CELLULAR, NONE, signal_w, site.noise_w)
            p.links[node.uplink].bits /= site.from_users
            p.links[node.uplink].tx_j = physics.ue_power_w * physics.interval_s / site.from_users
    head.n_hops = head.n_cellular = head.n_links


@leaf
def _add_d2d_links(p: Tables, contenders: Ints) -> None:
    physics = p.physics[0]
    for s in range(p.head[0].n_slots):
        slot, user = p.slots[s], owner(p, s)
        slot.underlay = slot.overlay = slot.outband = NONE
        if not _on_a_path(p, s):
            continue
        is_known = slot.reverse < s and p.slots[slot.reverse].outband != NONE and not p.head[0].has_gains
        slot.gain = p.slots[slot.reverse].gain if is_known else pair_gain(p, user, slot.neighbour)
        signal_w = physics.d2d_power_w * slot.gain
        if signal_w / physics.sinr_threshold >= physics.noise_w:  # γ ≥ 0
            slot.underlay = _add_link(p, user, slot.neighbour, UNDERLAY, s, signal_w, physics.noise_w)
            p.links[slot.underlay].tx_j = physics.d2d_power_w * physics.interval_s
            if physics.overlay_portion > 0:
                slot.overlay = _add_link(p, user, slot.neighbour, OVERLAY, s, signal_w, physics.noise_w)
                p.links[slot.overlay].tx_j = physics.d2d_power_w * physics.interval_s
        slot.outband = _add_link(p, user, slot.neighbour, OUTBAND, s, 0.0, physics.noise_w)
        wifi = p.links[slot.outband]
        wifi.rate_share = rate_share(physics, slot.gain)
        wifi.bits = wifi_bits(p, wifi, contenders[user])
        on_air_s = wifi.bits / physics.wifi_rate_bps
        wifi.tx_j = physics.wifi_baseline_j + physics.wifi_tx_w * on_air_s
        wifi.rx_j = physics.wifi_baseline_j + physics.wifi_rx_w * on_air_s
        p.head[0].n_hops += 1


@inline
def _add_path(
    p: Tables, flow: int, first_hop: int, last_hop: int, uplink: int, downlink: int, relay: int
) -> None:
    path = p.paths[p.head[0].n_paths]
    p.head[0].n_paths += 1
    path.flow, path.first_hop, path.last_hop = flow, first_hop, last_hop
    path.uplink, path.downlink, path.relay = uplink, downlink, relay


@inline
def _hop(p: Tables, s: int) -> int:
    return p.links[p.slots[s].outband].hop  # WiFi is a candidate on every hop


@leaf
def _add_paths(p: Tables) -> None:
    for f in range(p.head[0].n_flows):
        flow = p.flows[f]
        source, destination = p.nodes[flow.source], p.nodes[flow.destination]
        flow.first_path = p.head[0].n_paths
        if flow.source == ENB:
            _add_path(p, f, destination.downlink, destination.downlink, NONE, destination.downlink, ENB)
            for s in range(destination.first_slot, destination.end_slot):
                relay = p.slots[s].neighbour
                downlink = p.nodes[relay].downlink
                if p.slots[s].same_site:
                    _add_path(p, f, downlink, _hop(p, p.slots[s].reverse), NONE, downlink, relay)
        elif flow.destination == ENB:
            _add_path(p, f, source.uplink, source.uplink, source.uplink, NONE, ENB)
            for s in range(source.first_slot, source.end_slot):
                relay = p.slots[s].neighbour
                uplink = p.nodes[relay].uplink
                if p.slots[s].same_site:
                    _add_path(p, f, _hop(p, s), uplink, uplink, NONE, relay)
        else:
            _add_path(p, f, source.uplink, destination.downlink, source.uplink, destination.downlink, ENB)
            s = find_slot(p, flow.source, flow.destination)
            if s != NONE:
                _add_path(p, f, _hop(p, s), _hop(p, s), NONE, NONE, ENB)
        flow.end_path = p.head[0].n_paths
