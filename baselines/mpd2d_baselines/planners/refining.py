"""Simulated annealing of a goal other than z: a built-in reward, or the loss that the forecast expects.

Unlike z, such a goal has to be computed anew after each move.
"""

import math
from collections.abc import Callable, Iterable
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from mpd2d_baselines.decoder.decoding import decode_plan
from mpd2d_baselines.decoder.moves import is_free, start_flip
from mpd2d_baselines.decoder.plans import BandPlan, completing_plans, movable_links
from mpd2d_baselines.decoder.solution import Solution, fits, go_to, legacy_solution, switch, undo
from mpd2d_baselines.planners.forecast import FORECAST, Outlook, forecast
from mpd2d_env import InputError, Problem
from mpd2d_env.arrays import Allocation, Floats, Ints
from mpd2d_env.kernels import (
    CELLULAR,
    NONE,
    OUTBAND,
    WIFI_IN,
    WIFI_OUT,
    Scores,
    Tables,
    inline,
    kernel,
    leaf,
    reward_of,
    routine,
    uniform,
)

MOST_MOVES_TIMES_USERS = 3e6  # a move costs more in a larger cell, and the interval is no longer
SITES_PER_MOVE = 6  # A large network makes one move for so many sites at once.
LEAST_CHANCE = 3e-4  # a guide's chance that a link changes counts as this much more, in case it is wrong
FORECAST_LOSS = -1  # stands in `Goal.reward` when the goal is the forecast's loss
_ACCEPT, _TIDY, _RELAY = range(3)  # the purposes of the draws
_EXACT_EVERY = 12  # Moves that are judged side by side leave small errors, which are cleared so often.


class Goal(NamedTuple):
    """What a search maximises, with the data and the work space for computing it."""

    reward: int  # an index into REWARDS, or FORECAST_LOSS
    scores: Scores  # room for the reward's computation
    outlook: Outlook
    risks: Floats  # (flows, 3) for the forecast, what a bit costs that is kept, lost next, and kept next


class Effort(NamedTuple):
    """How long and at what temperatures a goal is annealed."""

    moves_per_link: float  # the budget for each link that can be flipped
    hot: float  # the first and last temperature, as shares of what a move changes on average
    cold: float
    moves: int | None = None  # if given, the whole budget, in place of `moves_per_link`
    trial_share: float = 0.15  # the share of the moves that each band plan gets to show what it is worth


class _Heat(NamedTuple):
    hot: float  # as in `Effort`
    cold: float
    key: int  # seeds the draws


def check_moves(moves: Any) -> None:
    if moves is not None and not (isinstance(moves, Integral) and 0 <= int(moves) <= 10**12):
        raise InputError(f"moves: should be a whole number from 0 to 10^12, got {moves!r}")


def refined(
    problem: Problem,
    scheme: str,
    goal: Goal,
    guesses: Callable[[Tables, BandPlan], Iterable[Floats]],
    effort: Effort,
    rng: np.random.Generator,
    log_odds: Floats | None = None,
) -> Allocation:
    """Return the best allocation that annealing finds for a goal.

    Each band plan gets a short climb from the best of its `guesses` at link scores. The plan that does better
    is annealed with the remaining moves. The moves go round the links in turn. If `log_odds` say how likely
    each link is to be on in the end, a link is instead tried more often the likelier it is to change.
    """
    p = problem.tables()
    movable = movable_links(p)

    def hold_split(held: bool) -> None:
        p.head["holds_split"] = goal.outlook.later.head["holds_split"] = held

    def value(allocation: Allocation) -> float:
        hold_split(False)
        return value_of(p, goal, allocation)

    def anneal(plan: BandPlan, start: Allocation, share: float, hot: float) -> Allocation:
        links = rng.permutation(np.flatnonzero(plan.allowed & movable))
        if len(links) == 0:
            return start
        usual_moves = min(effort.moves_per_link * len(links), MOST_MOVES_TIMES_USERS / problem.n_users)
        moves = int(share * (usual_moves if effort.moves is None else effort.moves))
        if log_odds is not None and moves > 0:
            links = _moves_by_chance(links, expit(np.where(start, -log_odds, log_odds)[links]), moves, rng)
        hold_split(plan.split > 0)
        heat = _Heat(hot, effort.cold, int(rng.integers(2**62)))
        if goal.reward == FORECAST_LOSS and len(p.sites) >= 2 * SITES_PER_MOVE and moves > 0:
            rounds, owners = _in_rounds(problem, np.resize(links, moves))
            return _anneal_in_rounds(p, goal, plan.allowed, start, rounds, owners, heat)
        return max(start, _anneal(p, goal, plan.allowed, start, links, moves, heat), key=value)

    trials = []
    for plan in completing_plans(p, scheme):
        starts = [decode_plan(p, plan, scores) for scores in guesses(p, plan)]
        trials.append((plan, anneal(plan, max(starts, key=value), effort.trial_share, effort.cold)))
    plan, start = max(trials, key=lambda trial: value(trial[1]))
    return anneal(plan, start, 1 - len(trials) * effort.trial_share, effort.hot)


