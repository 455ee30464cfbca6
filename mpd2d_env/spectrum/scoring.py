"""The SINRs, rates and rewards of a step, for the environments, the problems and the reports alike.

Every array may have leading axes, such as one for the cells of a vector environment. On arrays this small,
NumPy's time goes into setting up each call. So a step prefers operands of one shape, `take` and products of
matrices to broadcasting, indexing and sums, which take several times as long.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from mpd2d_env.arrays import Floats
from mpd2d_env.spectrum.parameters import SpectrumConfig
from mpd2d_env.spectrum.radio import Radio, Sending


class Gains:
    """Linear gains by sub-channel, link that hears and link that sends, in shape (..., C, L, L).

    Gains that are the same on every sub-channel may have a 1 in place of C.
    """

    def __init__(self, whole: Floats, n_subchannels: int) -> None:
        self.whole, self.n_subchannels = whole, n_subchannels

    @functools.cached_property
    def own(self) -> Floats:
        """The gain from each link's sender to its own receiver, in shape (..., C, L)."""
        own = self.whole.diagonal(axis1=-2, axis2=-1)
        return own.repeat(self.n_subchannels // own.shape[-2], axis=-2)

    @functools.cached_property
    def _others(self) -> Floats:
        """The gains without each link's own signal, since subtracting that later would lose digits."""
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
    """How the links have fared so far. Each array has shape (..., L), and holds bit/s/Hz."""

    satisfaction: Floats
    summed_efficiency: Floats
    weights: Floats  # of the next step, in the inverse of that unit


class Scores(NamedTuple):
    """The SINRs, efficiencies, objective and reward of one step, and the links' standing after it."""

    sinr: Floats  # (..., L) linear
    efficiency: Floats  # (..., L) bit/s/Hz
    objective: Floats  # (...) z
    reward: Floats  # (...) that of `dema` if the reward is the user's own
    after: Standing


def first_standing(config: SpectrumConfig, shape: tuple[int, ...]) -> Standing:
    return Standing(np.ones(shape), np.zeros(shape), _weights(config, np.ones(shape)))


def sinr_of(gains: Gains, sending: Sending, heard_w: Floats) -> Floats:
    return sending.powers_w * gains.own.take(sending.places) / heard_w.take(sending.places)


def score(config: SpectrumConfig, radio: Radio, sinr: Floats, before: Standing, kept: Any) -> Scores:
    """Score the SINRs of a step. `kept` is that step's `retention`, and may have shape (..., 1)."""
    efficiency = radio.efficiency(sinr)
    objective = np.vecdot(before.weights, efficiency)
    satisfaction = efficiency + kept * (before.satisfaction - efficiency)
    after = Standing(satisfaction, before.summed_efficiency + efficiency, _weights(config, satisfaction))
    if config.reward == "log":
        earned = np.log(np.maximum(satisfaction, config.satisfaction_floor)).sum(axis=-1) / sinr.shape[-1]
    elif config.reward == "payload":
        by_link = np.where(radio.has_delivered(after.summed_efficiency), 1, efficiency / 10)
        earned = by_link[..., len(radio.fixed) :].sum(axis=-1) / radio.n_pairs
    else:
        earned = objective / sinr.shape[-1]
    return Scores(sinr, efficiency, objective, earned, after)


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


LEAST_MBPS = 0.01  # In the geometric mean, a link's rate counts as at least this.
INFO_KEYS = (
    "uplink_mbps", "pair_mbps", "underlay_pairs", "overlay_pairs", "silent_pairs", "power_w", "jain",
    "uplink_outage_share", "pair_outage_share", "objective",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class SpectrumOutcome:
    """What the pairs' choices yield in one step. An array of shape (L,) has the uplinks first.

    Attributes:
        choices: Each pair's sub-channel and watts, in shape (K, 2), with -1 and 0 for silence.
        sinr: Each link's linear SINR, before the cap. That of a silent pair is 0.
        efficiency: Each link's bit/s/Hz.
        objective: z, the sum of the efficiencies times the weights.
        reward: The built-in reward that the environment has. Beside a reward of your own, it is z / L.
        standing: The links' satisfaction, summed efficiency and weights after this step.
        steps: The number of steps that the episode has had, with this one.
        mbps_per_efficiency: The width of a sub-channel in MHz, which turns an efficiency into Mbit/s.
        info: The environment's `info` for this step.
    """

    choices: Floats
    sinr: Floats
    efficiency: Floats
    objective: float
    reward: float
    standing: Standing
    steps: int
    mbps_per_efficiency: float
    info: dict[str, float]

    def __deepcopy__(self, memo: Any) -> Self:
        own = {name: getattr(self, name).copy() for name in ("choices", "sinr", "efficiency", "info")}
        return replace(self, **own, standing=Standing(*(each.copy() for each in self.standing)))

    @property
    def satisfaction(self) -> Floats:
        """Each link's satisfaction F after this step, in bit/s/Hz."""
        return self.standing.satisfaction

    @property
    def rates_mbps(self) -> Floats:
        """Each link's rate in this step."""
        return self.mbps_per_efficiency * self.efficiency

    @property
    def mean_rates_mbps(self) -> Floats:
        """Each link's mean rate in the episode so far."""
        return self.mbps_per_efficiency * self.standing.summed_efficiency / self.steps

    @property
    def geomean_mbps(self) -> float:
        """The geometric mean of those mean rates. After an episode's last step, it ranks the agents."""
        return float(np.exp(np.log(np.maximum(self.mean_rates_mbps, LEAST_MBPS)).mean()))


class Reporter:
    """Turns the scores of a step into its `info` and its outcomes."""

    def __init__(self, config: SpectrumConfig, radio: Radio) -> None:
        self.keys = info_keys(radio)
        self._radio, self._outage_sinr = radio, 10 ** (config.outage_sinr_db / 10)
        self._mhz = config.bandwidth_hz / radio.n_subchannels / 1e6
        # By sub-channel, whether a pair on it is in underlay, and in overlay. Silence comes last.
        self._kinds = np.append(radio.has_uplink, 0.0), np.append(~radio.has_uplink, 0.0)
        is_pair = np.arange(len(radio.fixed) + radio.n_pairs) >= len(radio.fixed)
        self._groups = np.column_stack([~is_pair, is_pair]).astype(np.float64)

    def info(self, sending: Sending, scores: Scores) -> Any:
        """Return the values of `keys` for each of B cells, which for one cell are plain numbers."""
        satisfaction, (underlay, overlay) = scores.after.satisfaction, self._kinds
        by_link = [
            scores.efficiency, scores.sinr < self._outage_sinr, satisfaction, satisfaction * satisfaction,
            sending.powers_w, underlay.take(sending.subchannels), overlay.take(sending.subchannels),
        ]  # fmt: skip
        if self._radio.payload_efficiency:
            by_link.append(self._radio.has_delivered(scores.after.summed_efficiency))
        stacked = np.concatenate(by_link, axis=1, dtype=np.float64)
        sums = stacked.reshape(len(satisfaction), len(by_link), -1) @ self._groups
        if len(sums) == 1:  # Python's arithmetic is then several times as fast as NumPy's.
            return [self._summed_up(sums[0].tolist(), scores.objective.item())]
        return np.transpose(self._summed_up(sums.transpose(1, 2, 0), scores.objective))

    def _summed_up(self, sums: Any, objective: Any) -> list[Any]:
        """Return the values, given the sums over the uplinks and over the pairs, as numbers or by cell."""
        efficiency, failed, satisfaction, squares, (_, power_w), (_, underlay), (_, overlay), *finished = sums
        sending, n_fixed, n_pairs = underlay + overlay, len(self._radio.fixed), self._radio.n_pairs
        silent, total, squared = n_pairs - sending, sum(satisfaction), sum(squares)
        jain = total * total / ((n_fixed + n_pairs) * squared + (squared == 0))
        # A silent pair's SINR is 0, but it is not in outage.
        outages = failed[0] / max(n_fixed, 1), (failed[1] - silent) / (sending + (sending == 0))
        return [
            self._mhz * efficiency[0], self._mhz * efficiency[1], underlay, overlay, silent, power_w,
            jain - (jain > 1) * (jain - 1), *outages, objective, *(pairs / n_pairs for _, pairs in finished),
        ]  # fmt: skip

    def outcome(self, cell: int, choices: Floats, scores: Scores, info: Any, steps: int) -> SpectrumOutcome:
        """Return the outcome of one of the cells, which shares no array with them."""
        sinr, efficiency, objective, reward, after = scores
        return SpectrumOutcome(
            choices[cell].copy(), sinr[cell].copy(), efficiency[cell].copy(), float(objective[cell]),
            float(reward[cell]), Standing(*(each[cell].copy() for each in after)), steps, self._mhz,
            dict(zip(self.keys, map(float, info[cell]), strict=True)),
        )  # fmt: skip


def info_keys(radio: Radio) -> tuple[str, ...]:
    return INFO_KEYS + ("payload_share",) * bool(radio.payload_efficiency)


def first_info(radio: Radio) -> dict[str, Any]:
    """Return the `info` of a reset, which has zeros."""
    return dict.fromkeys(info_keys(radio), 0.0)
