"""How the built-in agents aim at delivering a payload before the episode ends."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.spectrum.observation import LocalView
from mpd2d_env.spectrum.radio import Radio

# The constants were tuned on `MPD2D-V2X-v0`, on seeds from 700,000. A pair's *strain* is the rate that it
# needs over the rate that it usually has.
PACE, BLOCKING = 0.1, 10.0  # Means move by this share. So many times the usual interference is another pair.
OFTEN_BLOCKED, JUST_BLOCKED = 4.0, 0.3  # by which a sub-channel's promise falls, in nats
HOPELESS, DOUBT = 1.6, 2.2  # A pair gives up above this strain, and in step t only above DOUBT / t more.
AHEAD, POOR = 0.6, 0.87  # Below this strain a pair waits, if its rate is below up to this share of its mean.
ENOUGH, LEAST_RATE = 4.5, 1.5  # A level suffices with so many times the needed rate, and so much more.
OUT_OF_REACH, UPLINK_WEIGHT = 1.15, 2e-4  # of `urgency`: the strain at which hope halves, and a tie-breaker
_N_DRAWS = 32  # of the fading, which stand for the steps to come


def free_efficiency(gains: Floats, radio: Radio) -> Floats:
    """Return each pair's bit/s/Hz at full power if it heard only the uplinks, in shape (..., C, K)."""
    n_fixed, fixed_w = len(radio.fixed), radio.sending(radio.silence()).sent_w
    heard_w = radio.noise_w + (gains[..., n_fixed:, :] * fixed_w[:, None]).sum(axis=-1)
    return radio.efficiency(radio.top_w * gains.diagonal(axis1=-2, axis2=-1)[..., n_fixed:] / heard_w)


def usual_efficiency(mean_gains: Floats, radio: Radio) -> Floats:
    """Return each pair's mean `free_efficiency` on the best sub-channel of each step, in shape (..., K)."""
    shape = (_N_DRAWS, radio.n_subchannels, *mean_gains.shape[-2:])
    fading = np.random.default_rng(0).standard_exponential(shape) if radio.has_fading else np.ones(shape)
    return free_efficiency(mean_gains[..., None, None, :, :] * fading, radio).max(axis=-2).mean(axis=-2)


def urgency(left: Floats, usual: Floats, steps_left: int, radio: Radio) -> Floats:
    """Return weights of the links, under which z rises with the number of pairs that will finish."""
    usual = np.maximum(usual, 1e-9)
    strain = left * radio.payload_efficiency / (usual * steps_left)
    hope = 0.5 - 0.5 * np.tanh((strain - OUT_OF_REACH) / (0.05 + 1 / steps_left))
    of_uplinks = np.full((*left.shape[:-1], len(radio.fixed)), UPLINK_WEIGHT)
    return np.concatenate([of_uplinks, strain**0.7 * hope / usual], axis=-1)


class Prospects:
    """A pair's chances of delivering its payload, by its own observations. Arrays may have leading axes."""

    rates: Floats  # (K, C, P) its bit/s/Hz if no other pair is heard
    is_blocked: NDArray[np.bool_]  # (K, C) whether another pair was heard in the last step
    blocked: Any = 0.0  # (K, C) how often that has been so
    promise: Floats  # (K, C) the rate at full power, less for a sub-channel that is often blocked
    mean: Any = 0.0  # (K,) of the rate on the most promising sub-channel
    needed: Floats  # (K,) the bit/s/Hz that it needs in each of the remaining steps

    def __init__(self, radio: Radio, n_steps: int) -> None:
        self._radio, self._n_steps, self.steps = radio, n_steps, 0

    def see(self, view: LocalView) -> None:
        """Take the next observation. In the first, a pair hears the uplinks alone."""
        radio, usual = self._radio, self._usual if self.steps else view.heard
        step, self.steps = np.rint(view.progress * self._n_steps), self.steps + 1
        self.is_blocked, pace = view.heard > BLOCKING * usual, max(1 / self.steps, PACE)
        heard = np.where(self.is_blocked, usual, view.heard)
        self._usual: Floats = usual + pace * (heard - usual)
        self.blocked = self.blocked + PACE * (self.is_blocked - self.blocked)
        powers = radio.power_levels_w / radio.top_w
        self.rates = radio.efficiency((view.own_gain / heard)[..., None] * powers)
        penalty = -OFTEN_BLOCKED * self.blocked - JUST_BLOCKED * self.is_blocked
        self.promise = self.rates[..., -1] * np.exp(penalty)
        best = np.take_along_axis(self.rates[..., -1], self.promise.argmax(axis=-1)[..., None], -1)[..., 0]
        self.mean = self.mean + pace * (best - self.mean)
        self.needed = view.payload_left * radio.payload_efficiency / np.maximum(self._n_steps - step, 1)

    def choices(self) -> tuple[Ints, Floats]:
        """Return the choices of `local`: each pair's most promising sub-channel, and its share of full power.

        A pair is silent if it cannot finish, or if it is ahead and this step is a poor one. It takes the
        lowest level that gives it well above what it needs.
        """
        subchannels, levels = self.promise.argmax(axis=-1), self._radio.power_levels_w / self._radio.top_w
        rates = np.take_along_axis(self.rates, subchannels[..., None, None], -2)[..., 0, :]
        strain = self.needed / np.maximum(self.mean, 1e-9)
        is_hopeless = strain > HOPELESS + DOUBT / self.steps
        is_poor = rates[..., -1] < POOR * self.mean * (1 - strain / AHEAD)
        level = (rates[..., :-1] < ENOUGH * self.needed[..., None] + LEAST_RATE).sum(axis=-1)
        return subchannels, np.where(is_hopeless | is_poor | (self.needed == 0), 0, levels[level])
