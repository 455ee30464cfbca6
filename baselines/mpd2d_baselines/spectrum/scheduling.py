"""The textbook rules of link scheduling, in which each pair is off or on at the highest power.

They are made for one band. With several, each pair first takes the sub-channel on which it is heard best.
"""

from dataclasses import dataclass

import numpy as np

from mpd2d_baselines.spectrum.band import Central, allocation_of, band_of, check_count
from mpd2d_env import InputError
from mpd2d_env.arrays import Floats
from mpd2d_env.spectrum import SpectrumProblem


class Scheduler(Central):
    """The base of the scheduling rules. Powers are shares of the highest level, and the noise is 1."""

    def __call__(self, problem: SpectrumProblem, rng: np.random.Generator) -> Floats:
        """Return a sub-channel and watts for each pair."""
        band, links, n_fixed = band_of(problem), np.arange(len(problem.weights)), len(problem.fixed)
        sent = (band.fixed_subchannels == np.arange(problem.n_subchannels)[:, None]) * band.fixed_powers
        subchannels = (band.own / (1 + (sent[:, None] @ band.cross[:, :n_fixed])[:, 0])).argmax(axis=0)
        subchannels[:n_fixed] = band.fixed_subchannels.clip(0)
        own = problem.radio.snr_gap * band.own[subchannels, links]
        cross = (band.cross[subchannels, links] * (subchannels[:, None] == subchannels)).T
        powers = np.append(band.fixed_powers, np.zeros(problem.n_pairs))
        self.schedule(problem, own, cross, powers)
        return allocation_of(problem, subchannels, powers)

    def schedule(self, problem: SpectrumProblem, own: Floats, cross: Floats, powers: Floats) -> None:
        """Switch pairs on in `powers`, given the own gains and the others by receiver and sender."""
        raise NotImplementedError


def _strongest_first(problem: SpectrumProblem, own: Floats) -> list[int]:
    return [link for link in np.argsort(-own, kind="stable").tolist() if link >= len(problem.fixed)]


@dataclass(frozen=True)
class AllOn(Scheduler):
    """Every pair sends."""

    def schedule(self, problem: SpectrumProblem, own: Floats, cross: Floats, powers: Floats) -> None:
        powers[len(problem.fixed) :] = 1


@dataclass(frozen=True)
class Greedy(Scheduler):
    """Tries the pairs from the strongest own gain down, and keeps each that raises z."""

    def schedule(self, problem: SpectrumProblem, own: Floats, cross: Floats, powers: Floats) -> None:
        heard = 1 + cross @ powers
        z = problem.weights @ problem.radio.efficiency(own * powers / heard)
        for link in _strongest_first(problem, own):
            powers[link], louder = 1, heard + cross[:, link]
            if (raised := problem.weights @ problem.radio.efficiency(own * powers / louder)) > z:
                z, heard = raised, louder
            else:
                powers[link] = 0


@dataclass(frozen=True)
class Itlinq(Scheduler):
    """ITLinQ, of Naderializadeh and Avestimehr (2014). It tries the pairs from the strongest own gain down.

    A pair is kept if its strongest interference to and from the kept links is at most M · SNR^η. The defaults
    were tuned on `MPD2D-Scheduling-v0`.

    Attributes:
        margin_db: M, in dB.
        exponent: η.
    """

    margin_db: float = 16.0
    exponent: float = 0.6

    def __post_init__(self) -> None:
        if not (abs(self.margin_db) <= 300 and 0 <= self.exponent <= 3):
            raise InputError("itlinq: margin_db should be within 300 of 0, and exponent from 0 to 3")

    def schedule(self, problem: SpectrumProblem, own: Floats, cross: Floats, powers: Floats) -> None:
        limits = 10 ** (self.margin_db / 10) * own**self.exponent
        for link in _strongest_first(problem, own):
            strongest = max((cross[link] * powers).max(), (cross[:, link] * (powers > 0)).max())
            powers[link] = strongest <= limits[link]


@dataclass(frozen=True)
class Fplinq(Scheduler):
    """FPLinQ, of Shen and Yu (2017): fractional programming from full power, with nothing polished after it.

    Attributes:
        iterations: The updates of all the powers.
    """

    iterations: int = 100

    def __post_init__(self) -> None:
        check_count("iterations", self.iterations, 10**9)

    def schedule(self, problem: SpectrumProblem, own: Floats, cross: Floats, powers: Floats) -> None:
        n_fixed = len(problem.fixed)
        relaxed = fractional_powers(own, cross, problem.weights, powers[:n_fixed], self.iterations)
        powers[n_fixed:] = relaxed[n_fixed:] > 1 / 4


def fractional_powers(own: Floats, cross: Floats, weights: Floats, fixed: Floats, iterations: int) -> Floats:
    """Return the powers that FPLinQ's iteration ends with. The arrays may have leading axes of networks."""
    powers = np.ones_like(own)
    for _ in range(iterations):
        powers[..., : len(fixed)] = fixed
        signal, heard = own * powers, 1 + (cross @ powers[..., None])[..., 0]
        worth = weights * (1 + signal / heard)
        y_squared = worth * signal / (signal + heard) ** 2
        harm = y_squared * own + (y_squared[..., None, :] @ cross)[..., 0, :]
        powers = np.minimum(y_squared * worth * own / np.maximum(harm, 1e-150) ** 2, 1)
    return powers
