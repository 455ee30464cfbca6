"""This module finds the hops whose capacity a trial changes, in a cell where it changes no underlay."""

from typing import NamedTuple

import numpy as np

from mpd2d_env.arrays import Allocation, Floats, Ints, Records
from mpd2d_env.compiler.jit import leaf, routine
from mpd2d_env.model.contributions.trial import Trial
from mpd2d_env.model.judging.constraints import add_interference
from mpd2d_env.model.judging.delivery import ready_share, wifi_contenders
from mpd2d_env.model.judging.usage import Usage
from mpd2d_env.model.radio.lte import lte_bits
from mpd2d_env.model.radio.user_gains import MEMBER, enrol, fill_gains
from mpd2d_env.model.radio.wifi import contend, wifi_bits
from mpd2d_env.model.tables import CELLULAR, NONE, OUTBAND, OVERLAY, Tables


class Capacities(NamedTuple):
    """These are the capacities under a trial, and what is needed to update them."""

    link_bits: Floats  # (links,) 0 for a link that is off
    hop_bits: Floats  # (hops,)
    changed: Ints  # a count, and then the links whose bits have been set
    heard_w: Floats  # (links,) this and the next are as before the trial
    contenders: Ints  # (N + 1,)
    receivers: Records  # MEMBER, of the overlay links
    gains: Floats  # (2, overlay links) room to work in


@routine
def capacities_of(p: Tables, active: Allocation, usage: Usage) -> Capacities:
    """Return the capacities before any trial."""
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
        enrol(p, p.links[usage.overlay[k]].rx, now.receivers[k])
    for i in range(head.n_links):
        _rate(p, now, i, active[i], usage.split, 0.0, 0)
    now.changed[0] = 0
    return now


@leaf
def follow(p: Tables, usage: Usage, trial: Trial, now: Capacities) -> None:
    """Rate the links that the trial has switched, and those that are spared interference or a contender."""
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
def restore(p: Tables, active: Allocation, usage: Usage, now: Capacities) -> None:
    """Return to the capacities before the trial."""
    count = now.changed[0]
    for k in range(1, count + 1):
        now.changed[0] = k - 1  # so that the list does not grow
        _rate(p, now, now.changed[k], active[now.changed[k]], usage.split, 0.0, 0)
    now.changed[0] = 0


@leaf
def _rate(p: Tables, now: Capacities, i: int, is_on: bool, split: float, less_w: float, fewer: int) -> None:
    """Set a link's bits, given how much less it hears and how many contenders fewer it has."""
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
