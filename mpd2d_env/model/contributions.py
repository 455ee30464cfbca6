"""A user's *contribution*: the reward, less what it would be if that user alone asked for its legacy links.

Scoring the whole cell again for each user would take a time that grows with the square of the users. So a
trial changes only the links round one user, and only what that changes is scored.

With traffic, the scheduler runs again for only a *region* of sites, while each band outside it runs out when
it did before. Sites affect each other only through the D2D flows that go up in one and come down in another,
so that is exact if the flows across the border send as much as before. Where one does not, the region grows.
"""

import math
from typing import NamedTuple

import numpy as np

from mpd2d_env.arrays import Allocation, Floats, Ints
from mpd2d_env.compiler.jit import inline, leaf, routine
from mpd2d_env.model.backlogs import has_traffic, total_bits
from mpd2d_env.model.constraints import LTE_IN, LTE_OUT, WIFI_IN, WIFI_OUT, Usage, usage_of
from mpd2d_env.model.delivery import share_rates
from mpd2d_env.model.rates import band_share
from mpd2d_env.model.repair import repair
from mpd2d_env.model.rewards import CARRIED, DEMA, LOG, reward_of
from mpd2d_env.model.scheduler import Filling, close_at, closing_time, fill, lay_out, whole_filling
from mpd2d_env.model.scoring import carrier, retention
from mpd2d_env.model.tables import CELLULAR, ENB, MBIT, NONE, OVERLAY, UNDERLAY, Scores, Tables
from mpd2d_env.model.trials import (
    Capacities,
    Trial,
    ask_for_legacy,
    capacities_of,
    is_on,
    restore_capacities,
    trial_of,
    undo_trial,
    update_capacities,
)

_ROUNDING = 1e-12  # relative differences below this are none
_Room = tuple[Floats, Ints]


@routine
def contribute(
    p: Tables, active: Allocation, reward: int, scores: Scores, spare: Scores, out: Floats
) -> None:
    """Write the users' contributions to a reward into `out`, of shape (N,). Both scores are overwritten."""
    usage, whole = usage_of(p, active), reward_of(p, active, reward, scores)
    trial, now = trial_of(p, active, usage), capacities_of(p, active, usage)
    before = schedule_of(p, now.hop_bits)
    room = np.full(len(p.nodes), np.nan), np.empty(len(p.nodes) + 1, np.int64)
    for user in range(1, len(p.nodes)):
        ask_for_legacy(p, trial, user)
        change = 0.0
        if _changes_whole_cell(p, usage, trial):
            change = reward_of(p, _repaired_as_a_whole(p, active, user), reward, spare) - whole
        elif reward in (DEMA, LOG):
            change = planned_change(p, active, usage, scores, trial, reward == LOG, room)
        else:
            update_capacities(p, usage, trial, now)
            if has_traffic(p):
                for k in range(carry_again(p, before, trial, now)):
                    carried_bits = before.carried_bits[before.flows[k]]
                    change += _flow_change(p, reward, carried_bits, before.filling.tanks[k].level)
            elif trial.counts[0].n_switched > 0:
                for f in range(p.head[0].n_flows):
                    spare.flows[f].bits = 0.0
                share_rates(p, trial.hops, now.hop_bits, spare.flows, before.filling.path_bits)
                for f in range(p.head[0].n_flows):
                    change += _flow_change(p, reward, scores.flows[f].bits, spare.flows[f].bits)
            restore_capacities(p, active, usage, now)
        out[user - 1] = 0.0 - change
        undo_trial(p, trial, active, usage.hops)


@leaf
def _changes_whole_cell(p: Tables, usage: Usage, trial: Trial) -> bool:
    """Return whether a trial drops the last overlay link, or changes the interference of underlay links."""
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
    """Return what a change in one flow's bits adds to the reward `carried`, or else to `delivered`."""
    physics = p.physics[0]
    if reward == CARRIED:
        return (after_bits - before_bits) / (physics.interval_s * MBIT * (len(p.nodes) - 1))
    floor_bits = physics.satisfaction_floor_bits
    return math.log(max(after_bits, floor_bits) / max(before_bits, floor_bits)) / p.head[0].n_flows


