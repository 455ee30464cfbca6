"""The repair, which makes any request feasible by dropping requested links and restoring legacy ones.

It never looks at z. Of two links that want one radio, a D2D link beats a cellular one that no flow needs,
and otherwise the lower-numbered sender wins. A restored link is never dropped again, so the repair ends.
"""

from typing import NamedTuple

import numpy as np

from mpd2d_env.arrays import Allocation, Floats, Ints, Records
from mpd2d_env.compiler.jit import inline, leaf, routine
from mpd2d_env.model.constraints import (
    LTE_IN,
    LTE_OUT,
    TOLERANCE_SLACK,
    count_hops,
    gain_of_others,
    is_live,
    is_served,
    radios,
    uplink_senders,
)
from mpd2d_env.model.propagation import MEMBER, fill_gains, gain_to_site, set_member
from mpd2d_env.model.tables import CELLULAR, ENB, NONE, OVERLAY, UNDERLAY, Tables


class _Scratch(NamedTuple):
    """The working arrays of `_drop_loud`."""

    groups: Records  # (3, N + 1) MEMBER
    numbers: Floats  # (4, N + 1)
    room_w: Floats  # (sites,)


@routine
def repair(p: Tables, requested: Allocation, active: Allocation) -> tuple[int, int, int]:
    """Write the feasible allocation into `active`, and count the links that differ from the request.

    The three counts are of the links that were changed to meet each of `CONSTRAINTS`.
    """
    head, n_nodes = p.head[0], len(p.nodes)
    holders = np.full((n_nodes, 4), NONE)  # the D2D link on each radio of each user
    hops, inband = np.empty(head.n_hops, np.int64), np.empty(n_nodes, np.int64)
    scratch = _Scratch(np.empty((3, n_nodes), MEMBER), np.empty((4, n_nodes)), np.empty(head.n_sites))
    granted = inband[: _share_radios(p, requested, active, holders, inband)]
    count_hops(p, active, hops)
    evicted = _serve_flows(p, active, holders, hops)
    too_loud = _drop_loud(p, active, hops, granted, OVERLAY, scratch)
    if too_loud:
        evicted += _serve_flows(p, active, holders, hops)
    # Serving flows restores uplinks, which the remaining underlay links may disturb in turn.
    more = 1
    while more:
        more = _drop_loud(p, active, hops, granted, UNDERLAY, scratch)
        too_loud += more
        evicted += _serve_flows(p, active, holders, hops) if more else 0
    added = dropped = 0
    for i in range(len(active)):
        added += active[i] > requested[i]
        dropped += active[i] < requested[i]
    return dropped - too_loud - evicted, too_loud, added + evicted


@leaf
def _share_radios(p: Tables, requested: Allocation, active: Allocation, holders: Ints, inband: Ints) -> int:
    """Meet the technology constraint by giving each radio to one requested link.

    The inband links that get their radios are listed in `inband`, and their number is returned.
    """
    head, count = p.head[0], 0
    for i in range(head.n_cellular, head.n_links):
        active[i] = False
        if requested[i]:
            link = p.links[i]
            sending, receiving = radios(link)
            if holders[link.tx, sending] == NONE and holders[link.rx, receiving] == NONE:
                holders[link.tx, sending] = holders[link.rx, receiving] = inband[count] = i
                active[i] = True
                count += sending == LTE_OUT
    for i in range(head.n_cellular):
        user = p.links[i].tx + p.links[i].rx
        alone = p.nodes[user].end_slot == p.nodes[user].first_slot  # so its flows would restore the link
        free = holders[user, LTE_IN if i < head.n_downlinks else LTE_OUT] == NONE
        active[i] = (requested[i] | alone) & free
    return count


@inline
def _restore(p: Tables, active: Allocation, hops: Ints, cellular: int, holder: int) -> bool:
    """Switch a cellular link on, and return whether that drops the inband link that held its radio."""
    active[cellular], hops[cellular] = True, 1
    if holder == NONE or not active[holder]:
        return False
    active[holder] = False
    hops[p.links[holder].hop] -= 1
    return True


