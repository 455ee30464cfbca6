"""The central agents share their class of knowledge, and the form in which their kernels take a problem."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mpd2d_baselines.spectrum.kernels.band import Band
from mpd2d_env import InputError
from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.spectrum import SpectrumProblem

GRID_DB, GRID_SPAN_DB = 3.0, 42.0  # Under continuous power, a search starts with these steps below the top.


@dataclass(frozen=True)
class Central:
    """A central agent plans with the gains of the problem that it is given.

    Attributes:
        knowledge: With `clairvoyant`, an evaluation gives it the true gains in place of the expected ones.
    """

    knowledge: Literal["central", "clairvoyant"] = "central"


def check_count(name: str, value: int | None, most: int) -> None:
    if value is not None and not 1 <= value <= most:
        raise InputError(f"{name}: should be a whole number from 1 to {most:,}, got {value}")


def band_of(problem: SpectrumProblem) -> Band:
    radio = problem.radio
    cross = np.ascontiguousarray(problem.expected_gains.mT * (radio.top_w / radio.noise_w))
    own, links = cross.diagonal(axis1=1, axis2=2).copy(), np.arange(len(problem.weights))
    cross[:, links, links] = 0
    subchannels, powers_w = radio.fixed.T
    weights = problem.weights / math.log(2)
    return Band(own, cross, weights, subchannels.astype(np.int64), powers_w / radio.top_w, radio.sinr_cap)


def powers_of(problem: SpectrumProblem, step_db: float = GRID_DB) -> Floats:
    """Return the powers to choose among, as rising shares of the highest. They always include the levels."""
    levels = problem.power_levels_w / problem.radio.top_w
    if not problem.radio.is_continuous:
        return levels
    return np.unique(np.concatenate([levels, 10 ** (-np.arange(0, GRID_SPAN_DB, step_db) / 10)]))


def allocation_of(problem: SpectrumProblem, subchannels: Ints, powers: Floats) -> Floats:
    """Return the allocation in which the last K links have these sub-channels and shares of the top power."""
    powers_w, levels_w = powers[-problem.n_pairs :] * problem.radio.top_w, problem.power_levels_w
    for level_w in levels_w:  # A share does not always give back its level to the last bit.
        powers_w[np.abs(powers_w - level_w) < 1e-12 * level_w] = level_w
    return np.column_stack([np.where(powers_w > 0, subchannels[-problem.n_pairs :], -1), powers_w])
