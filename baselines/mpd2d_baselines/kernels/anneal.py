"""Simulated annealing over completing moves, in rounds that each end in a crossover with the incumbent."""

import math

import numpy as np

from mpd2d_baselines.kernels.decode import follow_scores
from mpd2d_baselines.kernels.insertion import complete, insert
from mpd2d_baselines.kernels.moves import flip, is_promising, refill
from mpd2d_baselines.kernels.solution import (
    Solution,
    begin,
    gain,
    go_to,
    legacy_solution,
    power_w,
    switch,
    undo,
)
from mpd2d_env.kernels import (
    OVERLAY,
    Allocation,
    Floats,
    Ints,
    Record,
    Records,
    Tables,
    inline,
    kernel,
    leaf,
    record,
    uniform,
)

ROUND = record(
    restarts=bool,  # without inband links, and ends in a crossover with the incumbent
    first=int,  # its moves flip links of neighbourhood[first:end]
    end=int,  # its last climb uses neighbourhood[:end]
    greedy_share=float,  # the share of those that a restart inserts in order, before the walk
    moves=int,
    hot=float,  # the temperature falls geometrically, in units of z
    cold=float,
)
_PICK, _ACCEPT, _INSERT = range(3)  # the purposes of the draws
_COUPLED = 0.3  # of a tolerance: links that hear each other this well cross over together


@kernel
def anneal(
    p: Tables,
    allowed: Allocation,
    split: float,
    values: Floats,
    order: Ints,
    neighbourhood: Ints,
    rounds: Records,
    key: int,
) -> Allocation:
    """The best allocation of the `rounds`, starting from greedy's for `values` in falling `order`."""
    current = legacy_solution(p, split, True)
    follow_scores(p, current, allowed, values, order)
    incumbent, incumbent_z = np.zeros(len(values), np.bool_), current.totals[0].z
    for i in range(len(incumbent)):
        current.links[i].held_until, incumbent[i] = 0, current.active[i]
    differing = np.empty(2 * len(p.nodes), np.int64)
    for number in range(len(rounds)):
        round_ = rounds[number]
        if round_.restarts:
            _restart(p, current, allowed, neighbourhood, round_, key + number)
        _walk(p, current, allowed, neighbourhood, round_, key + number)
        _descend(p, current, allowed, neighbourhood[: round_.end])
        if round_.restarts:
            _cross_over(p, current, allowed, incumbent, differing)
            _descend(p, current, allowed, neighbourhood[: round_.end])
        if current.totals[0].z > incumbent_z:
            incumbent_z = current.totals[0].z
            for i in range(len(incumbent)):
                incumbent[i] = current.active[i]
        else:
            go_to(p, current, incumbent)
    return incumbent


@leaf
def _restart(
    p: Tables, current: Solution, allowed: Allocation, neighbourhood: Ints, round_: Record, key: int
) -> None:
    for i in neighbourhood[: round_.end]:
        if current.active[i]:
            flip(p, current, allowed, i, -np.inf)
    for i in neighbourhood[round_.first : round_.end]:
        if uniform(key, _INSERT, i, 0) < round_.greedy_share and is_promising(p, current, i, 0.0):
            flip(p, current, allowed, i, 0.0)


@leaf
def _walk(
    p: Tables, current: Solution, allowed: Allocation, neighbourhood: Ints, round_: Record, key: int
) -> None:
    temperature, cooling = round_.hot, (round_.cold / round_.hot) ** (1 / max(round_.moves, 1))
    for move in range(round_.moves):
        temperature *= cooling
        i = neighbourhood[round_.first + int((round_.end - round_.first) * uniform(key, _PICK, move, 0))]
        least_gain = temperature * math.log(1 - uniform(key, _ACCEPT, move, 0))
        if is_promising(p, current, i, least_gain):
            flip(p, current, allowed, i, least_gain)


@leaf
def _descend(p: Tables, current: Solution, allowed: Allocation, neighbourhood: Ints) -> None:
    improved = True
    while improved:
        improved = False
        for i in neighbourhood:
            improved |= is_promising(p, current, i, 0.0) and flip(p, current, allowed, i, 0.0)


@inline
def _interact(p: Tables, a: Record, b: Record) -> bool:
    share_a_user = a.tx in (b.tx, b.rx) or a.rx in (b.tx, b.rx)
    return (
        share_a_user
        or power_w(p, a, b) > _COUPLED * b.tolerance_w
        or power_w(p, b, a) > _COUPLED * a.tolerance_w
    )


@leaf
def _cross_over(
    p: Tables, current: Solution, allowed: Allocation, incumbent: Allocation, differing: Ints
) -> None:
    """Adopt the overlay links of `incumbent` in each part of the cell where they are better.

    A round of annealing gets each part right or wrong nearly independently, so the best of several
    rounds is much worse than their best parts together.
    """
    count = 0
    for i in range(len(incumbent)):
        if p.links[i].mode == OVERLAY and incumbent[i] != current.active[i]:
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
            if current.active[i] and not incumbent[i]:
                switch(p, current, i)
        possible = True
        for i in differing[first:end]:
            possible = possible and (current.active[i] or not incumbent[i] or insert(p, current, i))
        possible = possible and complete(p, current, allowed)
        if possible:
            refill(p, current, allowed)
        if not possible or gain(current) <= 0:
            undo(p, current)
        first = end
