"""An iterated local search, the strongest central agent that needs no proof."""

import copy
import math
import time
from dataclasses import dataclass

import numpy as np

from mpd2d_baselines.spectrum.band import (
    GRID_DB,
    Band,
    Central,
    Plan,
    allocation_of,
    assign,
    band_of,
    check_count,
    plan_of,
    powers_of,
    recompute,
    weighted_rate,
)
from mpd2d_baselines.spectrum.payload import free_efficiency, urgency, usual_efficiency
from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.kernels import kernel, leaf, routine
from mpd2d_env.spectrum import SpectrumProblem

KICKS_PER_PAIR = 8
WORK = 1_000_000  # A kick takes about L² of work, and by default all of them take at most this.
FINEST_DB = 0.02
MOST_SWEEPS = 50  # A descent ends long before this, unless rounding errors keep it going.
GAIN = 1 + 1e-10  # A choice has to add this many times as much to count as better.
N_DRAWS = 5  # A kick takes so many uniform numbers.
# The shares of the kicks that swap two sub-channels, and that clear one. The others move a pair.
SWAP, CLEAR = 0.25, 0.5
HEAT = 0.03  # A loss of this share of one pair's part of z is kept with a probability of 1 / e.


@dataclass(frozen=True)
class Search(Central):
    """An iterated local search, which starts from the last step's allocation.

    Pairs take turns to choose what adds most to z, until none gains. Then a random *kick* moves a pair, swaps
    the pairs of two sub-channels, or gives a pair a sub-channel to itself, and the pairs choose again. With
    a payload, the weights are the pairs' `urgency`.

    Attributes:
        kicks: The number of kicks. By default there are 8 for each pair, and fewer beyond 50 links.
    """

    kicks: int | None = None

    def __post_init__(self) -> None:
        check_count("kicks", self.kicks, 10**9)

    def __call__(self, problem: SpectrumProblem, rng: np.random.Generator) -> Floats:
        """Return the best sub-channel and watts found for each pair. The kicks are drawn from `rng`."""
        band, powers = band_of(problem), powers_of(problem)
        if problem.radio.payload_efficiency and problem.config:
            usual = usual_efficiency(problem.mean_gains, problem.radio)
            steps_left = problem.config.n_steps - problem.interval
            band = band._replace(weights=urgency(problem.payload_left, usual, steps_left, problem.radio))
            band = _last_chance(problem, band) if steps_left == 1 else band
        plan = searched(problem, band, powers, rng, self.kicks)
        if problem.radio.is_continuous:
            fine_tune(band, plan, powers)
        return allocation_of(problem, plan.subchannels, plan.powers)


def _last_chance(problem: SpectrumProblem, band: Band) -> Band:
    """Return the band in which z counts the pairs that finish, since each is capped at what it needs."""
    left = (problem.payload_left * problem.radio.payload_efficiency).clip(1e-9, 200)
    pairs = slice(len(problem.fixed), None)
    band.weights[pairs] = left <= free_efficiency(problem.expected_gains, problem.radio).max(axis=0)
    band.own[:, pairs] /= 1.001 * (2**left - 1)
    return band._replace(sinr_cap=1.0)


def searched(
    problem: SpectrumProblem,
    band: Band,
    powers: Floats,
    rng: np.random.Generator,
    kicks: int | None = None,
    deadline: float = math.inf,
) -> Plan:
    """Return the best plan that the search finds among these powers before the deadline."""
    subchannels, last_w = problem.last_choices.T
    nearest = powers[np.abs(last_w[:, None] / problem.radio.top_w - powers).argmin(axis=1)]
    plan = plan_of(band, subchannels.astype(np.int64), np.where(last_w > 0, nearest, 0))
    descend(band, plan, powers, False, 0.0)
    best, trial, most = copy.deepcopy(plan), copy.deepcopy(plan), math.ceil(WORK / len(plan.powers) ** 2)
    left = min(KICKS_PER_PAIR * problem.n_pairs, most) if kicks is None else kicks
    while left > 0 and time.perf_counter() < deadline:  # Short calls let Ctrl-C through.
        count = min(left, math.ceil(most / 8))
        iterate(band, plan, best, trial, powers, rng.random((count, N_DRAWS)))
        left -= count
    return best


