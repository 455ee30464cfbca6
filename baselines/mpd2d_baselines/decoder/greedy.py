"""The decoder from link scores to an allocation, and the agent that feeds it link values."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mpd2d_baselines.agent import Decision
from mpd2d_baselines.decoder.kernels.decode import decode_scores
from mpd2d_baselines.decoder.kernels.presolve import viable
from mpd2d_baselines.decoder.plans import BandPlan, plans_for
from mpd2d_env import REWARDS, InputError, Problem
from mpd2d_env.arrays import Allocation, Floats, Ints
from mpd2d_env.errors import unknown
from mpd2d_env.kernels import Tables
from mpd2d_env.settings.schemes import scheme_named


def decode(problem: Problem, scores: ArrayLike, reward: str = "dema", scheme: str = "mpd2d") -> Allocation:
    """A feasible allocation that follows (links,) scores, or the best from (samples, links) scores.

    D2D links with a positive score are inserted best first. Each insertion also switches on whatever WiFi or
    relay link keeps the displaced flows served, and is skipped if that would take a better link off. Then
    cellular links with a positive score go on where they fit, and links with no positive score go off
    where no flow needs them. Of the two band splits and the samples, the best by `reward` is kept.
    """
    if reward not in REWARDS:
        raise unknown("reward", reward, REWARDS)
    try:
        samples = np.array(scores, np.float64, order="C", ndmin=2)
    except (TypeError, ValueError) as error:
        raise InputError(f"scores: should be an array of numbers: {error}") from None
    n_links, p = problem.n_links, problem.tables()
    if samples.shape[1:] != (n_links,) or len(samples) == 0:
        raise InputError(
            f"scores: should have shape ({n_links},) or (samples, {n_links}), got {np.shape(scores)}"
        )
    if np.isnan(samples).any():
        raise InputError("scores: should be numbers, got NaN")
    plans = completing_plans(p, scheme)
    allocations = [
        decode_scores(p, plan.allowed, plan.split, sample, order)
        for sample, order in zip(samples, best_first(samples), strict=True)
        for plan in plans
    ]
    if reward == "dema":  # which rises with z, and z alone is quicker to get
        return max(allocations, key=problem.objective)
    return max(allocations, key=lambda allocation: problem.reward(allocation, reward))


def decode_each(p: Tables, samples: Floats, scheme: str = "mpd2d") -> NDArray[np.bool_]:
    """(samples, links) an allocation for each row of scores, with overlay wherever they ask for it."""
    plan = completing_plans(p, scheme)[0]
    rows = zip(samples, best_first(samples), strict=True)
    return np.array([decode_scores(p, *plan, sample, order) for sample, order in rows])


@dataclass(frozen=True)
class Greedy:
    """The decoder on each link's own value."""

    scheme: str = "mpd2d"

    def __post_init__(self) -> None:
        check_completable(self.scheme)

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Decision:
        p, allocations = problem.tables(), []
        for plan in completing_plans(p, self.scheme):
            values = problem.link_values(overlay=plan.split > 0)
            allocations.append(decode_scores(p, plan.allowed, plan.split, values, best_first(values)))
        return Decision(max(allocations, key=problem.objective))


def best_first(scores: Floats) -> Ints:
    return np.argsort(-scores, kind="stable")


def completing_plans(p: Tables, scheme: str) -> list[BandPlan]:
    check_completable(scheme)
    return plans_for(p, scheme, viable(p))


def check_completable(scheme: str) -> None:
    if scheme_named(scheme).one_radio:
        raise InputError(
            f"greedy and search need both radios at once, which {scheme} forbids; use milp or dimm"
        )
