"""Simulated annealing over completing moves, in rounds that are bred with the best allocation so far."""

import math

import numpy as np

from mpd2d_baselines.kernels.decode import follow_scores
from mpd2d_baselines.kernels.draft import Draft, begin, gain, legacy_draft, power_w, switch, undo
from mpd2d_baselines.kernels.insertion import complete, force
from mpd2d_baselines.kernels.moves import flip, promises, refill
from mpd2d_env.model.draws import uniform
from mpd2d_env.model.jit import inline, kernel, leaf
from mpd2d_env.model.tables import OVERLAY, Allocation, Floats, Ints, Record, Records, Tables, record

ROUND = record(
    restarts=bool,  # without inband links, and is bred with the best allocation at its end
    first=int,  # its moves flip links drawn from menu[first:end]; its last climb uses menu[:end]
    end=int,
    greed=float,  # the share of those that a restart inserts in order, before the walk
    moves=int,
    hot=float,  # the temperature falls geometrically, in units of z
    cold=float,
)
_PICK, _ACCEPT, _INSERT = range(3)  # the purposes of the draws
_LOUD = 0.3  # of a tolerance: links that hear each other this well are bred together


@kernel
def anneal(
    p: Tables,
    allowed: Allocation,
    split: float,
    values: Floats,
    order: Ints,
    menu: Ints,
    rounds: Records,
    key: int,
) -> Allocation:
    """The best allocation of the `rounds`, starting from greedy's for `values` in falling `order`."""
    d = legacy_draft(p, split, True)
    follow_scores(p, d, allowed, values, order)
    best, best_z = np.zeros(len(values), np.bool_), d.tally[0].z
    for i in range(len(best)):
        d.links[i].held_until, best[i] = 0, d.active[i]
    differing = np.empty(2 * len(p.nodes), np.int64)
    for number in range(len(rounds)):
        current = rounds[number]
        if current.restarts:
            _restart(p, d, allowed, menu, current, key + number)
        _walk(p, d, allowed, menu, current, key + number)
        _descend(p, d, allowed, menu[: current.end])
        if current.restarts:
            _breed(p, d, allowed, best, differing)
            _descend(p, d, allowed, menu[: current.end])
        if d.tally[0].z > best_z:
            best_z = d.tally[0].z
            for i in range(len(best)):
                best[i] = d.active[i]
        else:
            _go_to(p, d, best)
    return best


@leaf
def _restart(p: Tables, d: Draft, allowed: Allocation, menu: Ints, current: Record, key: int) -> None:
    for i in menu[: current.end]:
        if d.active[i]:
            flip(p, d, allowed, i, -np.inf)
    for i in menu[current.first : current.end]:
        if uniform(key, _INSERT, i, 0) < current.greed and promises(p, d, i, 0.0):
            flip(p, d, allowed, i, 0.0)


@leaf
def _walk(p: Tables, d: Draft, allowed: Allocation, menu: Ints, current: Record, key: int) -> None:
    temperature, cooling = current.hot, (current.cold / current.hot) ** (1 / max(current.moves, 1))
    for move in range(current.moves):
        temperature *= cooling
        i = menu[current.first + int((current.end - current.first) * uniform(key, _PICK, move, 0))]
        least_gain = temperature * math.log(1 - uniform(key, _ACCEPT, move, 0))
        if promises(p, d, i, least_gain):
            flip(p, d, allowed, i, least_gain)


@leaf
def _descend(p: Tables, d: Draft, allowed: Allocation, menu: Ints) -> None:
    improved = True
    while improved:
        improved = False
        for i in menu:
            improved |= promises(p, d, i, 0.0) and flip(p, d, allowed, i, 0.0)


@leaf
def _go_to(p: Tables, d: Draft, target: Allocation) -> None:
    begin(d)
    for wanted in (False, True):
        for i in range(len(target)):
            if target[i] == wanted and d.active[i] != wanted:
                switch(p, d, i)


@inline
def _interact(p: Tables, a: Record, b: Record) -> bool:
    share_a_user = a.tx in (b.tx, b.rx) or a.rx in (b.tx, b.rx)
    return (
        share_a_user or power_w(p, a, b) > _LOUD * b.tolerance_w or power_w(p, b, a) > _LOUD * a.tolerance_w
    )


@leaf
def _breed(p: Tables, d: Draft, allowed: Allocation, mate: Allocation, differing: Ints) -> None:
    """Adopt the overlay links of `mate` in each part of the cell where they are better.

    A round of annealing gets each part right or wrong nearly independently, so the best of several
    rounds is much worse than their best parts together.
    """
    count = 0
    for i in range(len(mate)):
        if p.links[i].mode == OVERLAY and mate[i] != d.active[i]:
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
        begin(d)
        for i in differing[first:end]:
            if d.active[i] and not mate[i]:
                switch(p, d, i)
        possible = True
        for i in differing[first:end]:
            possible = possible and (d.active[i] or not mate[i] or force(p, d, i))
        possible = possible and complete(p, d, allowed)
        if possible:
            refill(p, d, allowed)
        if not possible or gain(d) <= 0:
            undo(p, d)
        first = end
