"""A problem and an allocation in the form that kernels take, and what else the agents share.

There are C sub-channels and L links. The last K links are the pairs, and the others are fixed.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from mpd2d_env import InputError
from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.kernels import inline, leaf
from mpd2d_env.spectrum import SpectrumProblem

GRID_DB, GRID_SPAN_DB = 3.0, 42.0  # Under continuous power, a search starts with these steps below the top.


class Band(NamedTuple):
    """A problem's gains and weights, with powers as shares of the highest level and noise of 1."""

    own: Floats  # (C, L) the signal of a link that sends 1
    cross: Floats  # (C, L, L) the interference by sender and then receiver, with 0 for a link's own
    weights: Floats  # (L,) per nat, so that natural logarithms give z
    fixed_subchannels: Ints  # (L - K,)
    fixed_powers: Floats  # (L - K,)
    sinr_cap: float


class Plan(NamedTuple):
    """An allocation that is changed pair by pair. A silent link has the power 0, and keeps a sub-channel."""

    subchannels: Ints  # (L,)
    powers: Floats  # (L,)
    heard: Floats  # (C, L) noise and interference


def plan_of(band: Band, subchannels: Ints, powers: Floats) -> Plan:
    """Return the plan in which the K pairs have these choices. Only `recompute` fills its `heard`."""
    all_subchannels = np.concatenate([band.fixed_subchannels, subchannels]).clip(0)
    return Plan(all_subchannels, np.concatenate([band.fixed_powers, powers]), np.ones_like(band.own))


@inline
def weighted_rate(band: Band, link: int, signal: float, heard: float) -> float:
    """Return a link's term of z, given its signal and the noise and interference that it hears."""
    return band.weights[link] * math.log1p(min(signal / heard, band.sinr_cap))


@inline
def assign(band: Band, plan: Plan, link: int, subchannel: int, power: float) -> None:
    """Give a link a sub-channel and a power, and update what the others hear.

    Taking away a strong sender can lose digits, which `recompute` restores.
    """
    for c, change in ((plan.subchannels[link], -plan.powers[link]), (subchannel, power)):
        if change != 0:
            for other in range(len(plan.powers)):
                plan.heard[c, other] = max(plan.heard[c, other] + change * band.cross[c, link, other], 1.0)
    plan.subchannels[link], plan.powers[link] = subchannel, power


@leaf
def recompute(band: Band, plan: Plan) -> float:
    """Sum up anew what every link hears, and return z."""
    n_links = len(plan.powers)
    for c in range(len(band.own)):
        for link in range(n_links):
            plan.heard[c, link] = 1.0
    for link in range(n_links):
        c = plan.subchannels[link]
        for other in range(n_links):
            plan.heard[c, other] += plan.powers[link] * band.cross[c, link, other]
    z = 0.0
    for link in range(n_links):
        c = plan.subchannels[link]
        z += weighted_rate(band, link, plan.powers[link] * band.own[c, link], plan.heard[c, link])
    return z


@dataclass(frozen=True)
class Central:
    """The base of the agents that decide for all pairs at once, from all the gains.

    Attributes:
        knowledge: With `clairvoyant`, an evaluation gives it the true gains in place of the expected ones.
    """

    knowledge: Literal["central", "clairvoyant"] = "central"


def check_count(name: str, value: int | None, most: int) -> None:
    if value is not None and not 1 <= value <= most:
        raise InputError(f"{name}: should be a whole number from 1 to {most:,}, got {value}")


def band_of(problem: SpectrumProblem) -> Band:
    """Return a problem in the form that kernels take."""
    radio = problem.radio
    cross = np.ascontiguousarray(problem.expected_gains.mT * (radio.top_w / radio.noise_w))
    own, links = cross.diagonal(axis1=1, axis2=2).copy(), np.arange(len(problem.weights))
    cross[:, links, links] = 0
    own /= radio.snr_gap  # The gap lowers the signal and the cap alike.
    own[:, len(radio.fixed) :] *= problem.payload_left > 0
    subchannels, powers_w = radio.fixed.T
    weights, cap = problem.weights / math.log(2), radio.sinr_cap / radio.snr_gap
    return Band(own, cross, weights, subchannels.astype(np.int64), powers_w / radio.top_w, cap)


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
