"""A completing move switches a link, and then switches on whatever keeps the displaced flows served.

Every function returns False if it gets stuck, and the caller then undoes the move. A link that a
move switches on is held for the rest of that move, so a chain of evictions ends.
"""

import numpy as np

from mpd2d_baselines.decoder.kernels.solution import (
    Solution,
    drowns_uplink,
    fits,
    power_w,
    switch,
    would_hear_w,
)
from mpd2d_env.kernels import CELLULAR, ENB, NONE, OUTBAND, UNDERLAY, Allocation, Tables, inline, leaf, radios

FOR_GOOD = 2**62  # a value of `held_until` that no move reaches
IMPOSSIBLE = 1000  # the price of an eviction that is not allowed
_SPARE_LINK, _NEEDED_LINK, _INBAND_LINK = 1, 4, 10  # the prices of evictions


@inline
def is_held(current: Solution, i: int) -> bool:
    return current.links[i].held_until >= current.totals[0].move


@inline
def holders_of(p: Tables, current: Solution, i: int) -> tuple[int, int]:
    """Return the links that hold the two radios which link i needs, with NONE for a free radio."""
    sending, receiving = radios(p.links[i])
    return current.holders[p.links[i].tx, sending], current.holders[p.links[i].rx, receiving]


@inline
def _evict(p: Tables, current: Solution, i: int) -> bool:
    if i == NONE or not current.active[i]:
        return True
    if is_held(current, i):
        return False
    switch(p, current, i)
    return True


@leaf
def insert(p: Tables, current: Solution, i: int) -> bool:
    """Switch link i on, evicting the links that hold its radios or clash with it on the air."""
    at_sender, at_receiver = holders_of(p, current, i)
    if not (_evict(p, current, at_sender) and _evict(p, current, at_receiver)):
        return False
    if not fits(p, current, i) and (p.links[i].mode == CELLULAR or not _clear_the_air(p, current, i)):
        return False
    switch(p, current, i)
    current.links[i].held_until = current.totals[0].move
    return True


@leaf
def _clear_the_air(p: Tables, current: Solution, i: int) -> bool:
    """Evict the links that inband link i would drown, then the loudest until it can be heard itself."""
    link = p.links[i]
    for k in range(current.on_air[link.mode, 0], 0, -1):
        other = current.on_air[link.mode, k]
        drowned = current.links[other].heard_w + power_w(p, link, p.links[other]) > p.links[other].tolerance_w
        if drowned and not _evict(p, current, other):
            return False
    while would_hear_w(p, current, link) > link.tolerance_w:
        loudest, loudest_w = NONE, -1.0
        n_inband = current.on_air[link.mode, 0]
        for k in range(1, n_inband + (len(p.nodes) if link.mode == UNDERLAY else 1)):
            other = current.on_air[link.mode, k] if k <= n_inband else p.nodes[k - n_inband].uplink
            if other != NONE and current.active[other] and power_w(p, p.links[other], link) > loudest_w:
                loudest, loudest_w = other, power_w(p, p.links[other], link)
        if not _evict(p, current, loudest):
            return False
    if link.mode == UNDERLAY:
        for node in p.nodes:
            if drowns_uplink(p, current, link, node.uplink) and not _evict(p, current, node.uplink):
                return False
    return True


@leaf
def _eviction_price(p: Tables, current: Solution, i: int) -> int:
    if i == NONE:
        return 0
    link = p.links[i]
    if is_held(current, i):
        return IMPOSSIBLE
    if link.mode != OUTBAND:
        return _INBAND_LINK
    if current.hops[link.hop] == 1:
        for k in range(current.crossing[link.hop], current.crossing[link.hop + 1]):
            carrier = current.flows[current.crossing[k]].carrier
            if carrier != NONE and link.hop in (p.paths[carrier].first_hop, p.paths[carrier].last_hop):
                return _NEEDED_LINK
    return _SPARE_LINK


@leaf
def complete(p: Tables, current: Solution, allowed: Allocation) -> bool:
    """Give each stranded flow the path that evicts least, and among those the one that scores best."""
    totals = current.totals[0]
    while totals.unserved > 0:
        f = _next_stranded(p, current)
        best, best_price, best_score = NONE, IMPOSSIBLE, np.inf
        for k in range(p.flows[f].first_path, p.flows[f].end_path):
            price, score = 0, np.inf
            for hop in (p.paths[k].first_hop, p.paths[k].last_hop):
                if current.hops[hop] > 0:
                    continue
                i = current.fallback[hop]
                if (
                    not allowed[i]
                    or current.links[i].held_until == totals.move
                    or (p.links[i].rx == ENB and not fits(p, current, i))
                ):
                    price = IMPOSSIBLE
                    break
                at_sender, at_receiver = holders_of(p, current, i)
                price += _eviction_price(p, current, at_sender) + _eviction_price(p, current, at_receiver)
                if p.links[i].mode == OUTBAND:
                    score = current.links[i].score
            if price < best_price or (price == best_price and score > best_score):
                best, best_price, best_score = k, price, score
        if best == NONE:
            return False
        for hop in (p.paths[best].first_hop, p.paths[best].last_hop):
            if current.hops[hop] == 0 and not insert(p, current, current.fallback[hop]):
                return False
    return True


@inline
def _next_stranded(p: Tables, current: Solution) -> int:
    """Return a flow that has no live path. D2D flows go first, as they have only one detour."""
    found = NONE
    for k in range(current.totals[0].n_stranded):
        f = current.stranded[k]
        if current.flows[f].carrier == NONE:
            if p.flows[f].source != ENB and p.flows[f].destination != ENB:
                return f
            found = f
    return found
