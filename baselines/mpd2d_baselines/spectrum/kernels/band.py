"""A `Band` is a problem as kernels take it, and a `Plan` is an allocation that they change pair by pair."""

import math
from typing import NamedTuple

import numpy as np

from mpd2d_env.kernels import Floats, Ints, inline, leaf


class Band(NamedTuple):
    """Sent powers are shares of the highest level, and received ones are in units of the noise."""

    own: Floats  # (C, L) the signal of a link that sends 1
    cross: Floats  # (C, L, L) the interference by sender and then receiver, with 0 for a link's own
    weights: Floats  # (L,) per nat, so that natural logarithms give z
    fixed_subchannels: Ints  # (L - K,)
    fixed_powers: Floats  # (L - K,)
    sinr_cap: float


class Plan(NamedTuple):
    """A silent link has the power 0, and keeps a sub-channel."""

    subchannels: Ints  # (L,)
    powers: Floats  # (L,)
    heard: Floats  # (C, L) noise and interference


def plan_of(band: Band, subchannels: Ints, powers: Floats) -> Plan:
    """Return the plan in which the K pairs have these choices. Only `listen` fills its `heard`."""
    return Plan(
        np.concatenate([band.fixed_subchannels, subchannels]).clip(0),
        np.concatenate([band.fixed_powers, powers]),
        np.ones_like(band.own),
    )


@inline
def worth(band: Band, link: int, signal: float, heard: float) -> float:
    """Return a link's term of z."""
    return band.weights[link] * math.log1p(min(signal / heard, band.sinr_cap))


@inline
def send(band: Band, plan: Plan, link: int, subchannel: int, power: float) -> None:
    """Give a link another choice. Taking away a strong sender can lose digits, which `listen` restores."""
    for c, change in ((plan.subchannels[link], -plan.powers[link]), (subchannel, power)):
        if change != 0:
            for other in range(len(plan.powers)):
                plan.heard[c, other] = max(plan.heard[c, other] + change * band.cross[c, link, other], 1.0)
    plan.subchannels[link], plan.powers[link] = subchannel, power


@leaf
def listen(band: Band, plan: Plan) -> float:
    """Sum up anew what every link hears, and return z."""
    n_links = len(plan.powers)
    for c in range(len(band.own)):
        for link in range(n_links):
            plan.heard[c, link] = 1.0
    for link in range(n_links):
        c = plan.subchannels[link]
        for other in range(n_links):
            plan.heard[c, other] += plan.powers[link] * band.cross[c, link, other]
    z = 0.0
    for link in range(n_links):
        c = plan.subchannels[link]
        z += worth(band, link, plan.powers[link] * band.own[c, link], plan.heard[c, link])
    return z
