"""The policy `powers`: one graph network for any number of pairs, sub-channels and power levels.

Each pair holds a *soft choice*, which is a chance for each sub-channel and level. In every round, a pair on a
sub-channel is told the rate that it would get beside the others' soft choices, and the rate that it would
cost them. From those and its own state it makes its next soft choice. The last is its decision.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor, nn

from mpd2d_env.arrays import Floats
from mpd2d_env.spectrum import SpectrumProblem
from mpd2d_env.spectrum.gradient import Networks, PowersAgent
from mpd2d_env.spectrum.radio import Radio

WIDTH, N_FEATURES = 16, 8
MOST_GAINS = 200_000  # A decision takes so many gains at a time, which then stay in the processor's cache.


class Links(NamedTuple):
    """The gains of a batch, scaled to a noise of 1 and a highest power of 1. Rates are in nats."""

    own: Tensor  # (n, C, L) over the gap
    cross: Tensor  # (n, C, L, L) by link that hears and link that sends, with 0 for a link's own
    weights: Tensor  # (n, 1, L) with a mean of 1
    levels: Tensor  # (P, 1, 1, 1)
    fixed: Tensor  # (C, L) what the uplinks send
    n_fixed: int
    cap: float | None  # over the gap

    @classmethod
    def of(cls, gains: Floats, weights: Floats, radio: Radio) -> Self:
        scaled = np.multiply(gains, radio.top_w / radio.noise_w, dtype=np.float32)
        cross = torch.from_numpy(scaled).clamp_(max=1e15)
        own = cross.diagonal(dim1=-2, dim2=-1) / radio.snr_gap
        cross.diagonal(dim1=-2, dim2=-1).zero_()
        shares = weights / np.maximum(weights.mean(axis=-1, keepdims=True), 1e-300)
        fixed = radio.sending(radio.silence()).sent_w / radio.top_w
        parts = shares[:, None], radio.power_levels_w.reshape(-1, 1, 1, 1) / radio.top_w, fixed
        shares32, levels, fixed32 = (torch.from_numpy(each.astype(np.float32)) for each in parts)
        cap = None if radio.sinr_cap_db is None else radio.sinr_cap / radio.snr_gap
        return cls(own.contiguous(), cross, shares32, levels, fixed32, len(radio.fixed), cap)

    def sent(self, chances: Tensor) -> Tensor:
        """Return the mean powers, of shape (n, C, L), given chances of shape (P, n, C, L)."""
        if len(chances) == 1 and not self.n_fixed:
            return chances[0]
        return (chances * self.levels).sum(0) + self.fixed

    def heard(self, sent: Tensor) -> Tensor:
        return 1 + (sent[..., None, :] @ self.cross.mT)[..., 0, :]

    def rate(self, sinr: Tensor) -> Tensor:
        return torch.log(1 + (sinr if self.cap is None else sinr.clamp(max=self.cap)))

    def effects(self, chances: Tensor, counted: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return what the links hear of the `counted` choices, and each choice's own weighted rate.

        The third array, of shape (P, n, C, L, L), has the rate that a sending link would lose by each choice.
        """
        heard, signal = self.heard(sent := self.sent(counted)), self.own
        if len(chances) > 1 or self.n_fixed:
            signal = (signal * self.sent(chances) / self.sending(chances).clamp(min=1e-9)).detach()
        before = torch.addcmul(heard[..., None], self.cross, sent[..., None, :], value=-1).clamp_(min=1)
        after = torch.addcmul(before, self.levels[..., None], self.cross)
        before, after = signal[..., None] / before, signal[..., None] / after
        if self.cap is not None:
            before, after = before.clamp_(max=self.cap), after.clamp_(max=self.cap)
        lost = (before.add_(1) / after.add_(1)).log_()
        return heard, self.weights * self.rate(self.levels * (self.own / heard)), lost

    def sending(self, chances: Tensor) -> Tensor:
        """Return each link's chance to send on each sub-channel."""
        return chances.sum(0) + (self.fixed > 0) if self.n_fixed else chances.sum(0)

    def harm(self, sending: Tensor, lost: Tensor) -> Tensor:
        """Return the weighted rate that each choice would cost the links that are `sending`."""
        return ((self.weights * sending)[..., None, :] @ lost)[..., 0, :]


class Round(nn.Module):
    """One round of message passing. Its arrays have the features first, which is quickest for so few."""

    def __init__(self, n_features: int) -> None:
        super().__init__()
        self.inner, self.head = nn.Linear(WIDTH + n_features, WIDTH), nn.Linear(WIDTH, 3)
        self.pooled, self.outer = nn.Linear(WIDTH, WIDTH, bias=False), nn.Linear(WIDTH, WIDTH, bias=False)

    def forward(self, state: Tensor, features: Tensor) -> tuple[Tensor, Tensor]:
        """Take shapes (WIDTH, n, C, L) and (features, n, C, L). Return the next state and three outputs."""
        inputs = torch.cat([state, features]).flatten(1)
        inner = torch.addmm(self.inner.bias[:, None], self.inner.weight, inputs)
        if state.shape[2] > 1:  # A pair also hears of its other sub-channels.
            pooled = self.pooled.weight @ state.amax(2).flatten(1)
            inner = (inner.view_as(state) + pooled.view(len(state), state.shape[1], 1, -1)).flatten(1)
        flat = torch.addmm(state.flatten(1), self.outer.weight, nn.functional.silu(inner), alpha=0.5)
        outputs = torch.addmm(self.head.bias[:, None], self.head.weight, flat)
        return flat.view_as(state), outputs.view(3, *state.shape[1:])


