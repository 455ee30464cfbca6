"""A *trial* lets one user ask for its legacy links, and changes only the links and capacities round it.

Its allocation is the one that `repair` would give, as long as no underlay link has to be dropped.
"""

from typing import NamedTuple

import numpy as np

from mpd2d_env.arrays import Allocation, Floats, Ints, Records
from mpd2d_env.compiler.jit import inline, leaf, routine
from mpd2d_env.model.constraints import (
    LTE_IN,
    LTE_OUT,
    WIFI_OUT,
    Usage,
    add_interference,
    fill_crossing,
    is_served,
    radios,
)
from mpd2d_env.model.delivery import ready_share, wifi_contenders
from mpd2d_env.model.propagation import MEMBER, fill_gains, set_member
from mpd2d_env.model.rates import contend, lte_bits, wifi_bits
from mpd2d_env.model.tables import CELLULAR, NONE, OUTBAND, OVERLAY, Tables, record

COUNTS = record(n_switched=int, n_touched=int)


class Trial(NamedTuple):
    """An allocation in which one user asks for its legacy links, with a record of what that changed."""

    counts: Records  # (1,) COUNTS
    active: Allocation
    hops: Ints  # (hops,) as in `Usage`
    holders: Ints  # (N + 1, 4) the D2D link on each radio of a user before the trial
    switched: Ints  # the links that the trial has switched; an uplink that is needed again is there twice
    touched: Ints  # the flows that have a path over one of them
    is_touched: np.ndarray  # (flows,)
    crossing: Ints  # the flows with a path over hop h are crossing[crossing[h]:crossing[h + 1]]


@routine
def trial_of(p: Tables, active: Allocation, usage: Usage) -> Trial:
    """Return the arrays for trying one user's legacy links at a time in a feasible allocation."""
    head = p.head[0]
    trial = Trial(
        np.zeros(1, COUNTS),
        active.copy(),
        usage.hops.copy(),
        np.full((len(p.nodes), 4), NONE),
        np.empty(head.n_links + 2, np.int64),
        np.empty(head.n_flows, np.int64),
        np.zeros(head.n_flows, np.bool_),
        np.zeros(head.n_hops + 1 + 2 * head.n_paths, np.int64),
    )
    for i in range(head.n_cellular, head.n_links):
        if active[i]:
            sending, receiving = radios(p.links[i])
            trial.holders[p.links[i].tx, sending] = trial.holders[p.links[i].rx, receiving] = i
    fill_crossing(p, trial.crossing)
    return trial


@inline
def is_on(active: Allocation, link: int) -> bool:
    return link != NONE and active[link]


@leaf
def _set(p: Tables, trial: Trial, link: int, on: bool) -> None:
    if link == NONE or trial.active[link] == on:
        return
    counts, hop = trial.counts[0], p.links[link].hop
    trial.active[link], trial.switched[counts.n_switched] = on, link
    trial.hops[hop] += 1 if on else -1
    counts.n_switched += 1
    for flow in trial.crossing[trial.crossing[hop] : trial.crossing[hop + 1]]:
        if not trial.is_touched[flow]:
            trial.is_touched[flow], trial.touched[counts.n_touched] = True, flow
            counts.n_touched += 1


@leaf
def ask_for_legacy(p: Tables, trial: Trial, user: int) -> None:
    """Let a user send on no D2D link and ask for its legacy links, and then serve every flow again."""
    node, holders = p.nodes[user], trial.holders
    _set(p, trial, holders[user, WIFI_OUT], False)
    _set(p, trial, holders[user, LTE_OUT], False)
    _set(p, trial, node.uplink, node.legacy_uplink)
    _set(p, trial, node.downlink, node.legacy_downlink and holders[user, LTE_IN] == NONE)
    f = _next_unserved(p, trial, NONE)
    while f != NONE:
        flow = p.flows[f]
        legacy = p.paths[flow.first_path]
        if legacy.uplink != NONE:
            _set(p, trial, holders[flow.source, LTE_OUT], False)
            _set(p, trial, legacy.uplink, True)
        if legacy.downlink != NONE:
            _set(p, trial, holders[flow.destination, LTE_IN], False)
            _set(p, trial, legacy.downlink, True)
        f = _next_unserved(p, trial, f)


@leaf
def _next_unserved(p: Tables, trial: Trial, last: int) -> int:
    """Return the next flow after `last`, in cyclic order, that has no live path, or `NONE`."""
    found, n_flows = NONE, p.head[0].n_flows
    for f in trial.touched[: trial.counts[0].n_touched]:
        is_sooner = found == NONE or (f - last - 1) % n_flows < (found - last - 1) % n_flows
        if is_sooner and not is_served(p, p.flows[f], trial.hops):
            found = f
    return found


