"""From its own observation, a pair can estimate what each of its choices would add to z."""

from typing import NamedTuple

import numpy as np

from mpd2d_env.arrays import Floats
from mpd2d_env.spectrum.observation import LocalView
from mpd2d_env.spectrum.scoring import efficiency_of

LEAST_FROM_OTHERS = 0.1  # A pair never takes more than the rest of an uplink's interference for its own.


class Estimates(NamedTuple):
    """Each array ends in (C, P), for the sub-channel and the level. The harm to other pairs is unknown."""

    gain: Floats  # the pair's own term of z
    harm: Floats  # what the term of its strongest site's uplink would lose


def uplink_heard_from_others(view: LocalView) -> Floats:
    """Return the uplink's noise and interference without the pair's own part, which it can only estimate."""
    least = np.maximum(LEAST_FROM_OTHERS * view.uplink_heard, 1)
    return np.maximum(view.uplink_heard - view.last_power * view.site_gain, least)


def estimates(view: LocalView, heard: Floats, powers: Floats, sinr_cap: float) -> Estimates:
    """Estimate each choice, given what the pair expects to hear, and powers as shares of the highest."""
    gain = view.weight[..., None, None] * efficiency_of(powers * (view.own_gain / heard)[..., None], sinr_cap)
    signal, others = view.uplink_signal[..., None], uplink_heard_from_others(view)[..., None]
    before, after = signal / others, signal / (others + powers * view.site_gain[..., None])
    return Estimates(
        gain,
        view.uplink_weight[..., None] * (efficiency_of(before, sinr_cap) - efficiency_of(after, sinr_cap)),
    )