def _in_rounds(problem: Problem, links: Ints) -> tuple[Ints, Ints]:
    """Group moves that are far apart into rounds, and give each site in each round to the nearest move.

    A move joins the first recent round that has room for it, so the moves keep nearly their order. The
    results are the `links` and `owners` of `_anneal_in_rounds`.
    """
    sites_m, config = problem.sites_m, problem.config
    distances_m = np.hypot(*(sites_m[:, None] - sites_m).T)
    sites = problem.serving[problem.candidates[:, :2].max(axis=1)]
    reach_m = 3 * config.cell_radius_m + 2 * (config.wifi_range_m or 0) + config.d2d_range_m
    near = [set(np.flatnonzero(row < reach_m).tolist()) for row in distances_m]
    width = len(sites_m) // SITES_PER_MOVE
    rounds: list[tuple[list[int], set[int]]] = []  # each round's links, and the sites too near to them
    for link, site in zip(links.tolist(), sites[links].tolist(), strict=True):
        recent = (own for own in rounds[-len(sites_m) :] if len(own[0]) < width and site not in own[1])
        if (found := next(recent, None)) is None:
            rounds.append(found := ([], set()))
        found[0].append(link)
        found[1].update(near[site])
    rows = np.array([own + [NONE] * (width - len(own)) for own, _ in rounds])
    return rows, np.where((rows == NONE)[..., None], np.inf, distances_m[sites[rows]]).argmin(axis=1)


def _moves_by_chance(links: Ints, chances: Floats, moves: int, rng: np.random.Generator) -> Ints:
    """Return the link that each move flips, given each link's chance of changing.

    A link's moves are evenly spaced, and their number grows as the root of its chance.
    """
    turns = np.sqrt(chances + LEAST_CHANCE)
    turns *= moves / turns.sum()
    phases = rng.random(len(links))
    counts = np.ceil(turns - phases).astype(np.int64)
    which = np.repeat(np.arange(len(links)), counts)
    times = (np.arange(len(which)) - (np.cumsum(counts) - counts)[which] + phases[which]) / turns[which]
    return links[which[np.argsort(times)]] if len(which) else links


@kernel
def value_of(p: Tables, goal: Goal, active: Allocation) -> float:
    """Return the goal's value for an allocation: its reward, or minus the bits it is expected to lose."""
    if goal.reward != FORECAST_LOSS:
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
def _anneal(
    p: Tables, goal: Goal, allowed: Allocation, start: Allocation, links: Ints, moves: int, heat: _Heat
) -> Allocation:
    """Flip the `links` in turn, for so many `moves` from a feasible `start`. Return the best allocation."""
    current = legacy_solution(p, 0.0, True)
    go_to(p, current, start)
    incumbent, value = start.copy(), value_of(p, goal, start)
    best_value, total_change, n_changes = value, 0.0, 0
    for move in range(moves):
        if not _move(p, current, allowed, links[move % len(links)], heat.key, move):
            undo(p, current)
            continue
        change = value_of(p, goal, current.active) - value
        total_change, n_changes = total_change + abs(change), n_changes + 1
        if _is_rejected(heat, change, move, move / moves, total_change, n_changes):
            undo(p, current)
            continue
        value += change
        if value > best_value:
            best_value = value
            for i in range(len(incumbent)):
                incumbent[i] = current.active[i]
    return incumbent


@kernel
def _anneal_in_rounds(
    p: Tables, goal: Goal, allowed: Allocation, start: Allocation, links: Ints, owners: Ints, heat: _Heat
) -> Allocation:
    """Anneal the forecast's loss as `_anneal` does, but judge several distant moves by one forecast.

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
                if _move(p, current, allowed, links[turn, k], heat.key, turn * width + k):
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
            if _is_rejected(heat, changes[k], turn * width + k, turn / n_rounds, total_change, n_changes):
                continue
            if not _move(p, current, allowed, links[turn, k], heat.key, turn * width + k):
                undo(p, current)
            for site in range(len(losses)):
                losses[site] = tried[site] if owners[turn, site] == k else losses[site]
        if (n_rounds - 1 - turn) % _EXACT_EVERY == 0:
            loss = _forecast_loss(p, goal, current.active, losses)
            if loss < least_loss:
                least_loss, incumbent = loss, current.active.copy()
    return incumbent


@inline
def _is_rejected(heat: _Heat, change: float, move: int, progress: float, total: float, count: int) -> bool:
    """Apply the Metropolis rule to a move, given the `total` size of the `count` changes so far."""
    temperature = heat.hot * (heat.cold / heat.hot) ** progress * total / count
    return change < temperature * math.log(1 - uniform(heat.key, _ACCEPT, move, 0))


@leaf
def _move(p: Tables, current: Solution, allowed: Allocation, i: int, key: int, move: int) -> bool:
    """Flip link i and keep the flows served. Half of the moves also drop WiFi links that they make spare."""
    link = p.links[i]
    for user in (link.tx, link.rx):  # so that the completion tries other relays each time
        for s in range(p.nodes[user].first_slot, p.nodes[user].end_slot):
            for wifi in (p.slots[s].outband, p.slots[p.slots[s].reverse].outband):
                if wifi != NONE:
                    current.links[wifi].score = uniform(key, _RELAY, move, wifi) + 0.5 * p.links[wifi].was_on
    if not start_flip(p, current, allowed, i):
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
    """Switch a cellular link back on, if its radio is free and the interference allows it."""
    if is_free(p, current, allowed, i) and fits(p, current, i):
        switch(p, current, i)


@inline
def _drop_if_spare(p: Tables, current: Solution, i: int) -> None:
    """Switch WiFi link i off, unless this move switched it on or a flow needs it."""
    totals = current.totals[0]
    if i != NONE and current.links[i].held_until < totals.move:
        n_stranded = totals.n_stranded
        switch(p, current, i)
        if totals.unserved > 0:
            switch(p, current, i)
            totals.n_switched, totals.n_stranded = totals.n_switched - 2, n_stranded
