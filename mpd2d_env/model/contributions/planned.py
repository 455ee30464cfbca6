"""This module computes what a trial changes in the utilities, and so in the rewards `dema` and `log`."""

import math

from mpd2d_env.arrays import Allocation, Floats, Ints
from mpd2d_env.compiler.jit import inline, leaf
from mpd2d_env.model.contributions.trial import Trial, is_on
from mpd2d_env.model.judging.constraints import LTE_IN, LTE_OUT, WIFI_IN, WIFI_OUT
from mpd2d_env.model.judging.satisfaction import retention
from mpd2d_env.model.judging.scoring import carrier
from mpd2d_env.model.judging.usage import Usage
from mpd2d_env.model.radio.lte import band_share
from mpd2d_env.model.tables import CELLULAR, ENB, NONE, Scores, Tables


@leaf
def planned_change(
    p: Tables,
    active: Allocation,
    usage: Usage,
    scores: Scores,
    trial: Trial,
    is_log: bool,
    bits: Floats,
    nodes: Ints,
) -> float:
    """Return what the trial adds to the reward `log` or else `dema`, whose `scores` are those before it.

    `bits` is NaN for every node, before and afterwards. It holds the changes of utility meanwhile, and
    `nodes` has a count and then the nodes that have one.
    """
    counts, physics = trial.counts[0], p.physics[0]
    nodes[0] = 0
    for f in trial.touched[: counts.n_touched]:
        for hops, times in ((usage.hops, -1), (trial.hops, 1)):
            path = p.paths[carrier(p, p.flows[f], hops, usage.split)]
            _credit(p, path.uplink, times, usage.split, bits, nodes)
            _credit(p, path.downlink, times, usage.split, bits, nodes)
    for i in trial.switched[: counts.n_switched]:  # A cellular link changes only the baseline of its user.
        _credit(p, i, 0 if p.links[i].mode == CELLULAR else -1, usage.split, bits, nodes)

    change = 0.0
    for n in nodes[1 : 1 + nodes[0]]:
        baselines = _baselines(p, trial.active, trial.holders, n) - _baselines(p, active, trial.holders, n)
        utility_bits, bits[n] = (
            bits[n] - physics.energy_cost_bit_per_j * physics.lte_baseline_j * baselines,
            math.nan,
        )
        if not is_log:
            change += p.nodes[n].weight * utility_bits
        elif n != ENB:
            before_bits, floor_bits = scores.satisfaction_bits[n], physics.satisfaction_floor_bits
            after_bits = (
                before_bits
                + (1 - retention(p.nodes[n].age + 1, physics.dema_mu, physics.memory)) * utility_bits
            )
            change += math.log(max(after_bits, floor_bits) / max(before_bits, floor_bits))
    return change / (scores.report[0].users_present + (not is_log))


@leaf
def _credit(p: Tables, i: int, times: int, split: float, bits: Floats, nodes: Ints) -> None:
    """Add a D2D link, or one flow's share of a cellular link, so many times to the utilities of its ends."""
    if i == NONE:
        return
    link = p.links[i]
    for n, energy_j in ((link.tx, link.tx_j), (link.rx, link.rx_j)):
        if math.isnan(bits[n]):
            nodes[0] += 1
            bits[n], nodes[nodes[0]] = 0.0, n
        bits[n] += times * (
            band_share(link, split) * link.bits - p.physics[0].energy_cost_bit_per_j * energy_j
        )


@inline
def _baselines(p: Tables, active: Allocation, holders: Ints, n: int) -> int:
    """Return how often a node is charged the LTE baseline (Eq. 3)."""
    if n == ENB or is_on(active, holders[n, WIFI_OUT]) or is_on(active, holders[n, WIFI_IN]):
        return 0
    sends = is_on(active, p.nodes[n].uplink) or is_on(active, holders[n, LTE_OUT])
    return int(sends) + int(is_on(active, p.nodes[n].downlink) or is_on(active, holders[n, LTE_IN]))
