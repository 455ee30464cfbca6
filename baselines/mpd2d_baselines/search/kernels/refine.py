"""These kernels anneal a goal that depends on the whole allocation: a reward, or a forecast's loss.

Unlike z, such a goal has to be computed anew after each move.
"""

import math
from typing import NamedTuple

import numpy as np

from mpd2d_baselines.decoder.kernels.insertion import complete, insert
from mpd2d_baselines.decoder.kernels.moves import is_free
from mpd2d_baselines.decoder.kernels.solution import (
    Solution,
    begin,
    fits,
    go_to,
    legacy_solution,
    switch,
    undo,
)
from mpd2d_baselines.forecast.kernels import FORECAST, Outlook, forecast
from mpd2d_env.kernels import (
    CELLULAR,
    NONE,
    OUTBAND,
    WIFI_IN,
    WIFI_OUT,
    Allocation,
    Floats,
    Ints,
    Scores,
    Tables,
    inline,
    kernel,
    leaf,
    reward_of,
    routine,
    uniform,
)

FORESIGHT = -1  # stands in `Goal.reward` when the goal is the forecast's loss
_ACCEPT, _TIDY, _RELAY = range(3)  # the purposes of the draws
_EXACT_EVERY = 12  # Moves that are judged side by side leave small errors, which are cleared so often.


class Goal(NamedTuple):
    reward: int  # an index into REWARDS, or FORESIGHT
    scores: Scores  # room for the reward's computation
    outlook: Outlook
    risks: Floats  # (flows, 3) under FORESIGHT, what a bit costs that is kept, lost next, and kept next


@kernel
def value_of(p: Tables, goal: Goal, active: Allocation) -> float:
    """Return the goal's value for an allocation: its reward, or minus the bits it is expected to lose."""
    if goal.reward != FORESIGHT:
        return reward_of(p, active, goal.reward, goal.scores)
    return -_forecast_loss(p, goal, active, np.empty(len(p.sites)))


@routine
def _forecast_loss(p: Tables, goal: Goal, active: Allocation, by_site: Floats) -> float:
    """Return the bits that an allocation is expected to lose, and write them by the site of each flow."""
    flows, loss_bits = np.empty(len(p.flows), FORECAST), 0.0
    forecast(p, goal.outlook, active, flows)
    by_site[:] = 0.0
    for f in range(len(flows)):
        flow, risks, before_bits = flows[f], goal.risks[f], loss_bits
        loss_bits += flow.lost_bits + risks[0] * flow.kept_bits
        loss_bits += risks[1] * flow.lost_next_bits + risks[2] * flow.kept_next_bits
        by_site[p.nodes[max(p.flows[f].source, p.flows[f].destination)].site] += loss_bits - before_bits
    return loss_bits


@kernel
def refine(
    p: Tables,
    goal: Goal,
    allowed: Allocation,
    start: Allocation,
    neighbourhood: Ints,
    moves: int,
    hot: float,
    cold: float,
    key: int,
) -> Allocation:
    """Make `moves` moves from a feasible `start`, and return the best allocation that was met.

    The moves go round the neighbourhood in turn. The temperature falls from `hot` to `cold`, which are shares
    of what a move changes on average.
    """
    current = legacy_solution(p, 0.0, True)
    go_to(p, current, start)
    incumbent, value = start.copy(), value_of(p, goal, start)
    best_value, total_change, n_changes = value, 0.0, 0
    for move in range(moves):
        if not _move(p, current, allowed, neighbourhood[move % len(neighbourhood)], key, move):
            undo(p, current)
            continue
        change = value_of(p, goal, current.active) - value
        total_change, n_changes = total_change + abs(change), n_changes + 1
        temperature = hot * (cold / hot) ** (move / moves) * total_change / n_changes
        if change < temperature * math.log(1 - uniform(key, _ACCEPT, move, 0)):
            undo(p, current)
            continue
        value += change
        if value > best_value:
            best_value = value
            for i in range(len(incumbent)):
                incumbent[i] = current.active[i]
    return incumbent


