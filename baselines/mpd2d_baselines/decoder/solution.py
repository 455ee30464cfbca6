"""The current allocation of a local search, with its objective z, its flows' paths and its interference.

Switching a link updates those where they change, so a move does not score the whole cell.
"""

from typing import NamedTuple

import numpy as np

from mpd2d_env.arrays import Allocation, Floats, Ints, Record, Records
from mpd2d_env.kernels import (
    CELLULAR,
    ENB,
    LTE_IN,
    LTE_OUT,
    NONE,
    OVERLAY,
    UNDERLAY,
    WIFI_IN,
    WIFI_OUT,
    Tables,
    carrier,
    d2d_gain,
    fill_crossing,
    gain_to_site,
    inline,
    leaf,
    link_value,
    path_value,
    radios,
    record,
    routine,
)

TOTALS = record(
    z=float,  # the objective at the held band split
    split=float,
    unserved=int,  # the number of flows without a live path
    tracks_interference=bool,  # whether a switch updates what the links and sites hear
    move=int,  # the serial number of the current move
    z_before=float,  # z before this move
    n_switched=int,  # the number of switches in the current move
    n_stranded=int,
)
LINK_STATE = record(
    heard_w=float,  # the interference that the link hears, if it is an active inband link
    place=int,  # the index of such a link in its row of `on_air`
    held_until=int,  # no move up to this number may switch it off
    score=float,  # how much a completing move prefers it
)
FLOW_STATE = record(
    carrier=int,  # the path that carries the flow's cellular share
    value=float,  # what that share adds to z
)


class Solution(NamedTuple):
    """An allocation and all that follows from it, in arrays that `switch` keeps up to date."""

    totals: Records  # (1,) TOTALS
    active: Allocation
    links: Records  # (links,) LINK_STATE
    flows: Records  # (flows,) FLOW_STATE
    hops: Ints  # (hops,) the number of modes in which each hop is active
    fallback: Ints  # (hops,) the link that a completing move uses for a hop: the cellular one, or WiFi
    holders: Ints  # (N + 1, 4) the link on each radio of a user
    on_air: Ints  # (3, N + 1) rows UNDERLAY and OVERLAY: a count, then that many active links
    at_sites_w: Floats  # (sites,) what each site hears from underlay senders
    crossing: Ints  # the flows with a path over hop h are crossing[crossing[h]:crossing[h + 1]]
    switched: Ints  # the links switched in the current move
    stranded: Ints  # the flows that lost their last live path in the current move


@routine
def legacy_solution(p: Tables, split: float, tracks_interference: bool) -> Solution:
    """Return a solution that holds the legacy allocation. Its band split stays, whatever links follow."""
    n_links, n_flows = len(p.links), len(p.flows)
    current = Solution(
        np.zeros(1, TOTALS),
        np.zeros(n_links, np.bool_),
        np.zeros(n_links, LINK_STATE),
        np.zeros(n_flows, FLOW_STATE),
        np.zeros(p.head[0].n_hops, np.int64),
        np.zeros(p.head[0].n_hops, np.int64),
        np.full((len(p.nodes), 4), NONE),
        np.zeros((3, len(p.nodes)), np.int64),
        np.zeros(len(p.sites)),
        np.zeros(p.head[0].n_hops + 1 + 2 * len(p.paths), np.int64),
        np.empty(4 * n_links, np.int64),  # a link goes off, on and, in a refill, on again at most
        np.empty(4 * len(p.paths), np.int64),
    )
    _start(p, current, split, tracks_interference)
    return current


@leaf
def _start(p: Tables, current: Solution, split: float, tracks_interference: bool) -> None:
    for i in range(len(p.links)):
        current.fallback[p.links[i].hop] = i  # WiFi is a hop's last mode
    fill_crossing(p, current.crossing)
    for flow in current.flows:
        flow.carrier = NONE
    totals = current.totals[0]
    totals.split, totals.tracks_interference, totals.unserved = split, tracks_interference, len(p.flows)
    for node in p.nodes:
        if node.legacy_downlink:
            switch(p, current, node.downlink)
        if node.legacy_uplink:
            switch(p, current, node.uplink)
    begin(current)


@inline
def begin(current: Solution) -> None:
    """Start a new move. The earlier moves can no longer be undone."""
    totals = current.totals[0]
    totals.move += 1
    totals.z_before, totals.n_switched, totals.n_stranded = totals.z, 0, 0


@inline
def gain(current: Solution) -> float:
    """Return what the current move adds to z, less the rounding noise, so that a climb cannot cycle."""
    totals = current.totals[0]
    return totals.z - totals.z_before - 1e-13 * abs(totals.z)


@leaf
def undo(p: Tables, current: Solution) -> None:
    """Take back all switches since `begin`."""
    totals = current.totals[0]
    for k in range(totals.n_switched - 1, -1, -1):
        totals.n_switched, totals.n_stranded = k, 0
        switch(p, current, current.switched[k])
    totals.z, totals.n_switched, totals.n_stranded = totals.z_before, 0, 0


@leaf
def go_to(p: Tables, current: Solution, target: Allocation) -> None:
    """Make a feasible allocation the current one, in one move."""
    begin(current)
    for wanted in (False, True):
        for i in range(len(target)):
            if target[i] == wanted and current.active[i] != wanted:
                switch(p, current, i)


@inline
def _baseline_cost(p: Tables, current: Solution, user: int) -> float:
    """Return what a user's LTE baseline energy takes from z (Eq. 3)."""
    if user == ENB or current.holders[user, WIFI_OUT] != NONE or current.holders[user, WIFI_IN] != NONE:
        return 0.0
    ends = int(current.holders[user, LTE_OUT] != NONE) + int(current.holders[user, LTE_IN] != NONE)
    return ends * p.physics[0].lte_baseline_j * p.physics[0].energy_cost_bit_per_j * p.nodes[user].weight


