"""The policy `powers`: one graph network for any number of pairs, sub-channels and power levels.

Each pair holds a *soft choice*, which is a chance for each sub-channel and level. In every round, a pair on a
sub-channel is told the rate that it would get beside the others' soft choices, and the rate that it would
cost them. From those and its own state it makes its next soft choice. The last is its decision.

The same code runs in torch and in NumPy, which decides one small network in a third of the time.
"""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import nn

from mpd2d_env.arrays import Floats
from mpd2d_env.spectrum import SpectrumProblem
from mpd2d_env.spectrum.gradient import Networks, PowersAgent

WIDTH, N_FEATURES = 16, 8
MOST_GAINS = 200_000  # A decision takes so many gains at a time, which then stay in the processor's cache.
FEW_GAINS = 50_000  # On fewer, NumPy is quicker than torch.
Array = Any  # of either library, in float32

TORCH = SimpleNamespace(
    array=torch.from_numpy, detach=torch.detach, stack=torch.stack, concatenate=torch.cat, log=torch.log,
    exp=torch.exp, tanh=torch.tanh, sigmoid=torch.sigmoid, silu=nn.functional.silu, amax=torch.amax,
    at_least=torch.clamp_min, addmm=torch.addmm, addcmul=torch.addcmul,
)  # fmt: skip
NUMPY = SimpleNamespace(
    array=np.asarray, detach=np.asarray, stack=np.array, concatenate=np.concatenate, log=np.log, exp=np.exp,
    tanh=np.tanh, sigmoid=lambda x: 0.5 + 0.5 * np.tanh(x / 2), silu=lambda x: (x := x / 2) + x * np.tanh(x),
    amax=np.maximum.reduce, at_least=np.maximum, addmm=lambda a, b, c: b @ c + a,
    addcmul=lambda a, b, c: b * c + a,
)  # fmt: skip


class Links(NamedTuple):
    """The gains of a batch, scaled to a noise of 1 and a highest power of 1. Rates are in nats."""

    xp: SimpleNamespace  # the library of the arrays
    own: Array  # (n, C, L) over the gap
    cross: Array  # (n, C, L, L) by link that hears and link that sends, with 0 for a link's own
    by_level: Array  # (P, n, C, L, L) the same, times each level
    weights: Array  # (n, 1, L) with a mean of 1
    levels: Array  # (P, 1, 1, 1)
    fixed: Array  # (C, L) what the uplinks send
    is_pair: Array  # (L,)
    is_on_or_off: bool  # whether there is one level and no uplink, which saves work
    cap: float | None  # over the gap

    @classmethod
    def of(cls, batch: Networks, xp: SimpleNamespace = TORCH) -> Self:
        radio, links = batch.radio, np.arange(batch.weights.shape[1])
        cross = np.minimum(np.multiply(batch.gains, radio.top_w / radio.noise_w, dtype=np.float32), 1e15)
        own, cross[..., links, links] = cross[..., links, links] / radio.snr_gap, 0
        levels = (radio.power_levels_w / radio.top_w).astype(np.float32).reshape(-1, 1, 1, 1)
        arrays = (
            own, cross, levels[..., None] * cross if len(levels) > 1 else cross[None],
            (batch.weights / np.maximum(batch.weights.mean(axis=-1, keepdims=True), 1e-300))[:, None], levels,
            radio.sending(radio.silence()).sent_w / radio.top_w, links >= len(radio.fixed),
        )  # fmt: skip
        converted: Any = (xp.array(np.ascontiguousarray(each, np.float32)) for each in arrays)
        cap = None if radio.sinr_cap_db is None else radio.sinr_cap / radio.snr_gap
        return cls._make([xp, *converted, len(levels) == 1 and not len(radio.fixed), cap])

    def sent(self, chances: Array) -> Array:
        """Return the mean powers, of shape (n, C, L), given chances of shape (P, n, C, L)."""
        return chances[0] if self.is_on_or_off else (chances * self.levels).sum(0) + self.fixed

    def sending(self, chances: Array) -> Array:
        """Return each link's chance to send on each sub-channel."""
        return chances[0] if self.is_on_or_off else chances.sum(0) + (self.fixed > 0)

    def effects(self, chances: Array, counted: Array) -> tuple[Array, Array, Array]:
        """Return what the links hear of the `counted` choices, and each choice's own weighted rate.

        The third array, of shape (P, n, C, L, L), has the rate that a sending link would lose by each choice.
        """
        xp, sent, signal = self.xp, self.sent(counted)[..., None, :], self.own
        heard = 1 + (sent @ self.cross.mT)[..., 0, :]
        if not self.is_on_or_off:
            signal = xp.detach(signal * self.sent(chances) / xp.at_least(self.sending(chances), 1e-9))
        sinr, signal = self.levels * (self.own / heard), signal[..., None]
        before = xp.at_least(xp.addcmul(heard[..., None], self.cross, -sent), 1)
        after = before + self.by_level
        if self.cap is not None:  # Under the cap, a link hears at least so much.
            before, after = (xp.at_least(each, signal / self.cap) for each in (before, after))
            sinr = -xp.at_least(-sinr, -self.cap)
        below = after + signal  # These steps work in place, to make fewer large arrays.
        below *= before
        after *= before + signal
        after /= below
        return heard, self.weights * xp.log(1 + sinr), xp.log(after)

    def harm(self, sending: Array, lost: Array) -> Array:
        """Return the weighted rate that each choice would cost the links that are `sending`."""
        return ((self.weights * sending)[..., None, :] @ lost)[..., 0, :]