def fine_tune(band: Band, plan: Plan, powers: Floats) -> None:
    """Move the powers off their grid, in ever smaller steps."""
    step_db = GRID_DB
    while (step_db := step_db / 2) > FINEST_DB:
        descend(band, plan, powers, True, 10 ** (step_db / 10))


@leaf
def _gather(plan: Plan, members: Ints, counts: Ints) -> None:
    """List the links that send on each sub-channel in the rows of `members`, and count them."""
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
    added = weighted_rate(band, pair, power * band.own[c, pair], plan.heard[c, pair])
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
    assign(band, plan, pair, own_c, 0.0)
    _gather(plan, members, counts)
    best = _added(band, plan, members, counts[own_c], pair, own_c, own_power, 0.0)
    best, best_c, best_power = (best, own_c, own_power) if best > 0 else (0.0, own_c, 0.0)
    for c in range(own_c if stays else 0, own_c + 1 if stays else len(counts)):
        for level in range(len(powers) - 1, -1, -1):
            if weighted_rate(band, pair, powers[level] * band.own[c, pair], plan.heard[c, pair]) <= best:
                break
            added = _added(band, plan, members, counts[c], pair, c, powers[level], best)
            if added > best * GAIN:
                best, best_c, best_power = added, c, powers[level]
    assign(band, plan, pair, best_c, best_power)
    return best_c != own_c or best_power != own_power


@routine
def settle(band: Band, plan: Plan, powers: Floats, stays: bool, step: float, first: int) -> float:
    """Give each pair in turn its best choice, from the link `first` on, until none changes. Return z.

    With a `step` of 0 they choose among `powers`. Otherwise a sending pair tries its own power multiplied and
    divided by the step, so a step of 1 leaves it only the choice of a sub-channel.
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
    return recompute(band, plan)


@kernel
def descend(band: Band, plan: Plan, powers: Floats, stays: bool, step: float) -> float:
    """Fill in what the links of a new plan hear, and then `settle` it. Return z."""
    recompute(band, plan)
    return settle(band, plan, powers, stays, step, len(band.fixed_powers))


@leaf
def _kick(band: Band, plan: Plan, powers: Floats, draws: Floats, kick: int) -> int:
    """Change the plan at random, by row `kick` of the draws, and return the pair that was picked."""
    n_fixed, n_links, n_subchannels = len(band.fixed_powers), len(plan.powers), len(band.own)
    pair, kind = n_fixed + int(draws[kick, 0] * (n_links - n_fixed)), draws[kick, 1]
    old = plan.subchannels[pair]
    new = (old + 1 + int(draws[kick, 2] * (n_subchannels - 1))) % n_subchannels
    for link in range(n_fixed, n_links):
        c = plan.subchannels[link]
        if kind < SWAP and (c == old) | (c == new):
            assign(band, plan, link, old + new - c, plan.powers[link])
        elif kind >= 1 - CLEAR and c == new:
            assign(band, plan, link, c, 0.0)
    if kind >= SWAP or old == new:
        assign(band, plan, pair, new, powers[int(draws[kick, 3] * len(powers))])
    return pair


@leaf
def _copy(source: Plan, target: Plan) -> None:
    for link in range(len(source.powers)):
        target.subchannels[link], target.powers[link] = source.subchannels[link], source.powers[link]


@kernel
def iterate(band: Band, plan: Plan, best: Plan, trial: Plan, powers: Floats, draws: Floats) -> None:
    """Kick and settle `plan` once for each row of `draws`, and keep the best result in `best`.

    The next kick starts from any result that is not much worse. `trial` is work space.
    """
    z, best_z = recompute(band, plan), recompute(band, best)
    n_pairs = len(plan.powers) - len(band.fixed_powers)
    for kick in range(len(draws)):
        _copy(plan, trial)
        recompute(band, trial)
        trial_z = settle(band, trial, powers, False, 0.0, _kick(band, trial, powers, draws, kick) + 1)
        if trial_z > best_z:
            best_z = trial_z
            _copy(trial, best)
        if trial_z > z * (1 + HEAT / n_pairs * math.log(1 - draws[kick, 4])):
            z = trial_z
            _copy(trial, plan)
