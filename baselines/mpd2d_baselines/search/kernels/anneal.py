"""This kernel anneals z by completing moves, in rounds that end in a crossover with the incumbent."""

import math

import numpy as np

from mpd2d_baselines.decoder.kernels.crossover import cross_over
from mpd2d_baselines.decoder.kernels.decode import follow_scores
from mpd2d_baselines.decoder.kernels.moves import flip, is_promising
from mpd2d_baselines.decoder.kernels.solution import Solution, go_to, legacy_solution
from mpd2d_env.kernels import Allocation, Floats, Ints, Record, Records, Tables, kernel, leaf, record, uniform

ROUND = record(
    restarts=bool,  # whether it starts with its links off, and ends in a crossover with the incumbent
    first=int,  # its moves flip links of neighbourhood[first:end]
    end=int,  # its last climb uses neighbourhood[:end]
    greedy_share=float,  # the share of those that a restart inserts in order, before the walk
    moves=int,
    hot=float,  # the temperature falls geometrically, in units of z
    cold=float,
)
_PICK, _ACCEPT, _INSERT = range(3)  # the purposes of the draws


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
    """Run the `rounds` from greedy's allocation, and return the best allocation that they find.

    `values` are the links' own contributions to z, and `order` lists the links by falling value.
    """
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
            cross_over(p, current, allowed, incumbent, differing)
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
