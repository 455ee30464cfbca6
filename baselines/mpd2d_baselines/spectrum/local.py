"""These agents decide each pair from that pair's own observation alone."""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from mpd2d_baselines.spectrum.central import allocation_of, powers_of
from mpd2d_env import InputError
from mpd2d_env.arrays import Floats
from mpd2d_env.spectrum import LocalView, SpectrumProblem
from mpd2d_env.spectrum.views import uplink_heard_from_others

# These were tuned by the cross-entropy method, on both ids and on seeds from 700,000.
PACE = 0.42  # The mean of the interference moves by this share towards each new value.
TRUST = 0.6  # That mean has this weight, and the last value has the rest.
MARGIN = 7.0  # So many times the noise is added, for pairs that may come.
BOLDNESS = 0.5  # A pair makes this much more of its own fading, since it can wait for a good moment.
CARE = 1.3  # The harm to the uplink is multiplied by this.
UPLINK_CAP = 0.3  # An uplink is held to this share of the SINR cap when its harm is reckoned.
USUAL_WEIGHT = 0.2  # Under DEMA's weights a link has about this, and under `sum_rate` it has 1.
CROWDING = 0.11  # The price of power grows with this power of the interference, which tells of neighbours.


@dataclass(frozen=True)
class Random:
    """This agent draws each pair's action uniformly from the action space."""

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
    on. Without those two, pairs in a crowd all flee to the same quiet sub-channel.

    Attributes:
        price: What the highest power costs, in nats of a link with a usual weight. It stands for
            the harm to other pairs, which a pair cannot observe.
        inertia: The nats that staying on a sub-channel is worth.
    """

    price: float = 0.85
    inertia: float = 1.05
    knowledge: Literal["local"] = "local"
    _mean_log_heard: Floats | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        for name in ("price", "inertia"):
            if not 0 <= getattr(self, name) < math.inf:
                raise InputError(f"{name}: should be a number from 0, got {getattr(self, name)}")

    def __call__(self, problem: SpectrumProblem, rng: np.random.Generator) -> Floats:
        """Let each pair choose.

        Args:
            problem: The step to decide, of which only the local observations and the radio's rules are read.
            rng: This is not used.

        Returns:
            A sub-channel and watts for each pair.
        """
        view = LocalView.of(problem.local_observations)
        powers, cap = powers_of(problem), problem.radio.sinr_cap
        log_heard, earlier = np.log(view.heard), self._mean_log_heard
        # Before the first step no pair has sent, so the mean starts with what is heard after it.
        if problem.interval <= 1 or earlier is None or earlier.shape != log_heard.shape:
            earlier = log_heard
        mean = self._mean_log_heard = earlier + PACE * (log_heard - earlier)

        fading = view.own_gain / np.maximum(view.mean_gain[:, None], 1e-300)
        sinr = view.own_gain * fading**BOLDNESS / (np.exp(log_heard + TRUST * (mean - log_heard)) + MARGIN)
        rate = _nats(powers * sinr[..., None], cap) + self.inertia * (view.last_power > 0)[..., None]

        signal, others = view.uplink_signal[..., None], uplink_heard_from_others(view)[..., None] + 1
        before, after = signal / others, signal / (others + powers * view.site_gain[..., None])
        harm = view.uplink_weight[..., None] * (
            _nats(before, UPLINK_CAP * cap) - _nats(after, UPLINK_CAP * cap)
        )

        usual_weight = USUAL_WEIGHT if problem.config and problem.config.reward != "sum_rate" else 1.0
        price = self.price * usual_weight * np.exp(CROWDING * mean)[..., None] * np.sqrt(powers)
        values = (view.weight[:, None, None] * rate - CARE * harm - price).reshape(problem.n_pairs, -1)
        subchannels, levels = np.divmod(values.argmax(axis=1), len(powers))
        return allocation_of(problem, subchannels, np.where(values.max(axis=1) > 0, powers[levels], 0))


def _nats(sinr: Floats, cap: float) -> Floats:
    """Return a rate that nears the cap's gradually, since the SINR that will come is uncertain."""
    return np.log1p(sinr / (1 + sinr / cap))
