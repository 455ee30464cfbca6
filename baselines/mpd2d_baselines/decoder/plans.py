"""What is settled before any search: the band split, the links that can be used, and a bound on z.

Every solver runs twice: with overlay forbidden, and with the band split held at the overlay portion. The
first overlay link alone rarely pays for the uplink share that it takes, so a search that moved one link at a
time would never start on overlay.
"""

from typing import NamedTuple

import numpy as np

from mpd2d_baselines.decoder.solution import at_site_w, power_w
from mpd2d_env import MODES
from mpd2d_env.arrays import Allocation, Record
from mpd2d_env.errors import InputError
from mpd2d_env.kernels import (
    CELLULAR,
    NONE,
    OUTBAND,
    OVERLAY,
    TOLERANCE_SLACK,
    UNDERLAY,
    Tables,
    kernel,
    leaf,
    link_value,
    path_value,
)
from mpd2d_env.settings.presets import scheme_named

_HOPELESS = -2  # stands for a link where no single WiFi link would do


class BandPlan(NamedTuple):
    """One of a solver's two attempts: the links that it may use, and a fixed band split."""

    allowed: Allocation  # (links,) the candidates that the solver may use
    split: float  # the share o of the uplink band that is set aside for overlay links


def plans_for(p: Tables, scheme: str, within: Allocation) -> list[BandPlan]:
    """Return a scheme's band plans over the candidates `within`. A plan with overlay, if any, is first."""
    modes, names = p.links["mode"], scheme_named(scheme).modes
    allowed = np.array([mode in names for mode in MODES])[modes] & within
    without_overlay = BandPlan(allowed & (modes != OVERLAY), 0.0)
    if np.array_equal(allowed, without_overlay.allowed):
        return [without_overlay]
    return [BandPlan(allowed, float(p.physics[0]["overlay_portion"])), without_overlay]


def completing_plans(p: Tables, scheme: str) -> list[BandPlan]:
    """Return a scheme's band plans over the `viable` links, for a solver that builds on the decoder."""
    check_completable(scheme)
    return plans_for(p, scheme, viable(p))


def check_completable(scheme: str) -> None:
    """Refuse a scheme that forbids using LTE and WiFi at once, because the decoder's moves need both."""
    if scheme_named(scheme).one_radio:
        raise InputError(f"this agent needs both radios at once, which {scheme} forbids; use milp or dimm")


def movable_links(p: Tables) -> Allocation:
    """Return a mask of the links that a search can change, which are those of users with neighbours."""
    has_neighbours = p.nodes["end_slot"] > p.nodes["first_slot"]
    return has_neighbours[p.links["tx"]] | has_neighbours[p.links["rx"]]


@kernel
def viable(p: Tables) -> Allocation:
    """Return a mask of all candidates except the inband links that always leave some flow without a path."""
    mask = np.empty(len(p.links), np.bool_)
    fill_viable(p, mask)
    return mask


@leaf
def fill_viable(p: Tables, mask: Allocation) -> None:
    """Write what `viable` returns into `mask`."""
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