@leaf
def undo_trial(p: Tables, trial: Trial, active: Allocation, hops: Ints) -> None:
    """Return to the allocation that the trial started from."""
    counts = trial.counts[0]
    for i in trial.switched[: counts.n_switched]:
        trial.active[i], trial.hops[p.links[i].hop] = active[i], hops[p.links[i].hop]
    for flow in trial.touched[: counts.n_touched]:
        trial.is_touched[flow] = False
    counts.n_switched = counts.n_touched = 0


class Capacities(NamedTuple):
    """The capacities of links and hops during a trial, and what is needed to update them."""

    link_bits: Floats  # (links,) 0 for a link that is off
    hop_bits: Floats  # (hops,)
    changed: Ints  # a count, and then the links whose bits have been set
    heard_w: Floats  # (links,) this and the next are as before the trial
    contenders: Ints  # (N + 1,)
    receivers: Records  # MEMBER, of the overlay links
    gains: Floats  # (2, overlay links) room to work in


@routine
def capacities_of(p: Tables, active: Allocation, usage: Usage) -> Capacities:
    """Return the capacities of an allocation's links and hops, before any trial changes them."""
    head, n_overlay = p.head[0], len(usage.overlay)
    now = Capacities(
        np.zeros(head.n_links),
        np.zeros(head.n_hops),
        np.zeros(2 * head.n_links + 3, np.int64),
        np.zeros(head.n_links),
        wifi_contenders(p, usage),
        np.empty(n_overlay, MEMBER),
        np.empty((2, n_overlay)),
    )
    add_interference(p, usage, now.heard_w)
    for k in range(n_overlay):
        set_member(p, p.links[usage.overlay[k]].rx, now.receivers[k])
    for i in range(head.n_links):
        _rate(p, now, i, active[i], usage.split, 0.0, 0)
    now.changed[0] = 0
    return now


@leaf
def update_capacities(p: Tables, usage: Usage, trial: Trial, now: Capacities) -> None:
    """Update the capacities of the links that a trial switched, or spared interference or a contender."""
    spared, gains = now.gains[0], now.gains[1]
    spared[:] = 0.0
    for i in trial.switched[: trial.counts[0].n_switched]:
        link = p.links[i]
        _rate(p, now, i, trial.active[i], usage.split, 0.0, 0)
        if link.mode == OVERLAY:
            fill_gains(p, link.tx, now.receivers, True, gains)
            for k in range(len(gains)):
                spared[k] += gains[k]
        elif link.mode == OUTBAND:  # only the user of the trial loses one
            for other in usage.outband:
                if other != i and contend(p, link.tx, p.links[other].tx):
                    _rate(p, now, other, True, usage.split, 0.0, 1)
    for k in range(len(spared)):
        if spared[k] > 0 and trial.active[usage.overlay[k]]:
            _rate(p, now, usage.overlay[k], True, usage.split, p.physics[0].d2d_power_w * spared[k], 0)


@leaf
def restore_capacities(p: Tables, active: Allocation, usage: Usage, now: Capacities) -> None:
    """Return to the capacities before the trial."""
    count = now.changed[0]
    for k in range(1, count + 1):
        now.changed[0] = k - 1  # so that the list does not grow
        _rate(p, now, now.changed[k], active[now.changed[k]], usage.split, 0.0, 0)
    now.changed[0] = 0


@leaf
def _rate(p: Tables, now: Capacities, i: int, is_on: bool, split: float, less_w: float, fewer: int) -> None:
    """Set a link's bits in a trial, with `less_w` less interference and `fewer` fewer contenders."""
    link, bits = p.links[i], 0.0
    if is_on and link.mode == OUTBAND:
        bits = wifi_bits(p, link, now.contenders[link.tx] - fewer)
    elif is_on:
        bits = lte_bits(p, link, split, link.signal_w / (link.noise_w + max(now.heard_w[i] - less_w, 0.0)))
    bits *= 1.0 if link.mode == CELLULAR or link.was_on else ready_share(p)
    if bits == now.link_bits[i]:
        return
    now.changed[0] += 1
    now.link_bits[i], now.changed[now.changed[0]] = bits, i
    if link.mode != CELLULAR:
        slot, bits = p.slots[link.slot], 0.0
        for mode in (slot.underlay, slot.overlay, slot.outband):
            bits += 0.0 if mode == NONE else now.link_bits[mode]
    now.hop_bits[link.hop] = bits
