"""Two things are known before any search: the links that no feasible allocation has, and a bound on z."""

import numpy as np

from mpd2d_baselines.decoder.kernels.solution import at_site_w, power_w
from mpd2d_env.kernels import (
    CELLULAR,
    NONE,
    OUTBAND,
    OVERLAY,
    TOLERANCE_SLACK,
    UNDERLAY,
    Allocation,
    Record,
    Tables,
    kernel,
    leaf,
    link_value,
    path_value,
)

_HOPELESS = -2


@kernel
def viable(p: Tables) -> Allocation:
    """Return a mask of all candidates except the inband links that always leave some flow without a path."""
    mask = np.empty(len(p.links), np.bool_)
    fill_viable(p, mask)
    return mask


@leaf
def fill_viable(p: Tables, mask: Allocation) -> None:
    for i in range(len(mask)):
        link = p.links[i]
        mask[i] = link.mode not in (UNDERLAY, OVERLAY) or (
            (link.mode == OVERLAY or _spares_every_flow(p, i)) and not strands_a_flow(p, link, link)
        )


@leaf
def _wifi_needed(p: Tables, link: Record, other: Record, outgoing: bool) -> int:
    """Return the WiFi link that one end of an inband link cannot do without while `other` is active.

    The end is the sender if `outgoing`, and otherwise the receiver. The sender has lost its uplink, so its
    flows leave by this link or by WiFi, and the receiver has likewise lost its downlink. The result is NONE
    if no particular WiFi link is needed, and _HOPELESS if one is not enough.
    """
    node = p.nodes[link.tx if outgoing else link.rx]
    needed, spare, n_relays = NONE, NONE, 0
    for s in range(node.first_slot, node.end_slot):
        slot = p.slots[s if outgoing else p.slots[s].reverse]
        if link.slot == (s if outgoing else p.slots[s].reverse):
            continue
        if slot.same_site:
            spare, n_relays = slot.outband, n_relays + 1
        if slot.flow:
            if needed != NONE:
                return _HOPELESS
            needed = slot.outband
    far_end_relays = p.slots[link.slot].same_site and (
        other.tx != link.rx if outgoing else other.rx != link.tx
    )
    if far_end_relays or not (node.uplink_flow if outgoing else node.downlink_flow):
        return needed
    if needed != NONE:
        return needed if p.slots[p.links[needed].slot].same_site else _HOPELESS
    return _HOPELESS if n_relays == 0 else spare if n_relays == 1 else NONE


@leaf
def strands_a_flow(p: Tables, first: Record, second: Record) -> bool:
    """Return whether two inband links, or one given twice, need more WiFi links than the radios allow."""
    needed = (
        _wifi_needed(p, first, second, True),
        _wifi_needed(p, first, second, False),
        _wifi_needed(p, second, first, True),
        _wifi_needed(p, second, first, False),
    )
    for i in needed:
        if i == _HOPELESS:
            return True
        for j in needed:
            if 0 <= i < j and (p.links[i].tx == p.links[j].tx or p.links[i].rx == p.links[j].rx):
                return True
    return False


@leaf
def _spares_every_flow(p: Tables, i: int) -> bool:
    """Return whether every flow has a path with no uplink, or with one that can be on beside underlay i."""
    link = p.links[i]
    for flow in p.flows:
        spared = False
        for k in range(flow.first_path, flow.end_path):
            if p.paths[k].uplink == NONE:
                spared = True
            else:
                uplink = p.links[p.paths[k].uplink]
                spared |= (
                    uplink.tx != link.tx
                    and at_site_w(p, link, uplink.site) <= uplink.tolerance_w * TOLERANCE_SLACK
                    and power_w(p, uplink, link) <= link.tolerance_w * TOLERANCE_SLACK
                )
        if not spared:
            return False
    return True


@kernel
def upper_bound(p: Tables, allowed: Allocation, split: float) -> float:
    """Return an upper bound on the z of a band plan.

    It gives every flow its best path and every user its best inband and WiFi link, and charges no LTE
    baseline energy.
    """
    best = np.zeros((len(p.nodes), 2))
    total = 0.0
    for i in range(len(p.links)):
        link = p.links[i]
        if allowed[i] and link.mode != CELLULAR:
            radio = 1 if link.mode == OUTBAND else 0
            rise = max(link_value(link, split) - best[link.tx, radio], 0.0)
            best[link.tx, radio] += rise
            total += rise
    for flow in p.flows:
        value = -np.inf
        for k in range(flow.first_path, flow.end_path):
            value = max(value, path_value(p, p.paths[k], split))
        total += value
    return total
