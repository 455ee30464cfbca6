"""Trains the policy `subchannel` by independent PPO, with an exact central critic that needs no learning.

The critic values all of a pair's choices and not only the one that it drew, so the gradient has no noise from
that draw. A pair looks no further than the present step: a discount did not help.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from gymnasium.vector import AutoresetMode
from torch import Tensor

from mpd2d_agents.networks.subchannel import Memory, SubchannelNetwork
from mpd2d_agents.training.ppo import rollout_intervals
from mpd2d_agents.training.settings import Settings
from mpd2d_agents.training.stage import MOST_ROUND_INTERVALS
from mpd2d_baselines.spectrum.payload import urgency, usual_efficiency
from mpd2d_env.arrays import Floats
from mpd2d_env.errors import InputError
from mpd2d_env.seeds import training_seed
from mpd2d_env.spectrum import SpectrumVectorEnv
from mpd2d_env.spectrum.gradient import Networks
from mpd2d_env.spectrum.scoring import Gains

LEARNING_RATE, MINIBATCHES = 3e-3, 32
ENTROPY, LAST_ENTROPY, PENALTY = 0.1, 0.02, 0.01

PAYLOAD_VALUE = 8.0  # brings the weights of `urgency` to the size of DEMA's
MOST_VALUE = 8.0  # A starved link's weight would otherwise drown all the rest.


class Counterfactual:
    """The stage that trains `subchannel`. A round plays the run's cells and then one of its `mix`."""

    name = "counterfactual"

    def __init__(self, settings: Settings, network: SubchannelNetwork) -> None:
        if len({len(cell.power_levels_dbm) for cell in settings.cells_trained_on()}) > 1:
            raise InputError("--mix cannot change the number of power levels")
        if len({bool(cell.payload_bytes) for cell in settings.cells_trained_on()}) > 1:
            raise InputError("--mix cannot switch the payload on or off")
        if settings.config().payload_bytes and settings.config().n_steps > MOST_ROUND_INTERVALS:
            raise InputError(
                f"--policy subchannel plays a payload's episodes whole, up to {MOST_ROUND_INTERVALS} steps; "
                "give --policy ippo"
            )
        self.module: torch.nn.Module = network
        self._rate = settings.learning_rate or LEARNING_RATE
        self.optimisers: list[torch.optim.Optimizer] = [torch.optim.Adam(network.parameters())]
        size = settings.cells * settings.config().n_pairs * settings.config().n_subchannels
        self._intervals = rollout_intervals(settings, 512 * size)
        self.round_steps = settings.cells * self._intervals
        self._envs = []
        for config in (settings.config(**changes) for changes in ({}, *settings.mix)):
            cells = max(round(size / (config.n_pairs * config.n_subchannels)), 1)
            keywords: dict[str, Any] = dict(config) | {"power": "levels", "n_steps": self._intervals}
            self._envs.append(SpectrumVectorEnv(cells, None, AutoresetMode.DISABLED, **keywords))

    def play_round(self, rng: np.random.Generator, start: float, end: float) -> dict[str, float]:
        own, *mix = self._envs
        number = round(start / (end - start))
        samples = [self._play(envs, rng) for envs in (own, *mix[number % max(len(mix), 1) :][:1])]
        orders = [np.array_split(rng.permutation(len(each[0])), MINIBATCHES) for each in samples]
        entropy, optimiser = LAST_ENTROPY + (ENTROPY - LAST_ENTROPY) * (1 - start), self.optimisers[0]
        optimiser.param_groups[0]["lr"] = self._rate * min(1.5 * (1 - start), 1)
        for batches in zip(*orders, strict=True):
            optimiser.zero_grad()
            for (features, before, values), batch in zip(samples, batches, strict=True):
                now = self.module(features[batch]).log_softmax(-1)
                gains = values[batch] - entropy * now - PENALTY * (now - before[batch])
                (-(now.exp() * gains).sum() / max(len(batch), 1)).backward()
            torch.nn.utils.clip_grad_norm_(self.module.parameters(), 1.0)
            optimiser.step()
        _, before, values = samples[0]
        return {"contribution": (before.exp() * values).sum(-1).mean().item()}

    @torch.no_grad()
    def _play(self, envs: SpectrumVectorEnv, rng: np.random.Generator) -> list[Tensor]:
        """Return the features, the log-probabilities and the values of the choices, by pair and step."""
        observations, _ = envs.reset(seed=training_seed(rng))
        radio, steps = envs.cell(0).radio, []
        memory = Memory(radio, self._intervals if radio.payload_efficiency else 0)
        for step in range(self._intervals):
            features = memory.features(observations["local"].reshape(envs.num_envs, radio.n_pairs, -1))
            chances = self.module(features).log_softmax(-1)
            actions = (chances.numpy() + rng.gumbel(size=chances.shape)).argmax(axis=-1)
            true, choices = Networks.of(problems := envs.true_problems()), radio.by_entry[actions]
            is_left = np.ones(actions.shape, np.bool_)
            if radio.payload_efficiency:
                if step == 0:
                    usual = usual_efficiency(np.array([each.mean_gains for each in problems]), radio)
                left = np.array([each.payload_left for each in problems])
                weights = PAYLOAD_VALUE * urgency(left, usual, self._intervals - step, radio)
                true = replace(true, weights=weights)
                choices[~(is_left := left > 0)] = radio.by_entry[0]
            values = torch.from_numpy(values_of_choices(true, choices).clip(-MOST_VALUE, MOST_VALUE)).float()
            steps.append([each[torch.from_numpy(is_left)] for each in (features, chances, values)])
            observations = envs.step(actions)[0]
        return [torch.cat(each) for each in zip(*steps, strict=True)]


def values_of_choices(networks: Networks, choices: Floats) -> Floats:
    """Return what each pair would add to z by each entry of its action, while the others keep their choices.

    For B networks, the choices have shape (B, K, 2), and the result (B, K, 1 + C · P).
    """
    radio, weights = networks.radio, networks.weights
    gains = Gains(networks.gains, radio.n_subchannels)
    on, powers_w, _, sent_w = radio.sending(choices)
    heard_w, levels_w = gains.heard_w(sent_w, radio.noise_w), radio.power_levels_w
    cells, links = np.ogrid[: len(networks), : weights.shape[1]]
    pairs = slice(len(radio.fixed), None)

    # The next arrays are by cell, pair and victim, on the victim's sub-channel.
    to_victims = gains.whole[cells, on, links][..., pairs].mT * (links[0, pairs, None] != links)
    own_part_w = to_victims * powers_w[:, pairs, None] * (on[:, pairs, None] == on[:, None])
    without_w = np.maximum(heard_w[cells, on, links][:, None] - own_part_w, radio.noise_w)
    signal_w = (gains.own[cells, on, links] * powers_w)[:, None]
    added_w = np.append(0, levels_w)[:, None, None, None] * to_victims
    worth = weights[:, None] * radio.efficiency(signal_w / (without_w + added_w))
    harm = np.moveaxis((worth[0] - worth[1:]) @ np.eye(radio.n_subchannels)[on], 0, -1)

    sinr = (gains.own / heard_w)[..., pairs].mT[..., None] * levels_w
    values = weights[:, pairs, None, None] * radio.efficiency(sinr) - harm
    return np.pad(values.reshape(*choices.shape[:2], -1), ((0, 0), (0, 0), (1, 0)))
