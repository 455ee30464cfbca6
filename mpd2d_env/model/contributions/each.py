"""This module makes a trial for each user, and scores it by the reward that is asked for."""

import math

import numpy as np

from mpd2d_env.arrays import Allocation, Floats
from mpd2d_env.compiler.jit import inline, leaf, routine
from mpd2d_env.model.contributions.capacities import capacities_of, follow, restore
from mpd2d_env.model.contributions.carried import carry_again, schedule_of
from mpd2d_env.model.contributions.planned import planned_change
from mpd2d_env.model.contributions.trial import Trial, take_back, trial_of, withdraw
from mpd2d_env.model.judging.delivery import has_traffic, share_rates
from mpd2d_env.model.judging.repair import repair
from mpd2d_env.model.judging.rewards import CARRIED, DEMA, LOG, reward_of
from mpd2d_env.model.judging.usage import Usage, usage_of
from mpd2d_env.model.tables import CELLULAR, ENB, MBIT, OVERLAY, UNDERLAY, Scores, Tables


@routine
def contribute(
    p: Tables, active: Allocation, reward: int, scores: Scores, spare: Scores, out: Floats
) -> None:
    """Write the contributions to a reward into `out`, of shape (N,). The two scores are room to work in."""
    usage, whole = usage_of(p, active), reward_of(p, active, reward, scores)
    trial, now = trial_of(p, active, usage), capacities_of(p, active, usage)
    before = schedule_of(p, now.hop_bits)
    node_bits, nodes = np.full(len(p.nodes), np.nan), np.empty(len(p.nodes) + 1, np.int64)
    for user in range(1, len(p.nodes)):
        withdraw(p, trial, user)
        change = 0.0
        if _reaches_everywhere(p, usage, trial):
            change = reward_of(p, _repaired_as_a_whole(p, active, user), reward, spare) - whole
        elif reward in (DEMA, LOG):
            change = planned_change(p, active, usage, scores, trial, reward == LOG, node_bits, nodes)
        else:
            follow(p, usage, trial, now)
            if has_traffic(p):
                for k in range(carry_again(p, before, trial, now)):
                    change += _flow_change(
                        p, reward, before.carried_bits[before.flows[k]], before.filling.tanks[k].level
                    )
            elif trial.counts[0].n_switched > 0:
                for f in range(p.head[0].n_flows):
                    spare.flows[f].bits = 0.0
                share_rates(p, trial.hops, now.hop_bits, spare.flows, before.filling.path_bits)
                for f in range(p.head[0].n_flows):
                    change += _flow_change(p, reward, scores.flows[f].bits, spare.flows[f].bits)
            restore(p, active, usage, now)
        out[user - 1] = 0.0 - change
        take_back(p, trial, active, usage.hops)


@leaf
def _reaches_everywhere(p: Tables, usage: Usage, trial: Trial) -> bool:
    """Return whether the trial gives the overlay band back, or changes who underlay links hear or disturb."""
    n_overlay = 0
    for i in trial.switched[: trial.counts[0].n_switched]:
        link = p.links[i]
        n_overlay += link.mode == OVERLAY
        if len(usage.underlay) > 0 and (link.mode == UNDERLAY or link.rx == ENB):
            return True
    return 0 < n_overlay == len(usage.overlay)


@routine
def _repaired_as_a_whole(p: Tables, active: Allocation, user: int) -> Allocation:
    requested, repaired, node = active.copy(), np.empty_like(active), p.nodes[user]
    for i in range(len(active)):
        link = p.links[i]
        if link.tx == user:
            requested[i] = link.mode == CELLULAR and node.legacy_uplink
        elif link.tx == ENB and link.rx == user:
            requested[i] = node.legacy_downlink
    repair(p, requested, repaired)
    return repaired


@inline
def _flow_change(p: Tables, reward: int, before_bits: float, after_bits: float) -> float:
    """Return what one flow's other bits add to the reward `carried`, or else to `delivered`."""
    physics = p.physics[0]
    if reward == CARRIED:
        return (after_bits - before_bits) / (physics.interval_s * MBIT * (len(p.nodes) - 1))
    floor_bits = physics.satisfaction_floor_bits
    return math.log(max(after_bits, floor_bits) / max(before_bits, floor_bits)) / p.head[0].n_flows