@leaf
def _serve_flows(p: Tables, active: Allocation, holders: Ints, hops: Ints) -> int:
    """Meet the flow constraint by restoring the legacy path of every flow that has no live path.

    It returns the number of inband links that had to give up a radio for that.
    """
    dropped, before = 0, -1
    while dropped > before:
        before = dropped
        for f in range(p.head[0].n_flows):
            flow = p.flows[f]
            legacy = p.paths[flow.first_path]
            if is_live(legacy, hops) or is_served(p, flow, hops):
                continue
            if legacy.uplink != NONE:
                dropped += _restore(p, active, hops, legacy.uplink, holders[flow.source, LTE_OUT])
            if legacy.downlink != NONE:
                dropped += _restore(p, active, hops, legacy.downlink, holders[flow.destination, LTE_IN])
    return dropped


@inline
def _measure_room(p: Tables, hops: Ints, room_w: Floats) -> None:
    """Write the underlay interference that each site can take before an active uplink fails."""
    room_w[:] = np.inf
    for i in range(p.head[0].n_downlinks, p.head[0].n_cellular):
        uplink = p.links[i]
        if hops[i]:
            room_w[uplink.site] = min(room_w[uplink.site], uplink.tolerance_w * TOLERANCE_SLACK)


@inline
def _spares_the_sites(p: Tables, sender: int, room_w: Floats) -> bool:
    for s in range(len(room_w)):  # noqa: SIM110 (Numba has no any() over generators)
        if p.physics[0].d2d_power_w * gain_to_site(p, sender, s) > room_w[s]:
            return False
    return True


@leaf
def _drop_loud(p: Tables, active: Allocation, hops: Ints, inband: Ints, mode: int, scratch: _Scratch) -> int:
    """Meet the interference constraint for one inband mode, and return how many links were dropped.

    Each active link is kept if it fits beside those that were kept before it.
    """
    physics, (groups, numbers, room_w) = p.physics[0], scratch
    senders, receivers, uplinks = groups[0], groups[1], groups[2]
    heard_w, most_w, outgoing, incoming = numbers[0], numbers[1], numbers[2], numbers[3]
    if mode == UNDERLAY:
        uplinks = uplinks[: uplink_senders(p, hops, uplinks)]
        _measure_room(p, hops, room_w)
    n_kept = dropped = 0
    for i in inband:
        link = p.links[i]
        if link.mode != mode or not active[i]:
            continue
        fits, own_w = mode != UNDERLAY or _spares_the_sites(p, link.tx, room_w), 0.0
        if fits and mode == UNDERLAY:
            own_w = physics.ue_power_w * gain_of_others(p, uplinks, link, incoming)
        if fits:
            fill_gains(p, link.rx, senders[:n_kept], False, incoming)
            for k in range(n_kept):
                own_w += physics.d2d_power_w * incoming[k]
            fits = own_w <= link.tolerance_w * TOLERANCE_SLACK
        if fits:
            fill_gains(p, link.tx, receivers[:n_kept], True, outgoing)
            for k in range(n_kept):
                fits &= heard_w[k] + physics.d2d_power_w * outgoing[k] <= most_w[k]
        if not fits:
            active[i], dropped = False, dropped + 1
            hops[link.hop] -= 1
            continue
        for k in range(n_kept):
            heard_w[k] += physics.d2d_power_w * outgoing[k]
        for s in range(len(room_w) if mode == UNDERLAY else 0):
            room_w[s] -= physics.d2d_power_w * gain_to_site(p, link.tx, s)
        set_member(p, link.tx, senders[n_kept])
        set_member(p, link.rx, receivers[n_kept])
        heard_w[n_kept], most_w[n_kept] = own_w, link.tolerance_w * TOLERANCE_SLACK
        n_kept += 1
    return dropped


@leaf
def fill_legacy(p: Tables, active: Allocation) -> None:
    """Write the legacy allocation, which has exactly the links of the flows' legacy paths."""
    for i in range(p.head[0].n_links):
        link = p.links[i]
        needed = p.nodes[link.rx].legacy_downlink if link.tx == ENB else p.nodes[link.tx].legacy_uplink
        active[i] = link.mode == CELLULAR and needed
