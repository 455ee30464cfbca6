"""An iterated local search kicks an allocation, lets the pairs settle, and keeps what is not much worse."""

import math

from mpd2d_baselines.spectrum.kernels.band import Band, Plan, listen, send
from mpd2d_baselines.spectrum.kernels.responses import settle
from mpd2d_env.kernels import Floats, kernel, leaf

N_LOTS = 5  # A kick takes so many uniform numbers.
SWAP, CLEAR = (
    0.25,
    0.5,
)  # These shares of the kicks swap two sub-channels, and clear one. The others move a pair.
HEAT = 0.03  # A loss of this share of one pair's part of z is kept with a probability of 1 / e.


@leaf
def _kick(band: Band, plan: Plan, powers: Floats, lots: Floats, kick: int) -> int:
    """Force a pair onto another sub-channel, and return that pair."""
    n_fixed, n_links, n_subchannels = len(band.fixed_powers), len(plan.powers), len(band.own)
    pair, kind = n_fixed + int(lots[kick, 0] * (n_links - n_fixed)), lots[kick, 1]
    old = plan.subchannels[pair]
    new = (old + 1 + int(lots[kick, 2] * (n_subchannels - 1))) % n_subchannels
    for link in range(n_fixed, n_links):
        c = plan.subchannels[link]
        if kind < SWAP and (c == old) | (c == new):
            send(band, plan, link, old + new - c, plan.powers[link])
        elif kind >= 1 - CLEAR and c == new:
            send(band, plan, link, c, 0.0)
    if kind >= SWAP or old == new:
        send(band, plan, pair, new, powers[int(lots[kick, 3] * len(powers))])
    return pair


@leaf
def _copy(source: Plan, target: Plan) -> None:
    for link in range(len(source.powers)):
        target.subchannels[link], target.powers[link] = source.subchannels[link], source.powers[link]


@kernel
def iterate(band: Band, plan: Plan, best: Plan, trial: Plan, powers: Floats, lots: Floats) -> None:
    """Kick `plan` once for each row of lots, and write into `best` whatever is better than it."""
    z, best_z = listen(band, plan), listen(band, best)
    n_pairs = len(plan.powers) - len(band.fixed_powers)
    for kick in range(len(lots)):
        _copy(plan, trial)
        listen(band, trial)
        trial_z = settle(band, trial, powers, False, 0.0, _kick(band, trial, powers, lots, kick) + 1)
        if trial_z > best_z:
            best_z = trial_z
            _copy(trial, best)
        if trial_z > z * (1 + HEAT / n_pairs * math.log(1 - lots[kick, 4])):
            z = trial_z
            _copy(trial, plan)
