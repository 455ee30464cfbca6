"""The search's one move: flip a link, keep the flows served, and reuse the radios that come free."""

from mpd2d_baselines.kernels.draft import Draft, begin, fits, gain, power_w, switch, undo
from mpd2d_baselines.kernels.insertion import complete, force, holders_of
from mpd2d_env.model.jit import inline, leaf
from mpd2d_env.model.tables import CELLULAR, NONE, OUTBAND, OVERLAY, Allocation, Tables

_LEEWAY = 1.1  # on a link's value, for what the rest of a move may add


@inline
def promises(p: Tables, d: Draft, i: int, least_gain: float) -> bool:
    """A cheap test that spares most hopeless flips of an overlay link: its value against what it evicts."""
    link = p.links[i]
    if link.mode != OVERLAY:
        return True
    if d.active[i]:
        return -d.links[i].score / _LEEWAY > least_gain
    margin = _LEEWAY * d.links[i].score - least_gain
    heard_w = loudest_w = loudest_value = 0.0
    for k in range(1, d.on_air[OVERLAY, 0] + 1):
        other, state = p.links[d.on_air[OVERLAY, k]], d.links[d.on_air[OVERLAY, k]]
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
def flip(p: Tables, d: Draft, allowed: Allocation, i: int, least_gain: float) -> bool:
    """Switch link i with all that follows from it, and keep the move if z gains more than `least_gain`."""
    begin(d)
    if d.active[i]:
        switch(p, d, i)
        d.links[i].held_until = d.tally[0].move  # stays off
        possible = True
    else:
        possible = force(p, d, i)
    if possible and complete(p, d, allowed):
        refill(p, d, allowed)
        if gain(d) > least_gain:
            return True
    undo(p, d)
    return False


@leaf
def refill(p: Tables, d: Draft, allowed: Allocation) -> None:
    """Offer the radios that this move freed to cellular and WiFi links."""
    tally = d.tally[0]
    for k in range(tally.n_switched):
        freed = p.links[d.switched[k]]
        if d.active[d.switched[k]] or freed.mode == CELLULAR:
            continue
        for sends in (True, False):
            if freed.mode == OUTBAND:
                choice = _best_free_wifi(p, d, allowed, freed.tx if sends else freed.rx, sends)
            else:
                choice = p.nodes[freed.tx].uplink if sends else p.nodes[freed.rx].downlink
            if _is_free(p, d, allowed, choice) and fits(p, d, choice):
                z = tally.z
                switch(p, d, choice)
                if tally.z < z:
                    switch(p, d, choice)
                    tally.n_switched -= 2


@inline
def _best_free_wifi(p: Tables, d: Draft, allowed: Allocation, user: int, sends: bool) -> int:
    best = NONE
    for s in range(p.nodes[user].first_slot, p.nodes[user].end_slot):
        i = p.slots[s if sends else p.slots[s].reverse].outband
        if _is_free(p, d, allowed, i) and (best == NONE or d.links[i].score > d.links[best].score):
            best = i
    return best


@inline
def _is_free(p: Tables, d: Draft, allowed: Allocation, i: int) -> bool:
    if i == NONE or not allowed[i] or d.links[i].held_until == d.tally[0].move:
        return False
    at_sender, at_receiver = holders_of(p, d, i)
    return at_sender == NONE and at_receiver == NONE
