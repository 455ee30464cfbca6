"""In a trial one user asks for its legacy links, and the allocation is repaired round it.

The result is that of `judging/repair.py`, as long as no underlay link has to be dropped.
"""

from typing import NamedTuple

import numpy as np

from mpd2d_env.arrays import Allocation, Ints, Records
from mpd2d_env.compiler.jit import inline, leaf, routine
from mpd2d_env.model.judging.constraints import LTE_IN, LTE_OUT, WIFI_OUT, radios
from mpd2d_env.model.judging.usage import Usage, fill_crossing, is_served
from mpd2d_env.model.tables import NONE, Tables, record

COUNTS = record(n_switched=int, n_touched=int)


class Trial(NamedTuple):
    counts: Records  # (1,) COUNTS
    active: Allocation
    hops: Ints  # (hops,) as in `Usage`
    holders: Ints  # (N + 1, 4) the D2D link on each radio of a user before the trial
    switched: Ints  # the links that the trial has switched; an uplink that is needed again is there twice
    touched: Ints  # the flows that have a path over one of them
    is_touched: np.ndarray  # (flows,)
    crossing: Ints  # the flows with a path over hop h are crossing[crossing[h]:crossing[h + 1]]


@routine
def trial_of(p: Tables, active: Allocation, usage: Usage) -> Trial:
    """Return a trial that has changed nothing yet in a feasible allocation."""
    head = p.head[0]
    trial = Trial(
        np.zeros(1, COUNTS),
        active.copy(),
        usage.hops.copy(),
        np.full((len(p.nodes), 4), NONE),
        np.empty(head.n_links + 2, np.int64),
        np.empty(head.n_flows, np.int64),
        np.zeros(head.n_flows, np.bool_),
        np.zeros(head.n_hops + 1 + 2 * head.n_paths, np.int64),
    )
    for i in range(head.n_cellular, head.n_links):
        if active[i]:
            sending, receiving = radios(p.links[i])
            trial.holders[p.links[i].tx, sending] = trial.holders[p.links[i].rx, receiving] = i
    fill_crossing(p, trial.crossing)
    return trial


@inline
def is_on(active: Allocation, link: int) -> bool:
    return link != NONE and active[link]


@leaf
def _set(p: Tables, trial: Trial, link: int, on: bool) -> None:
    if link == NONE or trial.active[link] == on:
        return
    counts, hop = trial.counts[0], p.links[link].hop
    trial.active[link], trial.switched[counts.n_switched] = on, link
    trial.hops[hop] += 1 if on else -1
    counts.n_switched += 1
    for flow in trial.crossing[trial.crossing[hop] : trial.crossing[hop + 1]]:
        if not trial.is_touched[flow]:
            trial.is_touched[flow], trial.touched[counts.n_touched] = True, flow
            counts.n_touched += 1


@leaf
def withdraw(p: Tables, trial: Trial, user: int) -> None:
    """Let a user send on no D2D link and ask for its legacy links, and then serve every flow again."""
    node, holders = p.nodes[user], trial.holders
    _set(p, trial, holders[user, WIFI_OUT], False)
    _set(p, trial, holders[user, LTE_OUT], False)
    _set(p, trial, node.uplink, node.legacy_uplink)
    _set(p, trial, node.downlink, node.legacy_downlink and holders[user, LTE_IN] == NONE)
    f = _next_unserved(p, trial, NONE)
    while f != NONE:
        flow = p.flows[f]
        legacy = p.paths[flow.first_path]
        if legacy.uplink != NONE:
            _set(p, trial, holders[flow.source, LTE_OUT], False)
            _set(p, trial, legacy.uplink, True)
        if legacy.downlink != NONE:
            _set(p, trial, holders[flow.destination, LTE_IN], False)
            _set(p, trial, legacy.downlink, True)
        f = _next_unserved(p, trial, f)


@leaf
def _next_unserved(p: Tables, trial: Trial, last: int) -> int:
    """Return the flow without a live path that the repair would come to after `last`, in its rounds."""
    found, n_flows = NONE, p.head[0].n_flows
    for f in trial.touched[: trial.counts[0].n_touched]:
        is_sooner = found == NONE or (f - last - 1) % n_flows < (found - last - 1) % n_flows
        if is_sooner and not is_served(p, p.flows[f], trial.hops):
            found = f
    return found


@leaf
def take_back(p: Tables, trial: Trial, active: Allocation, hops: Ints) -> None:
    """Return to the allocation that the trial started from."""
    counts = trial.counts[0]
    for i in trial.switched[: counts.n_switched]:
        trial.active[i], trial.hops[p.links[i].hop] = active[i], hops[p.links[i].hop]
    for flow in trial.touched[: counts.n_touched]:
        trial.is_touched[flow] = False
    counts.n_switched = counts.n_touched = 0
