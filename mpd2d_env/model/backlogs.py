"""The bits that wait in each flow under traffic: their arrival, their expiry, and the metrics of both.

Flows are listed anew in every interval, so a backlog is matched to its flow by the two ends. `played` holds
the scores of the interval before. A node of age 0 has just taken its seat, and inherits nothing.
"""

import numpy as np

from mpd2d_env.arrays import Floats, Ints, Record
from mpd2d_env.compiler.jit import inline, leaf, optional, routine
from mpd2d_env.model.draws import FILES, pack, poisson
from mpd2d_env.model.neighbours import find_slot
from mpd2d_env.model.population import Population
from mpd2d_env.model.scoring import jain_index
from mpd2d_env.model.tables import ENB, ENDED, EXPIRED, LEFT, MBIT, NONE, PARTED, Scores, Tables


@inline
def has_traffic(p: Tables) -> bool:
    return p.backlog_bits.shape[1] > 0


@optional
@leaf
def add_files(p: Tables, people: Population) -> None:
    """Draw the files that arrive for each flow. They depend on the two people and the interval alone."""
    rules, clock = people.rules[0], people.clock[0]
    for f in range(p.head[0].n_flows):
        source, destination = p.flows[f].source, p.flows[f].destination
        mean = rules.mean_d2d_files
        if ENB in (source, destination):
            mean = rules.mean_downlink_files if source == ENB else rules.mean_uplink_files
        subject = pack(people.nodes[source].person, people.nodes[destination].person)
        p.backlog_bits[f, -1] = rules.file_bits * poisson(clock.key, FILES, subject, clock.interval, mean)


@inline
def total_bits(by_age: Floats) -> float:
    total = 0.0
    for bits in by_age:
        total += bits
    return total


@inline
def left_bits(bits: float, with_older_bits: float, carried_bits: float) -> float:
    """Return what is left of one age's `bits` when the oldest go first; exactly 0 if all were carried."""
    return min(max(with_older_bits - carried_bits, 0.0), bits)


@optional
@leaf
def expire(p: Tables, scores: Scores) -> None:
    """Split each flow's backlog into the bits carried, which `scores` has, those lost, and those kept."""
    n_ages = p.backlog_bits.shape[1]
    for f in range(p.head[0].n_flows):
        flow, by_age, so_far_bits = scores.flows[f], p.backlog_bits[f], 0.0
        flow.kept_bits = flow.waited_bit_s = 0.0
        for column in range(n_ages):
            so_far_bits += by_age[column]
            left = left_bits(by_age[column], so_far_bits, flow.bits)
            flow.waited_bit_s += (by_age[column] - left) * (n_ages - 1 - column) * p.physics[0].interval_s
            if column == 0:
                flow.lost_bits, flow.expired_bits, flow.ending = left, left, EXPIRED
            else:
                flow.kept_bits += left
        flow.offered_bits = by_age[n_ages - 1] if p.head[0].interval else so_far_bits  # at first, all


@inline
def end_flow(following: Tables, flow: Record) -> None:
    """Count as lost the backlog of a flow that the following interval lacks, and record the cause."""
    flow.lost_bits, flow.kept_bits, flow.ending = flow.lost_bits + flow.kept_bits, 0.0, ENDED
    source, destination = flow.source, flow.destination
    if following.nodes[source].age == 0 or following.nodes[destination].age == 0:
        flow.ending = LEFT
    elif ENB not in (source, destination) and find_slot(following, source, destination) == NONE:
        flow.ending = PARTED


@optional
@leaf
def report_traffic(p: Tables, scores: Scores) -> None:
    """Report the metrics of traffic, and add the interval's bits to each user's totals."""
    report, so_far = scores.report[0], scores.users
    for n in range(len(p.nodes)):
        so_far[n].carried_bits, so_far[n].lost_bits = p.nodes[n].carried_bits, p.nodes[n].lost_bits
    offered_bits = carried_bits = lost_bits = kept_bits = waited_bit_s = 0.0
    for flow in scores.flows[: scores.totals[0].n_flows]:
        offered_bits += flow.offered_bits
        carried_bits += flow.bits
        lost_bits += flow.lost_bits
        kept_bits += flow.kept_bits
        waited_bit_s += flow.waited_bit_s
        for end in (flow.source, flow.destination):
            so_far[end].carried_bits += flow.bits
            so_far[end].lost_bits += flow.lost_bits
    interval_s = p.physics[0].interval_s
    report.offered_mbps, report.lost_mbps = offered_bits / interval_s / MBIT, lost_bits / interval_s / MBIT
    report.backlog_mbit = kept_bits / MBIT
    report.delay_s = waited_bit_s / carried_bits if carried_bits > 0 else 0.0

    total, squares, count = 0.0, 0.0, 0
    for user in so_far[1:]:
        if user.carried_bits + user.lost_bits > 0:
            share = user.carried_bits / (user.carried_bits + user.lost_bits)
            total, squares, count = total + share, squares + share * share, count + 1
    report.jain_on_time = jain_index(total, squares, count)


@inline
def both_stayed(p: Tables, a: int, b: int) -> bool:
    return p.nodes[a].age > 0 and p.nodes[b].age > 0


@optional
@routine
def keep_backlogs(p: Tables, played: Scores) -> None:
    """Hand the waiting bits on to the new interval. Those of a flow that has ended count as lost."""
    before_bits = p.backlog_bits[: played.totals[0].n_flows].copy()
    _move_backlogs(
        p, played, before_bits, np.empty(len(p.nodes), np.int64), np.empty(p.head[0].n_flows, np.int64)
    )
    report_traffic(p, played)
    for n in range(len(p.nodes)):
        node, stayed = p.nodes[n], p.nodes[n].age > 0
        node.carried_bits = played.users[n].carried_bits if stayed else 0.0
        node.lost_bits = played.users[n].lost_bits if stayed else 0.0


@inline
def _user_of(source: int, destination: int) -> int:
    return destination if source == ENB else source


@leaf
def _move_backlogs(p: Tables, played: Scores, before_bits: Floats, last: Ints, previous: Ints) -> None:
    """Copy the kept bits to the new flows. `last` and `previous` link each user's flows into a list."""
    last[:] = NONE
    for f in range(p.head[0].n_flows):
        user = _user_of(p.flows[f].source, p.flows[f].destination)
        previous[f], last[user] = last[user], f
        p.backlog_bits[f, :] = 0.0
    for old in range(len(before_bits)):
        flow = played.flows[old]
        if flow.kept_bits == 0:
            continue
        f = last[_user_of(flow.source, flow.destination)]
        while f != NONE and (p.flows[f].source != flow.source or p.flows[f].destination != flow.destination):
            f = previous[f]
        if f == NONE or not both_stayed(p, flow.source, flow.destination):
            end_flow(p, flow)
            continue
        so_far_bits = before_bits[old, 0]
        for column in range(1, before_bits.shape[1]):
            so_far_bits += before_bits[old, column]
            p.backlog_bits[f, column - 1] = left_bits(before_bits[old, column], so_far_bits, flow.bits)