@leaf
def switch(p: Tables, current: Solution, i: int) -> None:
    """Switch link i off if it is on, and on if it is off, which needs its radios to be free."""
    totals, link, on = current.totals[0], p.links[i], not current.active[i]
    sign = 1 if on else -1
    current.active[i] = on
    current.switched[totals.n_switched] = i
    totals.n_switched += 1

    change = _baseline_cost(p, current, link.tx) + _baseline_cost(p, current, link.rx)
    sending, receiving = radios(link)
    if link.tx != ENB:
        current.holders[link.tx, sending] = i if on else NONE
    if link.rx != ENB:
        current.holders[link.rx, receiving] = i if on else NONE
    change -= _baseline_cost(p, current, link.tx) + _baseline_cost(p, current, link.rx)
    if link.mode != CELLULAR:
        change += sign * link_value(link, totals.split)

    current.hops[link.hop] += sign
    if current.hops[link.hop] == on:  # the hop came up or went down
        for k in range(current.crossing[link.hop], current.crossing[link.hop + 1]):
            change += _recarry(p, current, current.crossing[k])
    totals.z += change
    if totals.tracks_interference:
        _update_interference(p, current, i, sign)


@inline
def _recarry(p: Tables, current: Solution, f: int) -> float:
    """Choose again which path carries the cellular share of flow f, and return the change in z."""
    totals, state = current.totals[0], current.flows[f]
    chosen = carrier(p, p.flows[f], current.hops, totals.split)
    if chosen == state.carrier:
        return 0.0
    totals.unserved += int(chosen == NONE) - int(state.carrier == NONE)
    if chosen == NONE:
        current.stranded[totals.n_stranded] = f
        totals.n_stranded += 1
    before = state.value
    state.carrier = chosen
    state.value = 0.0 if chosen == NONE else path_value(p, p.paths[chosen], totals.split)
    return state.value - before


@inline
def power_w(p: Tables, sender: Record, hearer: Record) -> float:
    """Return the power that the sender of an uplink or inband link adds at an inband link's receiver."""
    sent_w = p.physics[0].ue_power_w if sender.rx == ENB else p.physics[0].d2d_power_w
    return sent_w * d2d_gain(p, sender.tx, hearer.rx)


@inline
def at_site_w(p: Tables, underlay: Record, site: int) -> float:
    """Return the power that the sender of an underlay link adds at a site."""
    return p.physics[0].d2d_power_w * gain_to_site(p, underlay.tx, site)


@inline
def drowns_uplink(p: Tables, current: Solution, underlay: Record, i: int) -> bool:
    """Return whether uplink i is on, and this underlay link would take it beyond its tolerance."""
    if i == NONE or not current.active[i]:
        return False
    uplink = p.links[i]
    return current.at_sites_w[uplink.site] + at_site_w(p, underlay, uplink.site) > uplink.tolerance_w


@inline
def band_of(link: Record) -> int:
    """Return the inband mode whose links hear this link's sender, or CELLULAR if none does."""
    if link.mode in (UNDERLAY, OVERLAY):
        return link.mode
    return UNDERLAY if link.rx == ENB else CELLULAR


@inline
def would_hear_w(p: Tables, current: Solution, link: Record) -> float:
    """Return the interference that an inactive inband link would hear if it were switched on now."""
    total_w = 0.0
    for k in range(1, current.on_air[link.mode, 0] + 1):
        total_w += power_w(p, p.links[current.on_air[link.mode, k]], link)
    if link.mode == UNDERLAY:
        for user in range(1, len(p.nodes)):
            uplink = p.nodes[user].uplink
            if uplink != NONE and current.active[uplink]:
                total_w += power_w(p, p.links[uplink], link)
    return total_w


@inline
def _update_interference(p: Tables, current: Solution, i: int, sign: int) -> None:
    link = p.links[i]
    band = band_of(link)
    if band == CELLULAR:
        return
    if link.mode == band and sign < 0:
        last = current.on_air[band, current.on_air[band, 0]]
        current.on_air[band, current.links[i].place], current.links[last].place = last, current.links[i].place
        current.on_air[band, 0] -= 1
    for k in range(1, current.on_air[band, 0] + 1):
        other = current.on_air[band, k]
        current.links[other].heard_w += sign * power_w(p, link, p.links[other])
    if link.mode == band and sign > 0:
        current.links[i].heard_w = would_hear_w(p, current, link)
        current.on_air[band, 0] += 1
        current.on_air[band, current.on_air[band, 0]], current.links[i].place = i, current.on_air[band, 0]
    if link.mode == UNDERLAY:
        for s in range(len(p.sites)):
            heard_w = current.at_sites_w[s] + sign * at_site_w(p, link, s)
            current.at_sites_w[s] = heard_w if current.on_air[band, 0] else 0.0


@leaf
def fits(p: Tables, current: Solution, i: int) -> bool:
    """Return whether the interference constraints would hold with link i on. Its radios must be free."""
    link = p.links[i]
    band = band_of(link)
    if band == CELLULAR:
        return True
    for k in range(1, current.on_air[band, 0] + 1):
        other = current.on_air[band, k]
        if current.links[other].heard_w + power_w(p, link, p.links[other]) > p.links[other].tolerance_w:
            return False
    if link.rx == ENB:
        return current.at_sites_w[link.site] <= link.tolerance_w
    if link.mode == UNDERLAY:
        for node in p.nodes:
            if drowns_uplink(p, current, link, node.uplink):
                return False
    return would_hear_w(p, current, link) <= link.tolerance_w
