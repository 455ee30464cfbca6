"""The field's classic schemes: matching, weighted MMSE and fractional programming.

The last two climb to a local optimum of continuous powers on one band. Here they alternate with a step in
which pairs change their sub-channels.
"""

from dataclasses import dataclass

import numpy as np

from mpd2d_baselines.spectrum.band import (
    Band,
    Central,
    Plan,
    allocation_of,
    band_of,
    check_count,
    plan_of,
    powers_of,
)
from mpd2d_baselines.spectrum.search import descend
from mpd2d_env.arrays import Floats
from mpd2d_env.spectrum import SpectrumProblem

STEP_DB = 0.1  # Under continuous power, a pair's best power on a sub-channel has this precision.
ROUNDS = 3  # So many times the sub-channels are chosen, and then the powers.
LEAST = 1e-12  # A power below this share of the highest is silence.
MOST_NUMBERS = 1_000_000  # Starts climb side by side while their tables of gains hold no more than this.


@dataclass(frozen=True)
class Matching(Central):
    """Finds each pair's best power on each sub-channel, and matches the two by the Hungarian method.

    That is the optimum among the allocations with at most one pair on a sub-channel. With more pairs than
    sub-channels the others are silent, and the weights give them their turn later.
    """

    def __call__(self, problem: SpectrumProblem, rng: np.random.Generator) -> Floats:
        """Return a sub-channel and watts for each pair."""
        from scipy.optimize import linear_sum_assignment  # SciPy is slow to import.

        band, n_fixed = band_of(problem), len(problem.fixed)
        powers = np.append(0, powers_of(problem, STEP_DB))
        added = np.empty((problem.n_subchannels, problem.n_pairs, len(powers)))
        for c, (own, cross) in enumerate(zip(band.own, band.cross, strict=True)):
            sent = np.where(band.fixed_subchannels == c, band.fixed_powers, 0)
            heard = 1 + sent @ cross[:n_fixed]
            sinr = powers * (own / heard)[n_fixed:, None]
            added[c] = band.weights[n_fixed:, None] * np.log1p(np.minimum(sinr, band.sinr_cap))
            for link in np.flatnonzero(sent):
                sinr = sent[link] * own[link] / (heard[link] + powers * cross[n_fixed:, link, None])
                added[c] += band.weights[link] * np.log1p(np.minimum(sinr, band.sinr_cap))
        matched, pairs = linear_sum_assignment(added.max(axis=2) - added[..., 0], maximize=True)
        subchannels, chosen = np.zeros(problem.n_pairs, np.int64), np.zeros(problem.n_pairs)
        subchannels[pairs], chosen[pairs] = matched, powers[added.argmax(axis=2)[matched, pairs]]
        return allocation_of(problem, subchannels, chosen)


@dataclass(frozen=True)
class Wmmse(Central):
    """The weighted minimum mean square error method of Shi, Razaviyayn, Luo and He (2011).

    With `starts=1` it is the textbook's: the last iterate from full power, rounded to any levels. With more,
    the pairs also take turns to choose their best level after the rounding, and the best start is kept.

    Attributes:
        starts: The number of starts. The first is at full power, and the others are at random powers.
        iterations: The updates of the powers after each choice of sub-channels.
    """

    starts: int = 24
    iterations: int = 50

    def __post_init__(self) -> None:
        check_count("starts", self.starts, 10**6)
        check_count("iterations", self.iterations, 10**9)

    def __call__(self, problem: SpectrumProblem, rng: np.random.Generator) -> Floats:
        """Return a sub-channel and watts for each pair. The starts are drawn from `rng`."""
        band, levels, shape = band_of(problem), powers_of(problem), (self.starts, problem.n_pairs)
        powers = 10 ** (-2 * rng.random(shape))
        powers[0] = 1
        subchannels = rng.integers(problem.n_subchannels, size=shape)
        plans = [plan_of(band, *start) for start in zip(subchannels, powers, strict=True)]
        moves, at_once = problem.n_subchannels > 1, max(MOST_NUMBERS // band.cross[0].size, 1)
        for _ in range(ROUNDS if moves else 1):
            for plan in plans if moves else ():
                descend(band, plan, levels, False, 1.0)
            for first in range(0, len(plans), at_once):
                self._climb(band, plans[first : first + at_once])
        if not problem.radio.is_continuous:
            for plan in plans:
                pairs = plan.powers[len(band.fixed_powers) :]
                nearest = levels[np.abs(np.log(np.maximum(pairs, LEAST)[:, None] / levels)).argmin(axis=1)]
                pairs[:] = np.where(pairs > levels[0] / 4, nearest, 0)
                if self.starts > 1:
                    descend(band, plan, levels, True, 0.0)
        allocations = (allocation_of(problem, each.subchannels, each.powers) for each in plans)
        return max(allocations, key=problem.objective)

    def _climb(self, band: Band, plans: list[Plan]) -> None:
        """Update the powers of the plans `iterations` times."""
        subchannels = np.array([each.subchannels for each in plans])
        powers = np.array([each.powers for each in plans])
        links, n_fixed, cap = np.arange(powers.shape[1]), len(band.fixed_powers), band.sinr_cap
        own, together = band.own[subchannels, links], subchannels[:, :, None] == subchannels[:, None]
        cross = band.cross[subchannels, links] * together  # by plan, sender and receiver
        for _ in range(self.iterations):
            signal, heard = own * powers, 1 + (powers[:, None] @ cross)[:, 0]
            sinr = signal / heard
            # An uplink above the cap loses nothing by a little more interference.
            weights = np.where((links < n_fixed) & (sinr > cap), 0, band.weights) * (1 + sinr)
            # y² in fractional programming, and in weighted MMSE the weighted square of the receiver
            price = weights * signal / (signal + heard) ** 2
            harm = price * own + (cross @ price[..., None])[..., 0]
            wanted = price * weights * own / np.maximum(harm, 1e-150) ** 2
            enough = cap * heard / np.maximum(own, 1e-150)
            powers[:, n_fixed:] = np.minimum(np.minimum(wanted, enough), 1)[:, n_fixed:]
        for plan, last in zip(plans, powers, strict=True):
            plan.powers[n_fixed:] = np.where(last > LEAST, last, 0)[n_fixed:]


@dataclass(frozen=True)
class Fp(Wmmse):
    """The closed-form fractional programming of Shen and Yu (2018).

    With the SINRs updated first, as they publish it, each of its iterations equals one of weighted MMSE.
    """
