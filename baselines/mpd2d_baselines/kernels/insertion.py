"""The completing move: switch a link, then switch on whatever keeps the displaced flows served.

Every function returns False if it gets stuck, and the caller then undoes the move. A link that a
move switches on is held for the rest of that move, so a chain of evictions ends.
"""

import numpy as np

from mpd2d_baselines.kernels.draft import Draft, at_enb_w, fits, power_w, switch, would_hear_w
from mpd2d_env.model.constraints import radios
from mpd2d_env.model.jit import inline, leaf
from mpd2d_env.model.tables import CELLULAR, ENB, NONE, OUTBAND, UNDERLAY, Allocation, Tables

FOR_GOOD = 2**62  # as `held_until`
IMPOSSIBLE = 1000  # as a price
_SPARE_LINK, _NEEDED_LINK, _INBAND_LINK = 1, 4, 10  # the prices of evictions


@inline
def is_held(d: Draft, i: int) -> bool:
    return d.links[i].held_until >= d.tally[0].move


@inline
def holders_of(p: Tables, d: Draft, i: int) -> tuple[int, int]:
    """The links on the two radios that link i needs."""
    sending, receiving = radios(p.links[i])
    return d.holders[p.links[i].tx, sending], d.holders[p.links[i].rx, receiving]


@inline
def _evict(p: Tables, d: Draft, i: int) -> bool:
    if i == NONE or not d.active[i]:
        return True
    if is_held(d, i):
        return False
    switch(p, d, i)
    return True


@leaf
def force(p: Tables, d: Draft, i: int) -> bool:
    """Switch link i on, evicting the links that hold its radios or clash with it on the air."""
    at_sender, at_receiver = holders_of(p, d, i)
    if not (_evict(p, d, at_sender) and _evict(p, d, at_receiver)):
        return False
    if not fits(p, d, i) and (p.links[i].mode == CELLULAR or not _clear_the_air(p, d, i)):
        return False
    switch(p, d, i)
    d.links[i].held_until = d.tally[0].move
    return True


@leaf
def _clear_the_air(p: Tables, d: Draft, i: int) -> bool:
    """Evict the links that inband link i would drown, then the loudest until it can be heard itself."""
    link = p.links[i]
    for k in range(d.on_air[link.mode, 0], 0, -1):
        other = d.on_air[link.mode, k]
        drowned = d.links[other].heard_w + power_w(p, link, p.links[other]) > p.links[other].tolerance_w
        if drowned and not _evict(p, d, other):
            return False
    while would_hear_w(p, d, link) > link.tolerance_w:
        loudest, loudest_w = NONE, -1.0
        n_inband = d.on_air[link.mode, 0]
        for k in range(1, n_inband + (len(p.nodes) if link.mode == UNDERLAY else 1)):
            other = d.on_air[link.mode, k] if k <= n_inband else p.nodes[k - n_inband].uplink
            if other != NONE and d.active[other] and power_w(p, p.links[other], link) > loudest_w:
                loudest, loudest_w = other, power_w(p, p.links[other], link)
        if not _evict(p, d, loudest):
            return False
    if link.mode == UNDERLAY:
        total_w = d.tally[0].at_enb_w + at_enb_w(p, link)
        for node in p.nodes:
            if (
                node.uplink != NONE
                and total_w > p.links[node.uplink].tolerance_w
                and not _evict(p, d, node.uplink)
            ):
                return False
    return True


@leaf
def _eviction_price(p: Tables, d: Draft, i: int) -> int:
    if i == NONE:
        return 0
    link = p.links[i]
    if is_held(d, i):
        return IMPOSSIBLE
    if link.mode != OUTBAND:
        return _INBAND_LINK
    if d.hops[link.hop] == 1:
        for k in range(d.crossing[link.hop], d.crossing[link.hop + 1]):
            carrier = d.flows[d.crossing[k]].carrier
            if carrier != NONE and link.hop in (p.paths[carrier].first_hop, p.paths[carrier].last_hop):
                return _NEEDED_LINK
    return _SPARE_LINK


@leaf
def complete(p: Tables, d: Draft, allowed: Allocation) -> bool:
    """Give each stranded flow the path that evicts least, and among those the one that scores best."""
    tally = d.tally[0]
    while tally.unserved > 0:
        f = _next_stranded(p, d)
        best, best_price, best_score = NONE, IMPOSSIBLE, np.inf
        for k in range(p.flows[f].first_path, p.flows[f].end_path):
            price, score = 0, np.inf
            for hop in (p.paths[k].first_hop, p.paths[k].last_hop):
                if d.hops[hop] > 0:
                    continue
                i = d.fallback[hop]
                if (
                    not allowed[i]
                    or d.links[i].held_until == tally.move
                    or (p.links[i].rx == ENB and not fits(p, d, i))
                ):
                    price = IMPOSSIBLE
                    break
                at_sender, at_receiver = holders_of(p, d, i)
                price += _eviction_price(p, d, at_sender) + _eviction_price(p, d, at_receiver)
                if p.links[i].mode == OUTBAND:
                    score = d.links[i].score
            if price < best_price or (price == best_price and score > best_score):
                best, best_price, best_score = k, price, score
        if best == NONE:
            return False
        for hop in (p.paths[best].first_hop, p.paths[best].last_hop):
            if d.hops[hop] == 0 and not force(p, d, d.fallback[hop]):
                return False
    return True


@inline
def _next_stranded(p: Tables, d: Draft) -> int:
    """A flow without a path. D2D flows go first, as they have one detour only."""
    found = NONE
    for k in range(d.tally[0].n_stranded):
        f = d.stranded[k]
        if d.flows[f].carrier == NONE:
            if p.flows[f].source != ENB and p.flows[f].destination != ENB:
                return f
            found = f
    return found