class Round(nn.Module):
    """The weights of one round of message passing."""

    def __init__(self, n_features: int) -> None:
        super().__init__()
        self.inner, self.head = nn.Linear(WIDTH + n_features, WIDTH), nn.Linear(WIDTH, 3)
        self.pooled, self.outer = nn.Linear(WIDTH, WIDTH, bias=False), nn.Linear(WIDTH, WIDTH, bias=False)


class PowerNetwork(nn.Module):
    """The network of the policy `powers`.

    Choosing among sub-channels is harder than choosing whether to send. A network for that has more rounds,
    and *anneals*: its chances start nearly even, and it learns how quickly to sharpen them.
    """

    def __init__(self, has_subchannels: bool) -> None:
        super().__init__()
        n_rounds = 20 if has_subchannels else 8
        self.rounds = nn.ModuleList(Round(N_FEATURES + 2 * has_subchannels) for _ in range(n_rounds))
        # By round: the logarithm of a factor on the values, and the weights of the open chances' effects.
        first = torch.column_stack([torch.linspace(-1.5, 0.5, n_rounds), torch.full((n_rounds, 2), 0.6)])
        self.annealing = nn.Parameter(first) if has_subchannels else None

    def arrays(self) -> list[list[Array]]:
        """Return the weights of each round, of which those of any annealing come last."""
        return [
            [*own.parameters(), *(() if self.annealing is None else self.annealing[number])]
            for number, own in enumerate(self.rounds)
        ]

    def forward(self, links: Links) -> Array:
        return soft_choices(links, self.arrays())


