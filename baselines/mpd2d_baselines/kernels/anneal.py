"""Simulated annealing over completing moves."""

import math

import numpy as np

from mpd2d_baselines.kernels.decode import follow_scores
from mpd2d_baselines.kernels.draft import Draft, begin, fits, gain, legacy_draft, power_w, switch, undo
from mpd2d_baselines.kernels.insertion import complete, force, holders_of
from mpd2d_env.model.draws import uniform
from mpd2d_env.model.jit import inline, kernel, leaf
from mpd2d_env.model.tables import (
    CELLULAR,
    NONE,
    OUTBAND,
    OVERLAY,
    Allocation,
    Floats,
    Ints,
    Tables,
)

_PICK, _ACCEPT = range(2)  # the purposes of the draws


@kernel
def anneal(
    p: Tables,
    allowed: Allocation,
    split: float,
    values: Floats,
    order: Ints,
    menu: Ints,
    temperatures: Floats,
    moves_per_stage: int,
    key: int,
) -> Allocation:
    """The best allocation met on a walk from greedy's, on which each move switches a link drawn from `menu`.

    There is a stage for each temperature. A stage at temperature 0 goes back to the best allocation,
    and climbs until no move on the menu helps.
    """
    d = legacy_draft(p, split, True)
    follow_scores(p, d, allowed, values, order)
    best, best_z = np.zeros(len(values), np.bool_), d.tally[0].z
    for i in range(len(best)):
        d.links[i].held_until, best[i] = 0, d.active[i]
    for stage in range(len(temperatures)):
        if temperatures[stage] > 0:
            best_z = _walk(
                p, d, allowed, menu, temperatures[stage], moves_per_stage, key + stage, best, best_z
            )
        else:
            _go_to(p, d, best)
            best_z = _descend(p, d, allowed, order, best)
    return best


@leaf
def _walk(
    p: Tables,
    d: Draft,
    allowed: Allocation,
    menu: Ints,
    temperature: float,
    moves: int,
    key: int,
    best: Allocation,
    best_z: float,
) -> float:
    for move in range(moves):
        i = menu[int(len(menu) * uniform(key, _PICK, move, 0))]
        least_gain = temperature * math.log(1 - uniform(key, _ACCEPT, move, 0))
        if _promises(p, d, i, least_gain) and _try(p, d, allowed, i, least_gain) and d.tally[0].z > best_z:
            best_z = d.tally[0].z
            for k in range(len(best)):
                best[k] = d.active[k]
    return best_z


@leaf
def _descend(p: Tables, d: Draft, allowed: Allocation, order: Ints, best: Allocation) -> float:
    improved = True
    while improved:
        improved = False
        for i in order:
            improved |= allowed[i] and _promises(p, d, i, 0.0) and _try(p, d, allowed, i, 0.0)
    for k in range(len(best)):
        best[k] = d.active[k]
    return d.tally[0].z


@leaf
def _go_to(p: Tables, d: Draft, target: Allocation) -> None:
    begin(d)
    for wanted in (False, True):
        for i in range(len(target)):
            if target[i] == wanted and d.active[i] != wanted:
                switch(p, d, i)


@inline
def _promises(p: Tables, d: Draft, i: int, least_gain: float) -> bool:
    """A cheap test that spares most hopeless overlay moves: the link's value against those it evicts for sure."""
    link = p.links[i]
    if link.mode != OVERLAY or d.active[i]:
        return True
    margin = 1.1 * d.links[i].score - least_gain  # a tenth more, for what the completion may add
    for k in range(1, d.on_air[OVERLAY, 0] + 1):
        j = d.on_air[OVERLAY, k]
        other = p.links[j]
        if (
            other.tx == link.tx
            or other.rx == link.rx
            or power_w(p, link, other) > other.tolerance_w
            or power_w(p, other, link) > link.tolerance_w
        ):
            margin -= d.links[j].score
            if margin < 0:
                return False
    return True


@leaf
def _try(p: Tables, d: Draft, allowed: Allocation, i: int, least_gain: float) -> bool:
    """Switch link i with all that follows from it, and keep the move if z gains more than `least_gain`."""
    begin(d)
    if d.active[i]:
        switch(p, d, i)
        d.links[i].held_until = d.tally[0].move  # stays off
        possible = True
    else:
        possible = force(p, d, i)
    if possible and complete(p, d, allowed):
        _refill(p, d, allowed)
        if gain(d) > least_gain:
            return True
    undo(p, d)
    return False


@leaf
def _refill(p: Tables, d: Draft, allowed: Allocation) -> None:
    """Offer the radios that this move freed to cellular and WiFi links."""
    tally = d.tally[0]
    for k in range(tally.n_switched):
        freed = p.links[d.switched[k]]
        if d.active[d.switched[k]] or freed.mode == CELLULAR:
            continue
        for sends in (True, False):
            node = p.nodes[freed.tx if sends else freed.rx]
            choice = NONE
            if freed.mode != OUTBAND:
                choice = node.uplink if sends else node.downlink
            else:
                for s in range(node.first_slot, node.end_slot):
                    i = p.slots[s if sends else p.slots[s].reverse].outband
                    if _is_free(p, d, allowed, i) and (
                        choice == NONE or d.links[i].score > d.links[choice].score
                    ):
                        choice = i
            if _is_free(p, d, allowed, choice) and fits(p, d, choice):
                z = tally.z
                switch(p, d, choice)
                if tally.z < z:
                    switch(p, d, choice)
                    tally.n_switched -= 2


@inline
def _is_free(p: Tables, d: Draft, allowed: Allocation, i: int) -> bool:
    if i == NONE or not allowed[i] or d.links[i].held_until == d.tally[0].move:
        return False
    at_sender, at_receiver = holders_of(p, d, i)
    return at_sender == NONE and at_receiver == NONE
