"""Turns link scores into an allocation, from one row of scores or from the best parts of several."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mpd2d_baselines.agent import Decision
from mpd2d_baselines.decoder.moves import FOR_GOOD, complete, cross_over, insert
from mpd2d_baselines.decoder.plans import BandPlan, check_completable, completing_plans, upper_bound
from mpd2d_baselines.decoder.solution import Solution, begin, go_to, legacy_solution, switch, undo
from mpd2d_env import REWARDS, InputError, Problem
from mpd2d_env.arrays import Allocation, Floats, Ints
from mpd2d_env.errors import unknown
from mpd2d_env.kernels import CELLULAR, OVERLAY, Tables, kernel, leaf

MARKDOWN = 0.8  # multiplies the worth of an overlay link that an earlier pass chose
Sampler = Callable[[Problem, int], Floats]  # given a count, returns scores of shape (count, links)


def decode(problem: Problem, scores: ArrayLike, reward: str = "dema", scheme: str = "mpd2d") -> Allocation:
    """Turn a score for each candidate link into a feasible allocation.

    D2D links with a positive score are inserted best first. Each insertion also switches on whatever WiFi or
    relay link keeps the displaced flows served, and is skipped if that would take a better link off. Then
    cellular links with a positive score go on where they fit, and links with no positive score go off where
    no flow needs them. Each sample is decoded twice, with and without overlay links.

    Args:
        problem: The interval to decide.
        scores: An array of shape (links,), or (samples, links), in the order of `problem.candidates`. Only
            the order and the signs of the scores matter.
        reward: The name of the built-in reward by which the best of the decoded allocations is chosen.
        scheme: The scheme that limits the D2D modes. It may be any but `fbd2d`.

    Returns:
        A feasible allocation, as a Boolean mask of shape (links,).
    """
    if reward not in REWARDS:
        raise unknown("reward", reward, REWARDS)
    try:
        samples = np.array(scores, np.float64, order="C", ndmin=2)
    except (TypeError, ValueError) as error:
        raise InputError(f"scores: should be an array of numbers: {error}") from None
    n_links, p = problem.n_links, problem.tables()
    if samples.shape[1:] != (n_links,) or len(samples) == 0:
        shapes = f"({n_links},) or (samples, {n_links})"
        raise InputError(f"scores: should have shape {shapes}, got {np.shape(scores)}")
    if np.isnan(samples).any():
        raise InputError("scores: should be numbers, got NaN")
    plans = completing_plans(p, scheme)
    rows = zip(samples, best_first(samples), strict=True)
    allocations = [decode_scores(p, *plan, *row) for row in rows for plan in plans]
    if reward == "dema":  # this reward rises with z, which is quicker to compute
        return max(allocations, key=problem.objective)
    return max(allocations, key=lambda allocation: problem.reward(allocation, reward))


def decode_each(p: Tables, samples: Floats, scheme: str = "mpd2d") -> NDArray[np.bool_]:
    """Decode each row of (samples, links) scores, under the band plan with overlay if there is one."""
    plan = completing_plans(p, scheme)[0]
    return np.array([decode_plan(p, plan, sample) for sample in samples])


def decode_plan(p: Tables, plan: BandPlan, scores: Floats) -> Allocation:
    """Decode one row of scores under one band plan."""
    return decode_scores(p, *plan, scores, best_first(scores))


@dataclass(frozen=True)
class Greedy:
    """Runs the decoder with each link's own contribution to the objective z as its score.

    Attributes:
        scheme: The scheme that limits the D2D modes. It may be any but `fbd2d`.
    """

    scheme: str = "mpd2d"

    def __post_init__(self) -> None:
        check_completable(self.scheme)

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Decision:
        """Decode the links' values with and without overlay, and return the decision with the greater z."""
        p = problem.tables()
        plans = completing_plans(p, self.scheme)
        allocations = (decode_plan(p, plan, problem.link_values(overlay=plan.split > 0)) for plan in plans)
        return Decision(max(allocations, key=problem.objective))