class PowerNetwork(nn.Module):
    """The network of the policy `powers`.

    A link with a small chance would still drown its neighbours in the mean, so its chance counts again to the
    power `sharpness`. Choosing among sub-channels is harder. A network for that has more rounds, and also
    weighs the part of the chances that is left out in this way, pair by pair.
    """

    def __init__(self, has_subchannels: bool) -> None:
        super().__init__()
        n_rounds, self.sharpness = (20, 12) if has_subchannels else (8, 5)
        self.rounds = nn.ModuleList(Round(N_FEATURES + 2 * has_subchannels) for _ in range(n_rounds))
        # For each round: the logarithm of the factor on the values, and the weights of that part's two effects.
        first = torch.column_stack([torch.linspace(-1.5, 0.5, n_rounds), torch.full((n_rounds, 2), 0.6)])
        self.annealing = nn.Parameter(first) if has_subchannels else None

    def forward(self, links: Links) -> Tensor:
        """Return the last soft choices, in shape (P, n, C, L). The rest of a pair's chance is silence."""
        shape, log_levels, anneals = links.own.shape, links.levels.log(), self.annealing is not None
        is_pair = (torch.arange(shape[2]) >= links.n_fixed).float()
        chances = ((0.8 if anneals else 0.2) * is_pair / (len(log_levels) * shape[1])).expand(
            len(log_levels), *shape
        )
        state, logits = torch.zeros(WIDTH, *shape), torch.zeros(1, *shape)
        constant = [torch.log(1 + links.own) / 5, links.weights.sqrt().expand(shape)]
        for number, update in enumerate(self.rounds):
            counted = chances * (on := chances.sum(0)) ** self.sharpness
            with torch.set_grad_enabled(torch.is_grad_enabled() and not anneals):
                heard, gain, lost = links.effects(chances, counted)
            values = gain - (harm := links.harm(links.sending(counted), lost))
            further, kept = [], 0 * log_levels
            if self.annealing is not None:
                (factor, of_harm, of_loss), open_chances = self.annealing[number], chances - counted
                open_harm = links.harm(open_chances.sum(0), lost)
                open_loss = links.weights * (lost @ open_chances[..., None]).sum((0, -1))
                values = factor.exp() * (values - of_harm * open_harm - of_loss * open_loss)
                further, kept = [open_harm[-1] / 3, open_loss / 3], logits / 2
            features = [
                gain[-1] / 2, torch.log(1 + harm[-1]), values.amax(0).tanh(), heard.log() / 5, on,
                (logits.amax(0) / 4).tanh(), *constant, *further,
            ]  # fmt: skip
            state, (level, trust, slope) = update(state, torch.stack(features))
            logits = 2 * level + (1 + trust) * values + slope * log_levels + kept
            chances = _chances(logits) * is_pair
        return chances


def _chances(logits: Tensor) -> Tensor:
    """Return the softmax over a pair's levels and sub-channels, and its silence, whose logit is 0."""
    if logits.shape[0] == logits.shape[2] == 1:
        return logits.sigmoid()
    return (logits - nn.functional.softplus(logits.logsumexp((0, 2), keepdim=True))).exp()


@dataclass(frozen=True, eq=False)
class PowerAgent:
    """The agent of a `PowerNetwork`, in which each pair takes its likeliest choice of the last round."""

    network: PowerNetwork
    name: str = ""  # of a shipped agent
    fits_any_cell = True

    def powers_w(self, batch: Networks) -> Floats:
        """Return the pairs' watts for a whole batch, in shape (n, C, L)."""
        parts, step = [], max(MOST_GAINS // batch.gains[0].size, 1)
        with torch.inference_mode():
            for first in range(0, len(batch), step):
                part = slice(first, first + step)
                links = Links.of(batch.gains[part], batch.weights[part], batch.radio)
                parts.append(self.network(links).numpy())
        chances = np.concatenate(parts, axis=1)
        on_each = chances.sum(axis=0)
        is_chosen = np.arange(on_each.shape[1])[:, None] == on_each.argmax(axis=1)[:, None]
        is_sending = on_each.sum(axis=1, keepdims=True) > 0.5
        return batch.radio.power_levels_w[chances.argmax(axis=0)] * (is_chosen & is_sending)

    def __call__(self, problem: SpectrumProblem, rng: np.random.Generator) -> Floats:
        return PowersAgent(self.powers_w)(problem, rng)
