"""An interval inherits two things from the one before: which links are up, and the flows' backlogs.

Links and flows are listed anew in every interval, so they are matched by their ends. `played` holds the
scores of the interval before. Somebody of age 0 has just taken a seat, and inherits nothing.
"""

import numpy as np

from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.compiler.jit import inline, leaf, optional, routine
from mpd2d_env.model.judging.expiry import end_flow, left_bits, report_traffic
from mpd2d_env.model.tables import CELLULAR, ENB, NONE, OUTBAND, OVERLAY, Scores, Tables
from mpd2d_env.model.world.slots import find_slot


@inline
def _both_stayed(p: Tables, a: int, b: int) -> bool:
    return p.nodes[a].age > 0 and p.nodes[b].age > 0


@leaf
def keep_links(p: Tables, played: Scores) -> None:
    """Mark the candidates that were active."""
    for link in played.links[: played.totals[0].n_links]:
        if link.mode != CELLULAR and _both_stayed(p, link.tx, link.rx):
            s = find_slot(p, link.tx, link.rx)
            if s != NONE:
                slot = p.slots[s]
                i = slot.outband if link.mode == OUTBAND else slot.underlay
                i = slot.overlay if link.mode == OVERLAY else i
                if i != NONE:
                    p.links[i].was_on = True


@optional
@routine
def keep_backlogs(p: Tables, played: Scores) -> None:
    """Age the bits that are left by one interval. Those of a flow that has ended are lost, in `played`."""
    before_bits = p.backlog_bits[: played.totals[0].n_flows].copy()
    _hand_on(p, played, before_bits, np.empty(len(p.nodes), np.int64), np.empty(p.head[0].n_flows, np.int64))
    report_traffic(p, played)
    for n in range(len(p.nodes)):
        node, stayed = p.nodes[n], p.nodes[n].age > 0
        node.carried_bits = played.users[n].carried_bits if stayed else 0.0
        node.lost_bits = played.users[n].lost_bits if stayed else 0.0


@inline
def _filed_under(source: int, destination: int) -> int:
    return destination if source == ENB else source


@leaf
def _hand_on(p: Tables, played: Scores, before_bits: Floats, last: Ints, previous: Ints) -> None:
    """`last` and `previous` chain the new flows of each user, so that an old flow is soon found."""
    last[:] = NONE
    for f in range(p.head[0].n_flows):
        user = _filed_under(p.flows[f].source, p.flows[f].destination)
        previous[f], last[user] = last[user], f
        p.backlog_bits[f, :] = 0.0
    for old in range(len(before_bits)):
        flow = played.flows[old]
        if flow.kept_bits == 0:
            continue
        f = last[_filed_under(flow.source, flow.destination)]
        while f != NONE and (p.flows[f].source != flow.source or p.flows[f].destination != flow.destination):
            f = previous[f]
        if f == NONE or not _both_stayed(p, flow.source, flow.destination):
            end_flow(p, flow)
            continue
        so_far_bits = before_bits[old, 0]
        for column in range(1, before_bits.shape[1]):
            so_far_bits += before_bits[old, column]
            p.backlog_bits[f, column - 1] = left_bits(before_bits[old, column], so_far_bits, flow.bits)
