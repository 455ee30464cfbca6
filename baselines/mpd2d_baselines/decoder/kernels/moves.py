"""The search has one move, which flips a link, keeps the flows served, and reuses the freed radios."""

from mpd2d_baselines.decoder.kernels.insertion import complete, holders_of, insert
from mpd2d_baselines.decoder.kernels.solution import Solution, begin, fits, gain, power_w, switch, undo
from mpd2d_env.kernels import CELLULAR, NONE, OUTBAND, OVERLAY, Allocation, Tables, inline, leaf

_ALLOWANCE = 1.1  # multiplies a link's value, to allow for what the rest of a move may add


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


@leaf
def flip(p: Tables, current: Solution, allowed: Allocation, i: int, least_gain: float) -> bool:
    """Switch link i with all that follows from it, and keep the move if z gains more than `least_gain`."""
    begin(current)
    if current.active[i]:
        switch(p, current, i)
        current.links[i].held_until = current.totals[0].move  # stays off
        possible = True
    else:
        possible = insert(p, current, i)
    if possible and complete(p, current, allowed):
        refill(p, current, allowed)
        if gain(current) > least_gain:
            return True
    undo(p, current)
    return False


@leaf
def refill(p: Tables, current: Solution, allowed: Allocation) -> None:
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
    if i == NONE or not allowed[i] or current.links[i].held_until == current.totals[0].move:
        return False
    at_sender, at_receiver = holders_of(p, current, i)
    return at_sender == NONE and at_receiver == NONE
