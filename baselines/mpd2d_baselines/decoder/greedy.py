"""`decode` turns link scores into an allocation, and the agent `Greedy` gives it link values as scores."""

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
from mpd2d_env.settings.presets import scheme_named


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
    if reward == "dema":  # this reward rises with z, which is quicker to compute
        return max(allocations, key=problem.objective)
    return max(allocations, key=lambda allocation: problem.reward(allocation, reward))


def decode_each(p: Tables, samples: Floats, scheme: str = "mpd2d") -> NDArray[np.bool_]:
    """Decode each row of (samples, links) scores into an allocation, with overlay wherever it asks."""
    plan = completing_plans(p, scheme)[0]
    rows = zip(samples, best_first(samples), strict=True)
    return np.array([decode_scores(p, *plan, sample, order) for sample, order in rows])


@dataclass(frozen=True)
class Greedy:
    """This agent runs the decoder with each link's own contribution to the objective z as its score.

    Attributes:
        scheme: The scheme that limits the D2D modes. It may be any but `fbd2d`.
    """

    scheme: str = "mpd2d"

    def __post_init__(self) -> None:
        check_completable(self.scheme)

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Decision:
        """Decode the links' values with and without overlay.

        Args:
            problem: The interval to decide.
            rng: It is not used.

        Returns:
            The feasible decision with the greater z.
        """
        p, allocations = problem.tables(), []
        for plan in completing_plans(p, self.scheme):
            values = problem.link_values(overlay=plan.split > 0)
            allocations.append(decode_scores(p, plan.allowed, plan.split, values, best_first(values)))
        return Decision(max(allocations, key=problem.objective))


def best_first(scores: Floats) -> Ints:
    return np.argsort(-scores, kind="stable")


def completing_plans(p: Tables, scheme: str) -> list[BandPlan]:
    """Return the scheme's band plans over the viable links, for a solver that makes completing moves."""
    check_completable(scheme)
    return plans_for(p, scheme, viable(p))


def check_completable(scheme: str) -> None:
    """Refuse a scheme that forbids using LTE and WiFi at once, because a completing move needs both."""
    if scheme_named(scheme).one_radio:
        raise InputError(f"this agent needs both radios at once, which {scheme} forbids; use milp or dimm")
