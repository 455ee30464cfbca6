"""Pairs take turns to choose what adds most to z, given the choices of all the others."""

import math

import numpy as np

from mpd2d_baselines.spectrum.kernels.band import Band, Plan, listen, send, worth
from mpd2d_env.kernels import Floats, Ints, kernel, leaf, routine

MOST_SWEEPS = 50  # A descent ends long before this, unless rounding errors keep it going.
GAIN = 1 + 1e-10  # A choice has to add this many times as much to count as better.


@leaf
def _gather(plan: Plan, members: Ints, counts: Ints) -> None:
    for c in range(len(counts)):
        counts[c] = 0
    for link in range(len(plan.powers)):
        if plan.powers[link] > 0:
            c = plan.subchannels[link]
            members[c, counts[c]] = link
            counts[c] += 1


@leaf
def _added(
    band: Band, plan: Plan, members: Ints, count: int, pair: int, c: int, power: float, least: float
) -> float:
    """Return what a silent pair adds to z by this choice. Below `least`, the value is not exact."""
    added = worth(band, pair, power * band.own[c, pair], plan.heard[c, pair])
    for place in range(count):
        if added <= least:
            break
        link = members[c, place]
        signal, heard = plan.powers[link] * band.own[c, link], plan.heard[c, link]
        after = signal / (heard + power * band.cross[c, pair, link])
        if after < band.sinr_cap:
            added -= band.weights[link] * math.log((1 + min(signal / heard, band.sinr_cap)) / (1 + after))
    return added


@leaf
def _respond(
    band: Band, plan: Plan, members: Ints, counts: Ints, pair: int, powers: Floats, stays: bool
) -> bool:
    """Give a pair the best of `powers`, silence and its present choice, and return whether that is another.

    It may take any sub-channel, unless it `stays`. The powers must rise.
    """
    own_c, own_power = plan.subchannels[pair], plan.powers[pair]
    send(band, plan, pair, own_c, 0.0)
    _gather(plan, members, counts)
    best = _added(band, plan, members, counts[own_c], pair, own_c, own_power, 0.0)
    best, best_c, best_power = (best, own_c, own_power) if best > 0 else (0.0, own_c, 0.0)
    for c in range(own_c if stays else 0, own_c + 1 if stays else len(counts)):
        for level in range(len(powers) - 1, -1, -1):
            if worth(band, pair, powers[level] * band.own[c, pair], plan.heard[c, pair]) <= best:
                break
            added = _added(band, plan, members, counts[c], pair, c, powers[level], best)
            if added > best * GAIN:
                best, best_c, best_power = added, c, powers[level]
    send(band, plan, pair, best_c, best_power)
    return best_c != own_c or best_power != own_power


@routine
def settle(band: Band, plan: Plan, powers: Floats, stays: bool, step: float, first: int) -> float:
    """Let the pairs respond in turn, from the link `first` on, until none changes. Return z.

    With a `step` of 0 they choose among `powers`. Otherwise a sending pair tries its own power times and over
    the step, which with a step of 1 leaves it only the choice of a sub-channel.
    """
    members, counts = np.empty(band.own.shape, np.int64), np.empty(len(band.own), np.int64)
    n_fixed, near, quiet = len(band.fixed_powers), np.empty(2), 0
    n_pairs = len(plan.powers) - n_fixed
    for turn in range(MOST_SWEEPS * n_pairs):
        pair = n_fixed + (first - n_fixed + turn) % n_pairs
        near[0], near[1] = plan.powers[pair] / max(step, 1.0), min(plan.powers[pair] * step, 1.0)
        has_changed = _respond(band, plan, members, counts, pair, near if near[1] > 0 else powers, stays)
        quiet = 1 if has_changed else quiet + 1
        if quiet == n_pairs:
            break
    return listen(band, plan)


@kernel
def descend(band: Band, plan: Plan, powers: Floats, stays: bool, step: float) -> float:
    """Do what `settle` does to a new plan."""
    listen(band, plan)
    return settle(band, plan, powers, stays, step, len(band.fixed_powers))