@leaf
def planned_change(
    p: Tables, active: Allocation, usage: Usage, scores: Scores, trial: Trial, is_log: bool, room: _Room
) -> float:
    """Return what a trial adds to the reward `log`, or else to `dema`. `scores` are those before it.

    `room` has two arrays: each node's change of utility, which is NaN outside this call, and a count that is
    followed by the nodes that have a change.
    """
    counts, physics, (bits, nodes) = trial.counts[0], p.physics[0], room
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
        utility_bits = bits[n] - physics.energy_cost_bit_per_j * physics.lte_baseline_j * baselines
        bits[n] = math.nan
        if not is_log:
            change += p.nodes[n].weight * utility_bits
        elif n != ENB:
            before_bits, floor_bits = scores.satisfaction_bits[n], physics.satisfaction_floor_bits
            xi = retention(p.nodes[n].age + 1, physics.dema_mu, physics.memory)
            after_bits = before_bits + (1 - xi) * utility_bits
            change += math.log(max(after_bits, floor_bits) / max(before_bits, floor_bits))
    return change / (scores.report[0].users_present + (not is_log))


@leaf
def _credit(p: Tables, i: int, times: int, split: float, bits: Floats, nodes: Ints) -> None:
    """Add a link `times` times to its ends' utilities; of a cellular link, one flow's share."""
    if i == NONE:
        return
    link = p.links[i]
    for n, energy_j in ((link.tx, link.tx_j), (link.rx, link.rx_j)):
        if math.isnan(bits[n]):
            nodes[0] += 1
            bits[n], nodes[nodes[0]] = 0.0, n
        cost_bits = p.physics[0].energy_cost_bit_per_j * energy_j
        bits[n] += times * (band_share(link, split) * link.bits - cost_bits)


@inline
def _baselines(p: Tables, active: Allocation, holders: Ints, n: int) -> int:
    """Return how often a node is charged the LTE baseline (Eq. 3)."""
    if n == ENB or is_on(active, holders[n, WIFI_OUT]) or is_on(active, holders[n, WIFI_IN]):
        return 0
    sends = is_on(active, p.nodes[n].uplink) or is_on(active, holders[n, LTE_OUT])
    return int(sends) + int(is_on(active, p.nodes[n].downlink) or is_on(active, holders[n, LTE_IN]))


class Schedule(NamedTuple):
    """How the flows were carried before any trial, with room to carry some of them again."""

    backlog_bits: Floats  # (flows,)
    carried_bits: Floats  # (flows,)
    via_site_bits: Floats  # (flows,) over the legacy path
    hop_bits: Floats  # (hops,) the capacities
    sent_bits: Floats  # (hops,)
    closes_at: Floats  # (bands,)
    by_site: Ints  # the flows with a backlog and an end at site s are by_site[by_site[s]:by_site[s + 1]]
    in_region: np.ndarray  # (sites,)
    flows: Ints  # those of the region; `filling.tanks` begins with theirs
    filling: Filling


@routine
def schedule_of(p: Tables, hop_bits: Floats) -> Schedule:
    head = p.head[0]
    before = Schedule(
        np.empty(head.n_flows),
        np.empty(head.n_flows),
        np.empty(head.n_flows),
        hop_bits.copy(),
        np.zeros(head.n_hops),
        np.empty(2 * head.n_sites),
        np.zeros(head.n_sites + 1 + 2 * head.n_flows, np.int64),
        np.zeros(head.n_sites, np.bool_),
        np.arange(head.n_flows),
        whole_filling(p),
    )
    _carry_all(p, before)
    _index_by_site(p, before)
    return before


@leaf
def _carry_all(p: Tables, before: Schedule) -> None:
    filling = before.filling
    for f in before.flows:
        before.backlog_bits[f] = total_bits(p.backlog_bits[f])
    n_tanks = lay_out(p, before.flows, before.hop_bits, before.backlog_bits, filling, len(filling.tanks))
    fill(filling, len(before.flows), n_tanks)
    for f in before.flows:
        before.carried_bits[f] = filling.tanks[f].level
        before.via_site_bits[f] = filling.path_bits[p.flows[f].first_path]
    for i in range(len(filling.path_bits)):
        path = p.paths[i]
        before.sent_bits[path.first_hop] += filling.path_bits[i]
        before.sent_bits[path.last_hop] += filling.path_bits[i] * (path.last_hop != path.first_hop)
    for band in range(len(before.closes_at)):
        before.closes_at[band] = closing_time(filling, band)
    filling.tank_of[:] = NONE


