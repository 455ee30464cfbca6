"""From users, neighbour pairs and flows to candidate links and paths (section 3.1, Eq. 1 to 4)."""

from mpd2d_env.compiler.jit import inline, leaf
from mpd2d_env.model.radio.lte import efficiency
from mpd2d_env.model.radio.propagation import cell_gain, d2d_gain
from mpd2d_env.model.radio.wifi import wifi_bits, wifi_share
from mpd2d_env.model.tables import CELLULAR, ENB, NONE, OUTBAND, OVERLAY, UNDERLAY, Tables
from mpd2d_env.model.world.slots import find_slot, owner


@leaf
def fill_candidates(p: Tables) -> None:
    """Derive the links and paths from the slots and flows. `worth` and `cost` wait for the weights."""
    p.head[0].n_links = p.head[0].n_paths = 0
    to_users, from_users = _mark_flows(p)
    _add_cellular_links(p, to_users, from_users)
    _add_d2d_links(p)
    _add_paths(p)


@leaf
def _mark_flows(p: Tables) -> tuple[int, int]:
    """Note each flow at its ends, and count the flows that share the downlink and the uplink band."""
    for node in p.nodes:
        node.downlink_flow = node.uplink_flow = node.legacy_downlink = node.legacy_uplink = False
    for s in range(p.head[0].n_slots):
        p.slots[s].flow = False
    to_users = from_users = 0
    for f in range(p.head[0].n_flows):
        source, destination = p.flows[f].source, p.flows[f].destination
        if destination == ENB:
            p.nodes[source].uplink_flow = True
        else:
            p.nodes[destination].legacy_downlink = True
            to_users += 1
        if source == ENB:
            p.nodes[destination].downlink_flow = True
        else:
            p.nodes[source].legacy_uplink = True
            from_users += 1
            s = find_slot(p, source, destination)
            if s != NONE:
                p.slots[s].flow = True
    return to_users, from_users


@inline
def _add_link(p: Tables, tx: int, rx: int, mode: int, slot: int, signal_w: float, bits: float) -> int:
    physics, index = p.physics[0], p.head[0].n_links
    p.head[0].n_links += 1
    link = p.links[index]
    link.tx, link.rx, link.mode, link.slot, link.was_on = tx, rx, mode, slot, False
    link.hop = index if mode == CELLULAR else p.head[0].n_hops
    link.signal_w, link.bits = signal_w, bits
    link.tolerance_w = max(signal_w / physics.sinr_threshold - physics.noise_w, 0.0)
    link.tx_j = link.rx_j = 0.0
    return index


@leaf
def _add_cellular_links(p: Tables, to_users: int, from_users: int) -> None:
    physics, head = p.physics[0], p.head[0]
    for node in p.nodes:  # 0 for a link that some path has, until it gets its index
        node.downlink = 0 if node.legacy_downlink else NONE
        node.uplink = 0 if node.legacy_uplink else NONE
    for s in range(head.n_slots):
        relay, served = p.nodes[p.slots[s].neighbour], p.nodes[owner(p, s)]
        relay.downlink = 0 if served.downlink_flow else relay.downlink
        relay.uplink = 0 if served.uplink_flow else relay.uplink
    for user in range(1, len(p.nodes)):
        node = p.nodes[user]
        node.gain_to_enb = p.gains[user, ENB] if head.has_gains else cell_gain(p, user)
        if node.downlink != NONE:
            signal_w = physics.enb_power_w * (p.gains[ENB, user] if head.has_gains else node.gain_to_enb)
            bits = physics.band_elements * efficiency(signal_w / physics.noise_w) / to_users
            node.downlink = _add_link(p, ENB, user, CELLULAR, NONE, signal_w, bits)
    head.n_downlinks = head.n_links
    for user in range(1, len(p.nodes)):
        node = p.nodes[user]
        if node.uplink != NONE:
            signal_w = physics.ue_power_w * node.gain_to_enb
            bits = physics.band_elements * efficiency(signal_w / physics.noise_w) / from_users
            node.uplink = _add_link(p, user, ENB, CELLULAR, NONE, signal_w, bits)
            p.links[node.uplink].tx_j = physics.ue_power_w * physics.interval_s / from_users
    head.n_hops = head.n_cellular = head.n_links


@inline
def _on_a_path(p: Tables, s: int) -> bool:
    return p.slots[s].flow | p.nodes[owner(p, s)].uplink_flow | p.nodes[p.slots[s].neighbour].downlink_flow


@leaf
def _add_d2d_links(p: Tables) -> None:
    physics = p.physics[0]
    senders, last_sender = 0, ENB
    for s in range(p.head[0].n_slots):
        if _on_a_path(p, s):
            senders, last_sender = senders + (owner(p, s) != last_sender), owner(p, s)
    share = wifi_share(p, senders)
    for s in range(p.head[0].n_slots):
        slot, user = p.slots[s], owner(p, s)
        slot.underlay = slot.overlay = slot.outband = NONE
        if not _on_a_path(p, s):
            continue
        signal_w = physics.d2d_power_w * d2d_gain(p, user, slot.neighbour)
        if signal_w / physics.sinr_threshold >= physics.noise_w:  # γ ≥ 0
            bits = physics.band_elements * efficiency(signal_w / physics.noise_w)
            slot.underlay = _add_link(p, user, slot.neighbour, UNDERLAY, s, signal_w, bits)
            p.links[slot.underlay].tx_j = physics.d2d_power_w * physics.interval_s
            if physics.overlay_portion > 0:
                slot.overlay = _add_link(p, user, slot.neighbour, OVERLAY, s, signal_w, bits)
                p.links[slot.overlay].tx_j = physics.d2d_power_w * physics.interval_s
        bits = wifi_bits(p, user, share)
        slot.outband = _add_link(p, user, slot.neighbour, OUTBAND, s, 0.0, bits)
        on_air_s = bits / physics.wifi_rate_bps
        p.links[slot.outband].tx_j = physics.wifi_baseline_j + physics.wifi_tx_w * on_air_s
        p.links[slot.outband].rx_j = physics.wifi_baseline_j + physics.wifi_rx_w * on_air_s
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
                _add_path(p, f, downlink, _hop(p, p.slots[s].reverse), NONE, downlink, relay)
        elif flow.destination == ENB:
            _add_path(p, f, source.uplink, source.uplink, source.uplink, NONE, ENB)
            for s in range(source.first_slot, source.end_slot):
                relay = p.slots[s].neighbour
                uplink = p.nodes[relay].uplink
                _add_path(p, f, _hop(p, s), uplink, uplink, NONE, relay)
        else:
            _add_path(p, f, source.uplink, destination.downlink, source.uplink, destination.downlink, ENB)
            s = find_slot(p, flow.source, flow.destination)
            if s != NONE:
                _add_path(p, f, _hop(p, s), _hop(p, s), NONE, NONE, ENB)
        flow.end_path = p.head[0].n_paths
