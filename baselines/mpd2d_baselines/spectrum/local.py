"""Agents in which each pair decides from its own observation alone."""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from mpd2d_baselines.spectrum.band import allocation_of, powers_of
from mpd2d_baselines.spectrum.payload import Prospects
from mpd2d_env import InputError
from mpd2d_env.arrays import Floats
from mpd2d_env.spectrum import LocalView, SpectrumProblem
from mpd2d_env.spectrum.views import uplink_heard_from_others

# The constants were tuned by the cross-entropy method, on both ids and on seeds from 700,000.
SMOOTHING = 0.42  # The mean of the interference moves by this share towards each new value.
MEAN_WEIGHT = 0.6  # That mean has this weight, and the last value has the rest.
MARGIN = 7.0  # So many times the noise is added, for pairs that may come.
FADING_EXPONENT = 0.5  # Its own fading counts again to this power, as a pair can wait for a good moment.
HARM_FACTOR = 1.3  # The harm to the uplink is multiplied by this.
UPLINK_CAP = 0.3  # An uplink is held to this share of the SINR cap when its harm is reckoned.
USUAL_WEIGHT = 0.2  # Under DEMA's weights a link has about this, and under `sum_rate` it has 1.
CROWDING = 0.11  # The price of power grows with this power of the interference, which tells of neighbours.


@dataclass(frozen=True)
class Random:
    """Draws each pair's action uniformly from the action space."""

    knowledge: Literal["local"] = "local"

    def __call__(self, problem: SpectrumProblem, rng: np.random.Generator) -> Floats:
        """Return a random sub-channel and watts for each pair."""
        if problem.radio.is_continuous:
            return problem.requested_by(rng.uniform(-1, 1, problem.n_pairs * (problem.n_subchannels + 1)))
        n_choices = 1 + problem.n_subchannels * len(problem.power_levels_w)
        return problem.requested_by(rng.integers(n_choices, size=problem.n_pairs))


@dataclass(eq=False)
class Local:
    """Each pair maximises its weighted rate, less its harm to the uplink and a price on its power.

    It expects a blend of the last interference and its running mean, and favours the sub-channel that it is
    on. Without those two, pairs in a crowd all flee to the same quiet sub-channel. With a payload it follows
    the rule of `Prospects` instead.

    Attributes:
        price: What the highest power costs, in nats of a link with a usual weight. It stands for
            the harm to other pairs, which a pair cannot observe.
        inertia: The nats that staying on a sub-channel is worth.
    """

    price: float = 0.85
    inertia: float = 1.05
    knowledge: Literal["local"] = "local"
    _mean_log_heard: Floats | None = field(default=None, init=False, repr=False)

    _prospects: Prospects | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        for name in ("price", "inertia"):
            if not 0 <= getattr(self, name) < math.inf:
                raise InputError(f"{name}: should be a number from 0, got {getattr(self, name)}")

    def __call__(self, problem: SpectrumProblem, rng: np.random.Generator) -> Floats:
        """Return a sub-channel and watts for each pair, from the local observations and the radio's rules."""
        view = LocalView.of(problem.local_observations)
        if problem.radio.payload_efficiency and problem.config:
            if problem.interval == 0 or self._prospects is None:
                self._prospects = Prospects(problem.radio, problem.config.n_steps)
            self._prospects.see(view)
            return allocation_of(problem, *self._prospects.choices())
        powers, cap, gap = powers_of(problem), problem.radio.sinr_cap, problem.radio.snr_gap
        log_heard, earlier = np.log(view.heard), self._mean_log_heard
        # Before the first step no pair has sent, so the mean starts with what is heard after it.
        if problem.interval <= 1 or earlier is None or earlier.shape != log_heard.shape:
            earlier = log_heard
        mean = self._mean_log_heard = earlier + SMOOTHING * (log_heard - earlier)

        fading = view.own_gain / np.maximum(view.mean_gain[:, None], 1e-300)
        expected = np.exp(log_heard + MEAN_WEIGHT * (mean - log_heard)) + MARGIN
        sinr = view.own_gain * fading**FADING_EXPONENT / expected
        rate = _nats(powers * sinr[..., None], cap, gap) + self.inertia * (view.last_power > 0)[..., None]

        signal, others = view.uplink_signal[..., None], uplink_heard_from_others(view)[..., None] + 1
        before, after = signal / others, signal / (others + powers * view.site_gain[..., None])
        lost = _nats(before, UPLINK_CAP * cap, gap) - _nats(after, UPLINK_CAP * cap, gap)
        harm = view.uplink_weight[..., None] * lost

        usual_weight = USUAL_WEIGHT if problem.config and problem.config.reward != "sum_rate" else 1.0
        price = self.price * usual_weight * np.exp(CROWDING * mean)[..., None] * np.sqrt(powers)
        values = (view.weight[:, None, None] * rate - HARM_FACTOR * harm - price).reshape(len(rate), -1)
        subchannels, levels = np.divmod(values.argmax(axis=1), len(powers))
        return allocation_of(problem, subchannels, np.where(values.max(axis=1) > 0, powers[levels], 0))


def _nats(sinr: Floats, cap: float, gap: float) -> Floats:
    """Return a rate in nats that nears its cap gradually, since the coming SINR is uncertain."""
    return np.log1p(sinr / (1 + sinr / cap) / gap)
