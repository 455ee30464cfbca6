"""With traffic, this module runs the scheduler again for only those sites that a trial affects.

Sites affect each other only through the D2D flows that go up in one and come down in another. So the flows of
a *region* of sites are scheduled alone, while each band outside it closes when it did before. That is exact
if the flows that cross the border then send as much as before. Where one does not, the region grows.
"""

from typing import NamedTuple

import numpy as np

from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.compiler.jit import inline, leaf, routine
from mpd2d_env.model.contributions.capacities import Capacities
from mpd2d_env.model.contributions.trial import Trial
from mpd2d_env.model.judging.expiry import total_bits
from mpd2d_env.model.judging.scheduler import Filling, close_at, closing_time, fill, lay_out, whole_filling
from mpd2d_env.model.tables import ENB, NONE, Tables

_ROUNDING = 1e-12  # relative differences below this are none


class Schedule(NamedTuple):
    """This is how the flows were carried before any trial, with room to carry some of them again."""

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
    fill(
        filling,
        len(before.flows),
        lay_out(p, before.flows, before.hop_bits, before.backlog_bits, filling, len(filling.tanks)),
    )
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
    """Return the sites of two nodes, of which the eNB counts as being at the other one's."""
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
    """Schedule the flows that the trial can affect, and return their number. They head `before.flows`."""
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
    """Add the sites through which a flow now sends other bits, and return whether there are any."""
    has_grown = False
    for f in before.flows[:n_flows]:
        flow = p.flows[f]
        difference_bits = before.filling.path_bits[flow.first_path] - before.via_site_bits[f]
        if (
            ENB not in (flow.source, flow.destination)
            and abs(difference_bits) > _ROUNDING * before.backlog_bits[f]
        ):
            for site in _sites_of(p, flow.source, flow.destination):
                has_grown |= not before.in_region[site]
                before.in_region[site] = True
    return has_grown
