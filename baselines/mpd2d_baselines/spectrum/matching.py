"""Matching is the classic scheme of the field, in which at most one pair shares a sub-channel."""

from dataclasses import dataclass

import numpy as np

from mpd2d_baselines.spectrum.central import Central, allocation_of, band_of, powers_of
from mpd2d_env.arrays import Floats
from mpd2d_env.spectrum import SpectrumProblem

STEP_DB = 0.1  # Under continuous power, each couple's best power is found to this precision.


@dataclass(frozen=True)
class Matching(Central):
    """This agent finds the best power of each pair on each sub-channel, and the Hungarian method's match.

    That is the optimum among the allocations with at most one pair on a sub-channel. With more pairs than
    sub-channels the others are silent, and the weights give them their turn later.
    """

    def __call__(self, problem: SpectrumProblem, rng: np.random.Generator) -> Floats:
        """Match pairs to sub-channels.

        Args:
            problem: The step to decide.
            rng: This is not used.

        Returns:
            A sub-channel and watts for each pair.
        """
        from scipy.optimize import linear_sum_assignment  # SciPy is slow to import.

        band, powers, n_fixed = (
            band_of(problem),
            np.append(0, powers_of(problem, STEP_DB)),
            len(problem.fixed),
        )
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
