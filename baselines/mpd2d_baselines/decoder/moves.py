"""The moves of a local search: switch links, and then switch on whatever keeps every flow served.

A step of a move returns False if it gets stuck, and its caller then undoes the move. A link that a move
switches on cannot be evicted during that move, so a chain of evictions ends.
"""

import numpy as np

from mpd2d_baselines.decoder.solution import (
    Solution,
    begin,
    drowns_uplink,
    fits,
    gain,
    power_w,
    switch,
    undo,
    would_hear_w,
)
from mpd2d_env.arrays import Allocation, Ints, Record
from mpd2d_env.kernels import CELLULAR, ENB, NONE, OUTBAND, OVERLAY, UNDERLAY, Tables, inline, leaf, radios

FOR_GOOD = 2**62  # a value of `held_until` that no move reaches
_IMPOSSIBLE = 1000  # the price of an eviction that is not allowed
_SPARE_LINK, _NEEDED_LINK, _INBAND_LINK = 1, 4, 10  # the prices of evictions
_ALLOWANCE = 1.1  # multiplies a link's value, to allow for what the rest of a move may add
_COUPLED = 0.3  # two links cross over together if one takes more than this share of the other's tolerance


@inline
def _is_held(current: Solution, i: int) -> bool:
    """Return whether the present move must leave link i as it is."""
    return current.links[i].held_until >= current.totals[0].move


@inline
def _holders_of(p: Tables, current: Solution, i: int) -> tuple[int, int]:
    """Return the links that hold the two radios which link i needs, with NONE for a free radio."""
    sending, receiving = radios(p.links[i])
    return current.holders[p.links[i].tx, sending], current.holders[p.links[i].rx, receiving]


@inline
def _evict(p: Tables, current: Solution, i: int) -> bool:
    """Switch link i off if it is on, and return False if it has to stay on."""
    if i == NONE or not current.active[i]:
        return True
    if _is_held(current, i):
        return False
    switch(p, current, i)
    return True


@leaf
def insert(p: Tables, current: Solution, i: int) -> bool:
    """Switch link i on, and switch off the links that use its radios or interfere too much with it."""
    at_sender, at_receiver = _holders_of(p, current, i)
    if not (_evict(p, current, at_sender) and _evict(p, current, at_receiver)):
        return False
    if not fits(p, current, i) and (p.links[i].mode == CELLULAR or not _make_room_in_band(p, current, i)):
        return False
    switch(p, current, i)
    current.links[i].held_until = current.totals[0].move
    return True


@leaf
def _make_room_in_band(p: Tables, current: Solution, i: int) -> bool:
    """Evict the links that inband link i would drown, then the loudest until it bears the rest."""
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
    """Return how unwelcome it is to switch link i off for the sake of a stranded flow."""
    if i == NONE:
        return 0
    link = p.links[i]
    if _is_held(current, i):
        return _IMPOSSIBLE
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
    """Give each stranded flow a path: the one that evicts least, and among those the one that scores best."""
    totals = current.totals[0]
    while totals.unserved > 0:
        f = _next_stranded(p, current)
        best, best_price, best_score = NONE, _IMPOSSIBLE, np.inf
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
                    price = _IMPOSSIBLE
                    break
                at_sender, at_receiver = _holders_of(p, current, i)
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


@inline
def is_promising(p: Tables, current: Solution, i: int, least_gain: float) -> bool:
    """Return whether flipping link i might gain more than `least_gain`.

    This cheap test spares most hopeless flips of an overlay link, by weighing its value against that of the
    links which it would evict. Links of other modes always pass.
    """
    link = p.links[i]
    if link.mode != OVERLAY:
        return True
    if current.active[i]:
        return -current.links[i].score / _ALLOWANCE > least_gain
    margin = _ALLOWANCE * current.links[i].score - least_gain
    heard_w = loudest_w = loudest_value = 0.0
    for k in range(1, current.on_air[OVERLAY, 0] + 1):
        other, state = p.links[current.on_air[OVERLAY, k]], current.links[current.on_air[OVERLAY, k]]
        from_other_w = power_w(p, other, link)
        drowned = state.heard_w + power_w(p, link, other) > other.tolerance_w
        if drowned | (from_other_w > link.tolerance_w) | (other.tx == link.tx) | (other.rx == link.rx):
            margin -= state.score
            if margin < 0:
                return False
        else:
            heard_w += from_other_w
            if from_other_w > loudest_w:
                loudest_w, loudest_value = from_other_w, state.score
    return heard_w <= link.tolerance_w or margin >= loudest_value


