"""This module has what a step yields, and the `info` that sums it up."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mpd2d_env.arrays import Floats
from mpd2d_env.spectrum.parameters import SpectrumConfig
from mpd2d_env.spectrum.radio import Radio, Sending
from mpd2d_env.spectrum.scoring import Scores, Standing

LEAST_MBPS = 0.01  # In the geometric mean, a link's rate counts as at least this.
INFO_KEYS = (
    "uplink_mbps", "pair_mbps", "underlay_pairs", "overlay_pairs", "silent_pairs", "power_w", "jain",
    "uplink_outage_share", "pair_outage_share", "objective",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class SpectrumOutcome:
    """This is what the pairs' choices yield in one step. An array of shape (L,) has the uplinks first.

    Attributes:
        choices: Each pair's sub-channel and watts, in shape (K, 2), with -1 and 0 for silence.
        sinr: Each link's linear SINR, before the cap. That of a silent pair is 0.
        efficiency: Each link's bit/s/Hz.
        objective: This is z, the sum of the efficiencies times the weights.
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
    """A reporter turns scores into `info` and outcomes."""

    def __init__(self, config: SpectrumConfig, radio: Radio) -> None:
        self._radio, self._outage_sinr = radio, 10 ** (config.outage_sinr_db / 10)
        self._mhz = config.bandwidth_hz / radio.n_subchannels / 1e6
        # These say by sub-channel whether a pair on it is in underlay, and in overlay. Silence comes last.
        self._kinds = np.append(radio.has_uplink, 0.0), np.append(~radio.has_uplink, 0.0)
        is_pair = np.arange(len(radio.fixed) + radio.n_pairs) >= len(radio.fixed)
        self._groups = np.column_stack([~is_pair, is_pair]).astype(np.float64)

    def info(self, sending: Sending, scores: Scores) -> list[list[float]]:
        """Return the values of `INFO_KEYS` for each of B cells."""
        satisfaction, (underlay, overlay) = scores.after.satisfaction, self._kinds
        by_link = (
            scores.efficiency, scores.sinr < self._outage_sinr, satisfaction, satisfaction * satisfaction,
            sending.powers_w, underlay.take(sending.subchannels), overlay.take(sending.subchannels),
        )  # fmt: skip
        sums = (
            np.concatenate(by_link, axis=1, dtype=np.float64).reshape(len(satisfaction), len(by_link), -1)
            @ self._groups
        )
        return list(map(self._summed_up, sums.tolist(), scores.objective.tolist()))

    def _summed_up(self, sums: list[list[float]], objective: float) -> list[float]:
        """Return one cell's values, given the sums over its uplinks and over its pairs."""
        efficiency, failed, satisfaction, squares, (_, power_w), (_, in_underlay), (_, in_overlay) = sums
        sending, n_fixed = in_underlay + in_overlay, len(self._radio.fixed)
        silent = self._radio.n_pairs - sending
        jain = min(sum(satisfaction) ** 2 / (len(self._groups) * sum(squares)), 1.0) if any(squares) else 0.0
        # A silent pair's SINR is 0, but it is not in outage.
        outages = failed[0] / max(n_fixed, 1), (failed[1] - silent) / max(sending, 1)
        rates_mbps = self._mhz * efficiency[0], self._mhz * efficiency[1]
        return [*rates_mbps, in_underlay, in_overlay, silent, power_w, jain, *outages, objective]

    def outcome(
        self, cell: int, choices: Floats, scores: Scores, info: list[list[float]], steps: int
    ) -> SpectrumOutcome:
        """Return the outcome of one of the cells, which shares no array with them."""
        sinr, efficiency, objective, reward, after = scores
        return SpectrumOutcome(
            choices[cell].copy(), sinr[cell].copy(), efficiency[cell].copy(), float(objective[cell]),
            float(reward[cell]), Standing(*(each[cell].copy() for each in after)), steps, self._mhz,
            named(info[cell]),
        )  # fmt: skip


def named(info: list[float] | None = None) -> dict[str, Any]:
    """Return one cell's `info` by its keys. Without values it is that of a reset, which has zeros."""
    return dict(zip(INFO_KEYS, info or [0.0] * len(INFO_KEYS), strict=True))
