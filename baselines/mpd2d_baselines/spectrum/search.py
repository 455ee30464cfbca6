"""The search is the strongest central agent that needs no proof."""

import copy
import math
import time
from dataclasses import dataclass

import numpy as np

from mpd2d_baselines.spectrum.central import GRID_DB, Central, allocation_of, band_of, check_count, powers_of
from mpd2d_baselines.spectrum.kernels.band import Band, Plan, plan_of
from mpd2d_baselines.spectrum.kernels.kicks import N_LOTS, iterate
from mpd2d_baselines.spectrum.kernels.responses import descend
from mpd2d_env.arrays import Floats
from mpd2d_env.spectrum import SpectrumProblem

KICKS_PER_PAIR = 8
WORK = 1_000_000  # A kick takes about L² of work, and by default all of them take at most this.
FINEST_DB = 0.02


@dataclass(frozen=True)
class Search(Central):
    """This agent is an iterated local search, which starts from the last step's allocation.

    Pairs take turns to choose what adds most to z, until none gains. Then a kick moves a pair, swaps the
    pairs of two sub-channels, or gives a pair a sub-channel to itself, and they settle again.

    Attributes:
        kicks: The number of kicks. By default there are 8 for each pair, and fewer beyond 50 links.
    """

    kicks: int | None = None

    def __post_init__(self) -> None:
        check_count("kicks", self.kicks, 10**9)

    def __call__(self, problem: SpectrumProblem, rng: np.random.Generator) -> Floats:
        """Search for the allocation with the greatest z.

        Args:
            problem: The step to decide.
            rng: The generator from which the kicks are drawn.

        Returns:
            A sub-channel and watts for each pair.
        """
        band, powers = band_of(problem), powers_of(problem)
        plan = searched(problem, band, powers, rng, self.kicks)
        if problem.radio.is_continuous:
            fine_tune(band, plan, powers)
        return allocation_of(problem, plan.subchannels, plan.powers)


def searched(
    problem: SpectrumProblem,
    band: Band,
    powers: Floats,
    rng: np.random.Generator,
    kicks: int | None = None,
    deadline: float = math.inf,
) -> Plan:
    """Return the best plan that the search finds among these powers before the deadline."""
    subchannels, last_w = problem.last_choices.T
    nearest = powers[np.abs(last_w[:, None] / problem.radio.top_w - powers).argmin(axis=1)]
    plan = plan_of(band, subchannels.astype(np.int64), np.where(last_w > 0, nearest, 0))
    descend(band, plan, powers, False, 0.0)
    best, trial, most = copy.deepcopy(plan), copy.deepcopy(plan), math.ceil(WORK / len(plan.powers) ** 2)
    left = min(KICKS_PER_PAIR * problem.n_pairs, most) if kicks is None else kicks
    while left > 0 and time.perf_counter() < deadline:  # Short calls let Ctrl-C through.
        iterate(
            band, plan, best, trial, powers, rng.random((count := min(left, math.ceil(most / 8)), N_LOTS))
        )
        left -= count
    return best


def fine_tune(band: Band, plan: Plan, powers: Floats) -> None:
    """Move the powers off their grid, in ever smaller steps."""
    step_db = GRID_DB
    while (step_db := step_db / 2) > FINEST_DB:
        descend(band, plan, powers, True, 10 ** (step_db / 10))