@inline
def start_flip(p: Tables, current: Solution, allowed: Allocation, i: int) -> bool:
    """Begin a move that flips link i and keeps every flow served, and return whether that is possible."""
    begin(current)
    if current.active[i]:
        switch(p, current, i)
        current.links[i].held_until = current.totals[0].move  # stays off
    elif not insert(p, current, i):
        return False
    return complete(p, current, allowed)


@leaf
def flip(p: Tables, current: Solution, allowed: Allocation, i: int, least_gain: float) -> bool:
    """Flip link i and reuse the freed radios. Keep the move only if z gains more than `least_gain`."""
    if start_flip(p, current, allowed, i):
        _refill(p, current, allowed)
        if gain(current) > least_gain:
            return True
    undo(p, current)
    return False


@leaf
def _refill(p: Tables, current: Solution, allowed: Allocation) -> None:
    """Offer the radios that this move freed to cellular and WiFi links."""
    totals = current.totals[0]
    for k in range(totals.n_switched):
        freed = p.links[current.switched[k]]
        if current.active[current.switched[k]] or freed.mode == CELLULAR:
            continue
        for sends in (True, False):
            if freed.mode == OUTBAND:
                choice = _best_free_wifi(p, current, allowed, freed.tx if sends else freed.rx, sends)
            else:
                choice = p.nodes[freed.tx].uplink if sends else p.nodes[freed.rx].downlink
            if is_free(p, current, allowed, choice) and fits(p, current, choice):
                z = totals.z
                switch(p, current, choice)
                if totals.z < z:
                    switch(p, current, choice)
                    totals.n_switched -= 2


@inline
def _best_free_wifi(p: Tables, current: Solution, allowed: Allocation, user: int, sends: bool) -> int:
    """Return the free WiFi link with the best score that a user sends on, or else receives on."""
    best = NONE
    for s in range(p.nodes[user].first_slot, p.nodes[user].end_slot):
        i = p.slots[s if sends else p.slots[s].reverse].outband
        if is_free(p, current, allowed, i) and (
            best == NONE or current.links[i].score > current.links[best].score
        ):
            best = i
    return best


@inline
def is_free(p: Tables, current: Solution, allowed: Allocation, i: int) -> bool:
    """Return whether link i exists, is allowed, finds both radios free, and was not just switched off."""
    if i == NONE or not allowed[i] or current.links[i].held_until == current.totals[0].move:
        return False
    at_sender, at_receiver = _holders_of(p, current, i)
    return at_sender == NONE and at_receiver == NONE


@inline
def _interact(p: Tables, a: Record, b: Record) -> bool:
    """Return whether two links share a user, or one takes much of the other's tolerance."""
    share_a_user = a.tx in (b.tx, b.rx) or a.rx in (b.tx, b.rx)
    return (
        share_a_user
        or power_w(p, a, b) > _COUPLED * b.tolerance_w
        or power_w(p, b, a) > _COUPLED * a.tolerance_w
    )


@leaf
def cross_over(p: Tables, current: Solution, allowed: Allocation, other: Allocation, differing: Ints) -> None:
    """Adopt the overlay links of the allocation `other` in each part of the cell where they raise z.

    A part is a set of links in which the two allocations differ, and that interfere with each other. A search
    gets each part right or wrong nearly independently, so the best of several allocations is much worse than
    their best parts together. `differing` is a work array with room for two links per node.
    """
    count = 0
    for i in range(len(other)):
        if p.links[i].mode == OVERLAY and other[i] != current.active[i]:
            differing[count] = i
            count += 1
    first = 0
    while first < count:
        end, visited = first + 1, first  # gather a connected part into differing[first:end]
        while visited < end:
            for k in range(end, count):
                if _interact(p, p.links[differing[visited]], p.links[differing[k]]):
                    differing[end], differing[k] = differing[k], differing[end]
                    end += 1
            visited += 1
        begin(current)
        for i in differing[first:end]:
            if current.active[i] and not other[i]:
                switch(p, current, i)
        possible = True
        for i in differing[first:end]:
            possible = possible and (current.active[i] or not other[i] or insert(p, current, i))
        possible = possible and complete(p, current, allowed)
        if possible:
            _refill(p, current, allowed)
        if not possible or gain(current) <= 0:
            undo(p, current)
        first = end
