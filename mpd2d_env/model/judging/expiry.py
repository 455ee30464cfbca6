"""This module follows the flows' backlogs through an interval, and reports the metrics of traffic."""

from mpd2d_env.arrays import Floats, Record
from mpd2d_env.compiler.jit import inline, leaf, optional
from mpd2d_env.model.judging.satisfaction import jain_index
from mpd2d_env.model.tables import ENB, ENDED, EXPIRED, LEFT, MBIT, NONE, PARTED, Scores, Tables
from mpd2d_env.model.world.slots import find_slot


@inline
def total_bits(by_age: Floats) -> float:
    total = 0.0
    for bits in by_age:
        total += bits
    return total


@inline
def left_bits(bits: float, with_older_bits: float, carried_bits: float) -> float:
    """Return what is left of one age's `bits` when the oldest go first, and exactly 0 if all were carried."""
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
        flow.offered_bits = by_age[n_ages - 1] if p.head[0].interval else so_far_bits  # a snapshot's, too


@inline
def end_flow(following: Tables, flow: Record) -> None:
    """Book as lost the backlog of a flow that the following interval does not have, and say why."""
    flow.lost_bits, flow.kept_bits, flow.ending = flow.lost_bits + flow.kept_bits, 0.0, ENDED
    source, destination = flow.source, flow.destination
    if following.nodes[source].age == 0 or following.nodes[destination].age == 0:
        flow.ending = LEFT
    elif ENB not in (source, destination) and find_slot(following, source, destination) == NONE:
        flow.ending = PARTED


@optional
@leaf
def report_traffic(p: Tables, scores: Scores) -> None:
    """Sum up the flows of `scores`, and add them to the totals that the users of `p` had before."""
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