@kernel
def refine_abreast(
    p: Tables,
    goal: Goal,
    allowed: Allocation,
    start: Allocation,
    links: Ints,
    owners: np.ndarray,
    hot: float,
    cold: float,
    key: int,
) -> Allocation:
    """Anneal the forecast's loss as `refine` does, but judge several distant moves by one forecast.

    `links` has a row of links to flip for each round, in which NONE is no move. `owners` has a row for each
    round too, which says for each site the move that is charged with the change in its loss.
    """
    current, (n_rounds, width) = legacy_solution(p, 0.0, True), links.shape
    go_to(p, current, start)
    incumbent, trial, changes = start.copy(), start.copy(), np.empty(width)
    losses, tried = np.empty(len(p.sites)), np.empty(len(p.sites))
    least_loss, total_change, n_changes = _forecast_loss(p, goal, start, losses), 0.0, 0
    for turn in range(n_rounds):
        for i in range(len(trial)):
            trial[i] = current.active[i]
        for k in range(width):
            changes[k] = -np.inf
            if links[turn, k] != NONE:
                if _move(p, current, allowed, links[turn, k], key, turn * width + k):
                    changes[k] = 0.0
                    for i in current.switched[: current.totals[0].n_switched]:
                        trial[i] = current.active[i]
                undo(p, current)
        _forecast_loss(p, goal, trial, tried)
        for site in range(len(losses)):
            changes[owners[turn, site]] += losses[site] - tried[site]
        for k in range(width):
            if changes[k] == -np.inf:
                continue
            total_change, n_changes = total_change + abs(changes[k]), n_changes + 1
            temperature = hot * (cold / hot) ** (turn / n_rounds) * total_change / n_changes
            if changes[k] < temperature * math.log(1 - uniform(key, _ACCEPT, turn * width + k, 0)):
                continue
            if not _move(p, current, allowed, links[turn, k], key, turn * width + k):
                undo(p, current)
            for site in range(len(losses)):
                losses[site] = tried[site] if owners[turn, site] == k else losses[site]
        if (n_rounds - 1 - turn) % _EXACT_EVERY == 0:
            loss = _forecast_loss(p, goal, current.active, losses)
            if loss < least_loss:
                least_loss, incumbent = loss, current.active.copy()
    return incumbent


@leaf
def _move(p: Tables, current: Solution, allowed: Allocation, i: int, key: int, move: int) -> bool:
    """Flip link i and keep the flows served. Half of the moves also drop WiFi links that they make spare."""
    begin(current)
    link = p.links[i]
    for user in (link.tx, link.rx):  # so that the completion tries other relays each time
        for s in range(p.nodes[user].first_slot, p.nodes[user].end_slot):
            for wifi in (p.slots[s].outband, p.slots[p.slots[s].reverse].outband):
                if wifi != NONE:
                    current.links[wifi].score = uniform(key, _RELAY, move, wifi) + 0.5 * p.links[wifi].was_on
    if current.active[i]:
        switch(p, current, i)
        current.links[i].held_until = current.totals[0].move  # stays off
    elif not insert(p, current, i):
        return False
    if not complete(p, current, allowed):
        return False
    n_switched = current.totals[0].n_switched
    for k in range(n_switched):
        freed = p.links[current.switched[k]]
        if not current.active[current.switched[k]] and freed.mode not in (CELLULAR, OUTBAND):
            _restore(p, current, allowed, p.nodes[freed.tx].uplink)
            _restore(p, current, allowed, p.nodes[freed.rx].downlink)
    if uniform(key, _TIDY, move, 0) < 0.5:
        for k in range(n_switched):
            changed = p.links[current.switched[k]]
            if changed.mode not in (CELLULAR, OUTBAND):
                _drop_if_spare(p, current, current.holders[changed.tx, WIFI_OUT])
                _drop_if_spare(p, current, current.holders[changed.rx, WIFI_IN])
    return True


@inline
def _restore(p: Tables, current: Solution, allowed: Allocation, i: int) -> None:
    if is_free(p, current, allowed, i) and fits(p, current, i):
        switch(p, current, i)


@inline
def _drop_if_spare(p: Tables, current: Solution, i: int) -> None:
    totals = current.totals[0]
    if i != NONE and current.links[i].held_until < totals.move:
        n_stranded = totals.n_stranded
        switch(p, current, i)
        if totals.unserved > 0:
            switch(p, current, i)
            totals.n_switched, totals.n_stranded = totals.n_switched - 2, n_stranded