def best_first(scores: Floats) -> Ints:
    """Return the indices that sort scores from highest to lowest, along the last axis."""
    return np.argsort(-scores, kind="stable")


@kernel
def decode_scores(p: Tables, allowed: Allocation, split: float, scores: Floats, order: Ints) -> Allocation:
    """Return the allocation that `follow_scores` makes of the legacy one, under one band plan."""
    current = legacy_solution(p, split, True)
    follow_scores(p, current, allowed, scores, order)
    return current.active


@leaf
def follow_scores(p: Tables, current: Solution, allowed: Allocation, scores: Floats, order: Ints) -> None:
    """Insert the D2D links with positive scores, best first; then obey the other scores where flows allow.

    `order` lists the candidates by falling score.
    """
    for i in range(len(scores)):
        current.links[i].score = scores[i]
    for cellular in (False, True):
        for i in order:
            if scores[i] > 0 and allowed[i] and (p.links[i].mode == CELLULAR) == cellular:
                begin(current)
                if current.active[i] or (insert(p, current, i) and complete(p, current, allowed)):
                    current.links[i].held_until = FOR_GOOD
                else:
                    undo(p, current)
    for k in range(len(order) - 1, -1, -1):
        i = order[k]
        if scores[i] <= 0 and current.active[i]:
            begin(current)
            switch(p, current, i)
            if current.totals[0].unserved > 0:
                undo(p, current)


def decode_by_parts(problem: Problem, sampler: Sampler, samples: int, passes: int = 1) -> Allocation:
    """Decode several random rows of scores, and combine the results into one allocation with a greater z.

    Where two results differ in a group of overlay links that interfere with each other, the better group is
    kept. The `sampler` is asked for `samples` rows in all, in so many `passes`. Noise on single scores seldom
    reaches a wholly different set of overlay links, so a later pass is shown the cell with the overlay links
    chosen so far marked down.
    """
    p, shown, best = problem.tables(), problem.tables(), problem.legacy()
    plans = completing_plans(p, "mpd2d")
    best_of_plans = [best] * len(plans)
    for number, share in enumerate(np.array_split(np.arange(samples), min(passes, samples))):
        scores = sampler(Problem(problem.config, shown) if number else problem, len(share))
        orders = best_first(scores)
        for k, plan in enumerate(plans):
            if upper_bound(p, *plan) > problem.objective(best):
                values = problem.link_values(overlay=plan.split > 0)
                best_of_plans[k] = recombine(p, plan, values, best_of_plans[k], scores, orders)
                best = max(best, best_of_plans[k], key=problem.objective)
        shown.links["worth"][best & (p.links["mode"] == OVERLAY)] *= MARKDOWN
    return best


@kernel
def recombine(
    p: Tables, plan: BandPlan, values: Floats, start: Allocation, samples: Floats, orders: Ints
) -> Allocation:
    """Return an allocation whose z is at least that of `start` and of each decoded row of `samples`."""
    allowed, split = plan.allowed, plan.split
    best, differing = legacy_solution(p, split, True), np.empty(2 * len(p.nodes), np.int64)
    go_to(p, best, start)
    _release(best, values)
    for k in range(len(samples)):
        sample = legacy_solution(p, split, True)
        follow_scores(p, sample, allowed, samples[k], orders[k])
        _release(sample, values)
        decoded = sample.active.copy()
        cross_over(p, sample, allowed, best.active, differing)
        cross_over(p, best, allowed, decoded, differing)
        if sample.totals[0].z > best.totals[0].z:
            best = sample
    return best.active


@leaf
def _release(current: Solution, values: Floats) -> None:
    """Let any link be switched off again, and prefer links by their `values` from now on."""
    for i in range(len(values)):
        current.links[i].held_until, current.links[i].score = 0, values[i]
