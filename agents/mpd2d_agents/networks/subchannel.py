"""The policy `subchannel`: one network for every pair, which treats all sub-channels alike."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from mpd2d_baselines.spectrum.payload import Prospects
from mpd2d_env import InputError
from mpd2d_env.arrays import Floats
from mpd2d_env.spectrum import LocalView, SpectrumProblem
from mpd2d_env.spectrum.observation import N_BY_SUBCHANNEL, N_OWN, SPREAD, Rows, apart_from_payload
from mpd2d_env.spectrum.parameters import MAX_LEVELS
from mpd2d_env.spectrum.radio import Radio
from mpd2d_env.spectrum.views import CENTRE, STRETCH, estimates, uplink_heard_from_others

WIDTH, SHARPNESS = 64, 4.0
PACES = (0.4, 0.08)  # The two running means follow at these rates.
MARGIN = 3.0  # So many times the noise is added to what a pair expects to hear.
N_TRACKED = 5  # quantities of a sub-channel whose running means are kept
N_PLAIN = N_BY_SUBCHANNEL + (1 + len(PACES)) * N_TRACKED + 2 + N_OWN  # features beside those of each level
N_WITH_PAYLOAD = N_BY_SUBCHANNEL + 11


class Memory:
    """Turns each pair's observations into features, with running means of what it hears."""

    def __init__(self, radio: Radio, payload_steps: int = 0) -> None:
        """With the `payload_steps` of an episode, the features are those for delivering a payload."""
        self._radio, self._steps = radio, 0
        self._prospects = Prospects(radio, payload_steps) if payload_steps else None

    def features(self, rows: Rows) -> Tensor:
        """Take the next observations of shape (..., 7C + 4), and return features of shape (..., C, F)."""
        view, radio, (rows, left) = LocalView.of(rows), self._radio, apart_from_payload(rows)
        if self._prospects:
            return _payload_features(self._prospects, view, rows, left)
        seen = rows[..., :-N_OWN].reshape(*rows.shape[:-1], N_BY_SUBCHANNEL, -1).mT
        others = np.log1p(uplink_heard_from_others(view)) / SPREAD
        tracked = [seen[..., 5], others, seen[..., 6], seen[..., 1], seen[..., 2]]
        now = np.stack(tracked, axis=-1, dtype=np.float32)
        if self._steps <= 1:  # Before the first step no pair has sent, so the means start after it.
            self._means, self._last, self._unrest = [now] * len(PACES), now, 0 * now[..., :1]
        change, self._last = now - self._last, now
        paces = (max(pace, 1 / max(self._steps, 1)) for pace in PACES)
        self._means = [mean + pace * (now - mean) for mean, pace in zip(self._means, paces, strict=True)]
        self._unrest = self._unrest + PACES[0] / 2 * (np.abs(change[..., :1]) - self._unrest)
        self._steps += 1

        heard = np.sqrt(view.heard * np.expm1(SPREAD * self._means[0][..., 0])) + MARGIN
        gain, harm = estimates(view, heard, radio)
        own = rows[..., None, -N_OWN:] - np.array([CENTRE, 3 * CENTRE, CENTRE, 0])
        own[..., -1] = 1 / self._steps  # in place of the progress, so that any length of episode will do
        parts = [
            *(STRETCH * (each - CENTRE) for each in (seen, *self._means)),
            *(3 * change, 5 * self._unrest, seen[..., 6:] > 0),
            np.broadcast_to(STRETCH * own, (*seen.shape[:-1], N_OWN)),
            *(np.log1p(gain), np.log1p(np.abs(harm)), np.arcsinh(gain - harm)),
        ]
        return torch.from_numpy(np.concatenate(parts, axis=-1, dtype=np.float32))


def _payload_features(prospects: Prospects, view: LocalView, rows: Rows, left: Rows) -> Tensor:
    prospects.see(view)
    seen = STRETCH * (rows[..., :-N_OWN].reshape(*rows.shape[:-1], N_BY_SUBCHANNEL, -1).mT - CENTRE)
    needed, mean = (np.log(each + 0.02) for each in (prospects.needed, prospects.mean))
    last, pace = np.log1p(view.last_efficiency), 0 * left + 1 / prospects.steps
    own = [left, view.progress, needed, mean, needed - mean, last, pace]
    promise = np.log(prospects.promise + 0.02)
    by_subchannel = [prospects.is_blocked, 3 * prospects.blocked, view.last_power > 0, promise]
    relative = np.log(prospects.rates + 0.02) - mean[..., None, None]
    parts = [
        seen, np.stack(by_subchannel, -1), np.stack(own, -1)[..., None, :].repeat(seen.shape[-2], -2),
        np.log1p(prospects.rates), relative, np.tanh(relative) / 2,
    ]  # fmt: skip
    return torch.from_numpy(np.concatenate(parts, axis=-1, dtype=np.float32))


class SubchannelNetwork(nn.Module):
    """Scores each sub-channel alone, and then beside the mean and the best of all of them."""

    def __init__(self, n_levels: int, has_payload: bool = False) -> None:
        super().__init__()
        self.n_levels, self.has_payload = min(max(n_levels, 1), MAX_LEVELS), has_payload
        n_features = (N_WITH_PAYLOAD if has_payload else N_PLAIN) + 3 * self.n_levels
        layers = nn.Linear(n_features, WIDTH), nn.SiLU(), nn.Linear(WIDTH, WIDTH), nn.SiLU()
        self.alone = nn.Sequential(*layers)
        self.pooled, self.own = nn.Linear(2 * WIDTH, WIDTH), nn.Linear(WIDTH, WIDTH)
        self.levels, self.silence = nn.Linear(WIDTH, self.n_levels), nn.Linear(WIDTH, 1)
        self.trust = nn.Parameter(torch.ones(1))  # in the pair's own estimate of a choice

    def forward(self, features: Tensor) -> Tensor:
        """Return the logits of a pair's choices, in the order of the environment's action."""
        alone = self.alone(features)
        pooled = self.pooled(torch.cat([alone.mean(-2), alone.amax(-2)], -1))
        beside = nn.functional.silu(self.own(alone) + pooled.unsqueeze(-2))
        sending = self.levels(beside) + self.trust * features[..., -self.n_levels :]
        return SHARPNESS * torch.cat([self.silence(nn.functional.silu(pooled)), sending.flatten(-2)], -1)


@dataclass(eq=False)
class SubchannelAgent:
    """The agent of a `SubchannelNetwork`. Each pair takes its likeliest choice, by its own observations."""

    network: SubchannelNetwork
    name: str = ""  # of a shipped agent
    knowledge: ClassVar[str] = "local"
    _memory: Memory | None = field(default=None, init=False, repr=False)

    def __call__(self, problem: SpectrumProblem, rng: np.random.Generator) -> Floats:
        if len(problem.power_levels_w) != self.network.n_levels:
            raise InputError(
                f"this agent chooses among {self.network.n_levels} power levels, and the problem has "
                f"{len(problem.power_levels_w)}"
            )
        if self._memory is None or problem.interval == 0:
            if self.network.has_payload and not (problem.config and problem.config.payload_bytes):
                raise InputError("this agent was trained to deliver a payload; set payload_bytes")
            steps = problem.config.n_steps if problem.config and self.network.has_payload else 0
            self._memory = Memory(problem.radio, steps)
        with torch.no_grad():
            logits = self.network(self._memory.features(problem.local_observations))
        return problem.radio.by_entry[logits.argmax(-1).numpy()]
