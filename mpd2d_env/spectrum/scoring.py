"""These functions score a step. The environments, the problems and the reports all use them.

Every array may have leading axes, such as one for the cells of a vector environment. On arrays this small,
NumPy's time goes into setting up each call. So a step prefers operands of one shape, `take` and products of
matrices to broadcasting, indexing and sums, which take several times as long.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from mpd2d_env.arrays import Floats
from mpd2d_env.spectrum.parameters import SpectrumConfig
from mpd2d_env.spectrum.radio import Radio, Sending


class Gains:
    """This holds linear gains by sub-channel, link that hears and link that sends, in shape (..., C, L, L).

    Gains that are the same on every sub-channel may have a 1 in place of C.
    """

    def __init__(self, whole: Floats, n_subchannels: int) -> None:
        self.whole, self.n_subchannels = whole, n_subchannels

    @functools.cached_property
    def own(self) -> Floats:
        """This is the gain from each link's sender to its own receiver, in shape (..., C, L)."""
        own = self.whole.diagonal(axis1=-2, axis2=-1)
        return own.repeat(self.n_subchannels // own.shape[-2], axis=-2)

    @functools.cached_property
    def _others(self) -> Floats:
        """These gains leave out each link's own signal, since subtracting it later would lose digits."""
        others, n_links = self.whole.copy(), self.whole.shape[-1]
        others.reshape(-1, n_links**2)[:, :: n_links + 1] = 0
        return others.mT if self.whole.shape[-3] > 1 else others.mT.copy()  # A copy pays if it is used often.

    def heard_w(self, sent_w: Floats, noise_w: float) -> Floats:
        """Return the noise and interference at each link's receiver on each sub-channel, as (..., C, L)."""
        by_table = sent_w.reshape(*sent_w.shape[:-2], self.whole.shape[-3], -1, sent_w.shape[-1])
        heard_w = (by_table @ self._others).reshape(sent_w.shape)
        heard_w += noise_w
        return heard_w


class Standing(NamedTuple):
    """This is how the links have fared so far. Each array has shape (..., L), and holds bit/s/Hz."""

    satisfaction: Floats
    summed_efficiency: Floats
    weights: Floats  # of the next step, in the inverse of that unit


class Scores(NamedTuple):
    """This is what one step yields."""

    sinr: Floats  # (..., L) linear
    efficiency: Floats  # (..., L) bit/s/Hz
    objective: Floats  # (...) z
    reward: Floats  # (...) that of `dema` if the reward is the user's own
    after: Standing


def first_standing(config: SpectrumConfig, shape: tuple[int, ...]) -> Standing:
    return Standing(np.ones(shape), np.zeros(shape), _weights(config, np.ones(shape)))


def sinr_of(gains: Gains, sending: Sending, heard_w: Floats) -> Floats:
    return sending.powers_w * gains.own.take(sending.places) / heard_w.take(sending.places)


def efficiency_of(sinr: Floats, sinr_cap: float) -> Floats:
    return np.log1p(np.minimum(sinr, sinr_cap)) / math.log(2)


def score(config: SpectrumConfig, radio: Radio, sinr: Floats, before: Standing, kept: Any) -> Scores:
    """Score the SINRs of a step. `kept` is that step's `retention`, and may have shape (..., 1)."""
    efficiency = efficiency_of(sinr, radio.sinr_cap)
    objective = np.vecdot(before.weights, efficiency)
    satisfaction = efficiency + kept * (before.satisfaction - efficiency)
    if config.reward == "log":
        total = np.log(np.maximum(satisfaction, config.satisfaction_floor)).sum(axis=-1)
    else:
        total = objective
    after = Standing(satisfaction, before.summed_efficiency + efficiency, _weights(config, satisfaction))
    return Scores(sinr, efficiency, objective, total / sinr.shape[-1], after)


def sinr_without_each(gains: Gains, sending: Sending, radio: Radio) -> Floats:
    """Return, for one cell, the SINRs had each pair alone been silent, with a row for each pair."""
    links, subchannels = np.arange(len(sending.powers_w)), sending.subchannels
    received_w = (gains.whole[subchannels, links] * sending.sent_w[subchannels]).T  # by sender and receiver
    signal_w, received_w[links, links] = received_w[links, links], 0
    heard_w = np.full(received_w.shape, radio.noise_w)
    heard_w[1:] += received_w[:-1].cumsum(axis=0)  # from the senders before the silent one
    heard_w[:-1] += received_w[:0:-1].cumsum(axis=0)[::-1]  # and from those after it
    sinr = signal_w / heard_w
    sinr[links, links] = 0
    return sinr[len(radio.fixed) :]


def _weights(config: SpectrumConfig, satisfaction: Floats) -> Floats:
    if config.reward == "sum_rate":
        return np.ones_like(satisfaction)
    return np.reciprocal(np.maximum(satisfaction, config.satisfaction_floor))


def retention(step: int, mu: float) -> float:
    """Return the share of the satisfaction that DEMA keeps in a step, counted from 1 (Eq. 7 of the paper).

    Mode selection has the same formula in a Numba kernel. Calling that would make users wait for a compiler.
    """
    log_mu = math.log(mu)
    return math.expm1((1 - step) * log_mu) / math.expm1(-step * log_mu) / mu