@inline
def _sites_of(p: Tables, a: int, b: int) -> tuple[int, int]:
    """Return the serving sites of two nodes. For the eNB, it is the other node's."""
    return p.nodes[b if a == ENB else a].site, p.nodes[a if b == ENB else b].site


@leaf
def _index_by_site(p: Tables, before: Schedule) -> None:
    by_site, n_sites = before.by_site, len(before.in_region)
    by_site[0] = n_sites + 1
    for is_counted in (False, True):
        for f in before.flows:
            first, second = _sites_of(p, p.flows[f].source, p.flows[f].destination)
            for site in (first, second if second != first else NONE):
                if site != NONE and before.backlog_bits[f] > 0:
                    by_site[site] += -1 if is_counted else 1
                    if is_counted:
                        by_site[by_site[site]] = f
        for site in range(0 if is_counted else n_sites):
            by_site[site + 1] += by_site[site]


@leaf
def carry_again(p: Tables, before: Schedule, trial: Trial, now: Capacities) -> int:
    """Schedule the flows that a trial can affect, list them first in `before.flows`, and count them."""
    before.in_region[:] = False
    for i in now.changed[1 : 1 + now.changed[0]]:
        link = p.links[i]
        if _matters(before, trial, link.hop, now.hop_bits[link.hop]):
            for site in _sites_of(p, link.tx, link.rx):
                before.in_region[site] = True
    n_flows, has_grown, filling = 0, True, before.filling
    while has_grown:
        n_flows = _list_flows(p, before)
        n_tanks = lay_out(p, before.flows[:n_flows], now.hop_bits, before.backlog_bits, filling, n_flows)
        for tank in range(n_flows, n_tanks):
            resource = filling.tanks[tank].resource
            filling.tank_of[resource] = NONE
            if resource < len(before.closes_at) and not before.in_region[resource // 2]:
                close_at(filling, tank, before.closes_at[resource])
        fill(filling, n_flows, n_tanks)
        has_grown = _grow(p, before, n_flows)
    return n_flows


@leaf
def _matters(before: Schedule, trial: Trial, hop: int, hop_bits: float) -> bool:
    """Return whether a hop's new capacity can change what any flow sends."""
    if before.hop_bits[hop] > 0:
        return before.sent_bits[hop] > min(before.hop_bits[hop], hop_bits) * (1 - _ROUNDING)
    for flow in trial.crossing[trial.crossing[hop] : trial.crossing[hop + 1]]:
        if before.backlog_bits[flow] > 0:
            return True
    return False


@leaf
def _list_flows(p: Tables, before: Schedule) -> int:
    count, by_site = 0, before.by_site
    for site in range(len(before.in_region)):
        for f in by_site[by_site[site] : by_site[site + 1] if before.in_region[site] else 0]:
            first, _ = _sites_of(p, p.flows[f].source, p.flows[f].destination)
            if first == site or not before.in_region[first]:  # a flow between two sites is listed once
                before.flows[count] = f
                count += 1
    return count


@leaf
def _grow(p: Tables, before: Schedule, n_flows: int) -> bool:
    """Add to the region both sites of each flow whose bits via the eNB changed. Return if it grew."""
    has_grown = False
    for f in before.flows[:n_flows]:
        flow = p.flows[f]
        difference_bits = before.filling.path_bits[flow.first_path] - before.via_site_bits[f]
        is_d2d = ENB not in (flow.source, flow.destination)
        if is_d2d and abs(difference_bits) > _ROUNDING * before.backlog_bits[f]:
            for site in _sites_of(p, flow.source, flow.destination):
                has_grown |= not before.in_region[site]
                before.in_region[site] = True
    return has_grown
