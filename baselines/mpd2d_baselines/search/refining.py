"""This search raises a goal other than z, which is a built-in reward or the forecast of `lookahead`."""

from collections.abc import Callable, Iterable
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from mpd2d_baselines.decoder.greedy import best_first, completing_plans
from mpd2d_baselines.decoder.kernels.decode import decode_scores
from mpd2d_baselines.decoder.plans import BandPlan
from mpd2d_baselines.search.kernels.refine import FORESIGHT, Goal, refine, refine_abreast, value_of
from mpd2d_env import InputError, Problem
from mpd2d_env.arrays import Allocation, Floats, Ints
from mpd2d_env.kernels import NONE, Tables

MOST_MOVES_TIMES_USERS = 3e6  # a move costs more in a larger cell, and the interval is no longer
SITES_PER_MOVE = 6  # A large network makes one move for so many sites at once.
LEAST_DOUBT = 3e-4  # a guide's chance that a link changes counts as this much more, in case it is wrong


class Effort(NamedTuple):
    moves_per_link: float  # the budget for each link that can be flipped
    hot: float  # the first and last temperature, as shares of what a move changes on average
    cold: float
    moves: int | None = None  # if given, the whole budget, in place of `moves_per_link`
    trial_share: float = 0.15  # the share of the moves that each band plan gets to show what it is worth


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
    has_neighbours = p.nodes["end_slot"] > p.nodes["first_slot"]
    movable = has_neighbours[p.links["tx"]] | has_neighbours[p.links["rx"]]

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
            links = _by_doubt(links, expit(np.where(start, -log_odds, log_odds)[links]), moves, rng)
        hold_split(plan.split > 0)
        cooling = hot, effort.cold, int(rng.integers(2**62))
        if goal.reward == FORESIGHT and len(p.sites) >= 2 * SITES_PER_MOVE and moves > 0:
            rounds, owners = _abreast(problem, np.resize(links, moves))
            return refine_abreast(p, goal, plan.allowed, start, rounds, owners, *cooling)
        return max(start, refine(p, goal, plan.allowed, start, links, moves, *cooling), key=value)

    trials = []
    for plan in completing_plans(p, scheme):
        starts = [decode_scores(p, *plan, scores, best_first(scores)) for scores in guesses(p, plan)]
        trials.append((plan, anneal(plan, max(starts, key=value), effort.trial_share, effort.cold)))
    plan, start = max(trials, key=lambda trial: value(trial[1]))
    return anneal(plan, start, 1 - len(trials) * effort.trial_share, effort.hot)


def _abreast(problem: Problem, links: Ints) -> tuple[Ints, Ints]:
    """Put the moves into rounds of distant ones, and give each site in each round to the nearest move.

    A move joins the first recent round that has room for it, so the moves keep nearly their order.
    """
    sites_m, config = problem.sites_m, problem.config
    distances_m = np.hypot(*(sites_m[:, None] - sites_m).T)
    sites = problem.serving[problem.candidates[:, :2].max(axis=1)]
    reach_m = 3 * config.cell_radius_m + 2 * (config.wifi_range_m or 0) + config.d2d_range_m
    near, width = (
        [set(np.flatnonzero(row < reach_m).tolist()) for row in distances_m],
        len(sites_m) // SITES_PER_MOVE,
    )
    rounds: list[
        tuple[list[int], set[int]]
    ] = []  # each round's links, and the sites that are too near to them
    for link, site in zip(links.tolist(), sites[links].tolist(), strict=True):
        recent = (own for own in rounds[-len(sites_m) :] if len(own[0]) < width and site not in own[1])
        if (found := next(recent, None)) is None:
            rounds.append(found := ([], set()))
        found[0].append(link)
        found[1].update(near[site])
    rows = np.array([own + [NONE] * (width - len(own)) for own, _ in rounds])
    return rows, np.where((rows == NONE)[..., None], np.inf, distances_m[sites[rows]]).argmin(axis=1)


def _by_doubt(links: Ints, chances: Floats, moves: int, rng: np.random.Generator) -> Ints:
    """Return a link for each move. A link's turns are evenly spaced, and grow as the root of its chance."""
    turns = np.sqrt(chances + LEAST_DOUBT)
    turns *= moves / turns.sum()
    phases = rng.random(len(links))
    counts = np.ceil(turns - phases).astype(np.int64)
    which = np.repeat(np.arange(len(links)), counts)
    times = (np.arange(len(which)) - (np.cumsum(counts) - counts)[which] + phases[which]) / turns[which]
    return links[which[np.argsort(times)]] if len(which) else links
