"""The central critic needs no learning: from the true gains it computes what every choice would add."""

from collections.abc import Sequence

import numpy as np

from mpd2d_env.arrays import Floats
from mpd2d_env.spectrum import SpectrumProblem
from mpd2d_env.spectrum.scoring import Gains, efficiency_of


def values_of_choices(problems: Sequence[SpectrumProblem], choices: Floats) -> Floats:
    """Return what each pair would add to z by each entry of its action, while the others keep their choices.

    The B problems share their radio. The choices have shape (B, K, 2), and the result (B, K, 1 + C · P).
    """
    radio, weights = problems[0].radio, np.array([problem.weights for problem in problems])
    gains = Gains(np.array([problem.expected_gains for problem in problems]), radio.n_subchannels)
    on, powers_w, _, sent_w = radio.sending(choices)
    heard_w, levels_w = gains.heard_w(sent_w, radio.noise_w), radio.power_levels_w
    cells, links = np.ogrid[: len(problems), : weights.shape[1]]
    pairs = slice(len(radio.fixed), None)

    # The next arrays are by cell, pair and victim, on the victim's sub-channel.
    to_victims = gains.whole[cells, on, links][..., pairs].mT * (links[0, pairs, None] != links)
    own_part_w = to_victims * powers_w[:, pairs, None] * (on[:, pairs, None] == on[:, None])
    without_w = np.maximum(heard_w[cells, on, links][:, None] - own_part_w, radio.noise_w)
    signal_w = (gains.own[cells, on, links] * powers_w)[:, None]
    added_w = np.append(0, levels_w)[:, None, None, None] * to_victims
    worth = weights[:, None] * efficiency_of(signal_w / (without_w + added_w), radio.sinr_cap)
    harm = np.moveaxis((worth[0] - worth[1:]) @ np.eye(radio.n_subchannels)[on], 0, -1)

    sinr = (gains.own / heard_w)[..., pairs].mT[..., None] * levels_w
    values = weights[:, pairs, None, None] * efficiency_of(sinr, radio.sinr_cap) - harm
    return np.pad(values.reshape(*choices.shape[:2], -1), ((0, 0), (0, 0), (1, 0)))
