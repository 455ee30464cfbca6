"""Trains the policy `powers` by the gradient of the expected rate, with no labels and no critic.

That gradient is known for each pair: given a draw of the others' choices, it is what each of its own choices
would add to z. The rate of the mean powers would be simpler, but it is far too low at a high SINR.
"""

import numpy as np
import torch
from torch import Tensor

from mpd2d_agents.networks.powers import Links, PowerAgent, PowerNetwork
from mpd2d_agents.training.settings import Settings
from mpd2d_agents.training.stage import MOST_ROUND_INTERVALS, DescentStage, midpoints
from mpd2d_env.seeds import training_seed
from mpd2d_env.spectrum import Networks, SpectrumConfig, SpectrumVectorEnv
from mpd2d_env.spectrum.gradient import choices_from, sample_of

UPDATES, DRAWS = 100, 2  # A round has so many batches of `cells` networks, and each has so many draws.
# The entropy keeps the choices open. It counts this share of a sending link's rate, on one sub-channel and on
# several, and falls to 0 over the run.
ENTROPY, WIDE_ENTROPY = 0.1, 0.4


class Gradient(DescentStage):
    """The stage that trains `powers`. A step is one network, and the cell and its `mix` take turns."""

    name, peak_rate = "gradient", 4e-3
    module: PowerNetwork

    def __init__(self, settings: Settings, network: PowerNetwork) -> None:
        super().__init__(settings, network)
        self._configs = settings.cells_trained_on()
        self._count = self.cells * -(-min(UPDATES, -(-settings.steps // self.cells)) // len(self._configs))
        self.round_steps = self._count * len(self._configs)

    def play_round(self, rng: np.random.Generator, start: float, end: float) -> dict[str, float]:
        samples = [self._networks(config, rng) for config in self._configs]
        order = np.arange(self._count).reshape(-1, self.cells)
        batches, rates = [own[chosen] for chosen in order for own in samples], []
        for batch, progress in zip(batches, midpoints(start, end, len(batches)), strict=True):
            chances = self.module(links := Links.of(batch))
            by_pair = chances.permute(1, 3, 0, 2).flatten(2)
            by_pair = torch.cat([by_pair, 1 - by_pair.sum(2, keepdim=True)], 2).clamp(min=1e-9)
            with torch.no_grad():
                draws = (_values(links, by_pair, rng) for _ in range(DRAWS))
                values, rate = map(sum, zip(*draws, strict=True))
            entropy = -(by_pair * by_pair.log()).sum()
            bonus = (WIDE_ENTROPY if chances.shape[2] > 1 else ENTROPY) * (1 - progress)
            gain = (chances * values).sum() / rate + bonus * entropy
            self._descend(-gain / by_pair[..., 0].numel(), progress)
            rates.append(float(rate) / DRAWS)
        return {"rate_of_a_sending_link": float(np.mean(rates))}

    def _networks(self, config: SpectrumConfig, rng: np.random.Generator) -> Networks:
        """Return the networks of a round. Weights and late knowledge come from the agent's own episodes."""
        if config.reward == "sum_rate" and (config.fading == "none" or not config.csi_delay_steps):
            return sample_of(config, self._count, training_seed(rng))
        steps, agent, met = min(config.n_steps, MOST_ROUND_INTERVALS), PowerAgent(self.module), []
        envs = SpectrumVectorEnv(-(-self._count // steps), **dict(config))
        envs.reset(seed=training_seed(rng))
        for _ in range(steps):
            met += envs.problems()
            batch = Networks.of(met[-envs.num_envs :])
            choices = (choices_from(own, batch.radio) for own in agent.powers_w(batch))
            envs.step(list(map(batch.radio.action_for, choices)))
        return Networks.of([met[at] for at in rng.permutation(len(met))[: self._count]])


def _values(links: Links, by_pair: Tensor, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
    """Draw the choices. Return what each choice would then add to z, and the mean rate of those drawn."""
    drawn = (by_pair.log() + torch.from_numpy(rng.gumbel(size=by_pair.shape))).argmax(2)
    hard = torch.nn.functional.one_hot(drawn, by_pair.shape[2])[..., :-1].float()
    hard = hard.view(*drawn.shape, len(links.levels), -1).permute(2, 0, 3, 1)
    _, gain, lost = links.effects(hard, hard)
    return gain - links.harm(links.sending(hard), lost), ((gain * hard).sum() + 1e-9) / (hard.sum() + 1e-9)