def soft_choices(links: Links, rounds: list[list[Array]]) -> Array:
    """Return the last soft choices, in shape (P, n, C, L). The rest of a pair's chance is silence.

    A link with a small chance would still drown its neighbours in the mean, so its chance counts again to the
    power `sharpness`. A network that anneals also weighs the *open* chances, which that leaves out. The state
    has its features first, which is quickest for so few.
    """
    xp, shape, anneals = links.xp, links.own.shape, len(rounds[0]) > 6
    start, sharpness = (0.8, 12) if anneals else (0.2, 5)
    zeros, log_levels = 0 * links.own, xp.log(links.levels)
    chances = (zeros + 0 * log_levels) + start / (len(log_levels) * shape[1]) * links.is_pair
    state, logits = xp.stack([zeros] * WIDTH).reshape(WIDTH, -1), zeros[None]
    constant = [xp.log(1 + links.own) / 5, zeros + links.weights**0.5]
    for inner, inner_bias, head, head_bias, pooled, outer, *annealing in rounds:
        counted = chances * (on := chances.sum(0)) ** sharpness
        heard, gain, lost = links.effects(
            *map(xp.detach, (chances, counted)) if anneals else (chances, counted)
        )
        values = gain - (harm := links.harm(links.sending(counted), lost))
        further = []
        if anneals:
            (factor, of_harm, of_loss), open_chances = annealing, chances - counted
            open_harm = links.harm(open_chances.sum(0), lost)
            open_loss = links.weights * (lost @ open_chances[..., None]).sum((0, -1))
            values = xp.exp(factor) * (values - of_harm * open_harm - of_loss * open_loss)
            further = [open_harm[-1] / 3, open_loss / 3]
        features = [
            gain[-1] / 2, xp.log(1 + harm[-1]), xp.tanh(xp.amax(values, 0)), xp.log(heard) / 5, on,
            xp.tanh(xp.amax(logits, 0) / 4), *constant, *further,
        ]  # fmt: skip
        inputs = xp.concatenate([state, xp.stack(features).reshape(len(features), -1)])
        hidden = xp.addmm(inner_bias[:, None], inner, inputs).reshape(WIDTH, *shape)
        if shape[1] > 1:  # A pair also hears of its other sub-channels.
            best = xp.amax(state.reshape(WIDTH, *shape), 2).reshape(WIDTH, -1)
            hidden = hidden + (pooled @ best).reshape(WIDTH, shape[0], 1, -1)
        state = xp.addmm(state, outer / 2, xp.silu(hidden).reshape(WIDTH, -1))
        level, trust, slope = xp.addmm(head_bias[:, None], head, state).reshape(3, *shape)
        logits = 2 * level + (1 + trust) * values + slope * log_levels + (logits / 2 if anneals else 0)
        chances = _chances(xp, logits) * links.is_pair
    return chances


def _chances(xp: SimpleNamespace, logits: Array) -> Array:
    """Return the softmax over a pair's levels and sub-channels, and its silence, whose logit is 0."""
    if logits.shape[0] == logits.shape[2] == 1:
        return xp.sigmoid(logits)
    top = xp.detach(xp.at_least(xp.amax(logits, (0, 2)), 0))[:, None]
    shares = xp.exp(logits - top)
    return shares / (shares.sum((0, 2))[:, None] + xp.exp(-top))


@dataclass(eq=False)
class PowerAgent:
    """The agent of a `PowerNetwork`, in which each pair takes its likeliest choice of the last round."""

    network: PowerNetwork
    name: str = ""  # of a shipped agent
    fits_any_cell = True

    def __post_init__(self) -> None:
        # These arrays share the network's memory, and so follow its training.
        self._weights = [[each.detach().numpy() for each in own] for own in self.network.arrays()]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def powers_w(self, batch: Networks) -> Floats:
        """Return the pairs' watts for a whole batch, in shape (n, C, L)."""
        step = max(MOST_GAINS // batch.gains[0].size, 1)
        parts = [batch[first : first + step] for first in range(0, len(batch), step)]
        with torch.inference_mode():
            chances = np.concatenate([self._soft_choices(part) for part in parts], axis=1)
        on_each = chances.sum(axis=0)
        is_chosen = np.arange(on_each.shape[1])[:, None] == on_each.argmax(axis=1)[:, None]
        is_sending = on_each.sum(axis=1, keepdims=True) > 0.5
        return batch.radio.power_levels_w[chances.argmax(axis=0)] * (is_chosen & is_sending)

    def _soft_choices(self, batch: Networks) -> Array:
        if batch.gains.size < FEW_GAINS:
            return soft_choices(Links.of(batch, NUMPY), self._weights)
        return self.network(Links.of(batch)).numpy()

    def __call__(self, problem: SpectrumProblem, rng: np.random.Generator) -> Floats:
        return PowersAgent(self.powers_w)(problem, rng)
