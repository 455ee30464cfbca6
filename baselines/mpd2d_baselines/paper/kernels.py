"""These kernels are the paper's Algorithm 1 (DIMM) and the bans of its Algorithm 2 (DEMM).

Both take the allocation `so_far`, which holds what other sites have decided in distributed DEMM. Where nobody
has decided anything, it is an array of length 0.
"""

import numpy as np

from mpd2d_baselines.decoder.kernels.solution import (
    Solution,
    at_site_w,
    begin,
    fits,
    gain,
    go_to,
    legacy_solution,
    power_w,
    switch,
    undo,
)
from mpd2d_env.kernels import (
    ENB,
    LTE_IN,
    LTE_OUT,
    NONE,
    OUTBAND,
    OVERLAY,
    UNDERLAY,
    WIFI_IN,
    WIFI_OUT,
    Allocation,
    Floats,
    Ints,
    Record,
    Tables,
    d2d_gain,
    find_slot,
    inline,
    kernel,
    leaf,
)


@kernel
def climb(
    p: Tables,
    so_far: Allocation,
    allowed: Allocation,
    split: float,
    order: Ints,
    checks_sinr: bool,
    one_radio: bool,
) -> Allocation:
    """Try each mode of each slot in `order`, keeping what raises z, until a whole pass changes nothing."""
    current = legacy_solution(p, split, checks_sinr)
    if len(so_far):
        go_to(p, current, so_far)
    if not one_radio:
        _start_wifi(p, current, allowed)
    while _sweep(p, current, allowed, order, one_radio):
        pass
    return current.active


@leaf
def _start_wifi(p: Tables, current: Solution, allowed: Allocation) -> None:
    for flow in p.flows:
        s = find_slot(p, flow.source, flow.destination)
        free = (
            current.holders[flow.source, WIFI_OUT] == NONE
            and current.holders[flow.destination, WIFI_IN] == NONE
        )
        if s != NONE and free and allowed[p.slots[s].outband]:
            switch(p, current, p.slots[s].outband)


@inline
def _free(p: Tables, current: Solution, user: int, radio: int) -> None:
    if current.holders[user, radio] != NONE:
        switch(p, current, current.holders[user, radio])


@inline
def _strands_a_flow(current: Solution) -> bool:
    """Return whether the move leaves a flow unserved that was served before it."""
    for k in range(current.totals[0].n_stranded):
        if current.flows[current.stranded[k]].carrier == NONE:
            return True
    return False


@leaf
def _sweep(p: Tables, current: Solution, allowed: Allocation, order: Ints, one_radio: bool) -> bool:
    changed = False
    for s in order:
        for i in (p.slots[s].underlay, p.slots[s].overlay, p.slots[s].outband):
            if i == NONE or not allowed[i] or current.active[i]:
                continue
            link = p.links[i]
            begin(current)
            if one_radio or link.mode != OUTBAND:
                _free(p, current, link.tx, LTE_OUT)
                _free(p, current, link.rx, LTE_IN)
            if one_radio or link.mode == OUTBAND:
                _free(p, current, link.tx, WIFI_OUT)
                _free(p, current, link.rx, WIFI_IN)
            if not current.totals[0].tracks_interference or fits(p, current, i):
                switch(p, current, i)
            if current.active[i] and gain(current) > 0 and not _strands_a_flow(current):
                changed = True
            else:
                undo(p, current)
    return changed


@kernel
def unbanned(
    p: Tables, so_far: Allocation, within: Allocation, order: Ints, rho: float, literal: bool
) -> Allocation:
    """Ban every sender that takes over ρ of some link's tolerance, and return what is left of `within`.

    A banned link bans no others, except in overlay if `literal` is set.
    """
    allowed = within.copy()
    banned = np.zeros((OVERLAY + 1, len(p.nodes)), np.bool_)
    _ban_for_the_sites(p, rho, np.full(len(p.sites), np.inf), banned)
    _yield_to(p, so_far, order, rho, banned, allowed)
    _ban(p, order, rho, literal, banned, allowed)
    return allowed


@leaf
def _ban_for_the_sites(p: Tables, rho: float, least_tolerance_w: Floats, banned: np.ndarray) -> None:
    for link in p.links[p.head[0].n_downlinks : p.head[0].n_cellular]:
        least_tolerance_w[link.site] = min(least_tolerance_w[link.site], link.tolerance_w)
    for link in p.links:
        for site in range(len(p.sites) if link.mode == UNDERLAY else 0):
            banned[UNDERLAY, link.tx] |= at_site_w(p, link, site) > rho * least_tolerance_w[site]


@leaf
def _yield_to(
    p: Tables, so_far: Allocation, order: Ints, rho: float, banned: np.ndarray, allowed: Allocation
) -> None:
    """Apply the bans of the links that other sites have decided.

    Such a link cannot be banned itself, so the links that would hear too much of it are banned instead.
    """
    for j in range(p.head[0].n_cellular, len(so_far)):
        fixed = p.links[j]
        if not so_far[j] or fixed.mode == OUTBAND:
            continue
        _ban_senders_near(p, fixed, rho, banned)
        for s in order:
            i = p.slots[s].underlay if fixed.mode == UNDERLAY else p.slots[s].overlay
            if i != NONE and power_w(p, fixed, p.links[i]) > rho * p.links[i].tolerance_w:
                allowed[i] = False


@leaf
def _ban(p: Tables, order: Ints, rho: float, literal: bool, banned: np.ndarray, allowed: Allocation) -> None:
    for s in order:
        for i in (p.slots[s].underlay, p.slots[s].overlay):
            if i == NONE or not allowed[i]:
                continue
            link = p.links[i]
            if banned[link.mode, link.tx] and not (literal and link.mode == OVERLAY):
                continue
            if link.mode != OVERLAY and _hears_an_uplink(p, i, rho):
                allowed[i] = False
                continue
            _ban_senders_near(p, link, rho, banned)

    for i in range(len(p.links)):
        if p.links[i].mode != OUTBAND and banned[p.links[i].mode, p.links[i].tx]:
            allowed[i] = False


@inline
def _ban_senders_near(p: Tables, link: Record, rho: float, banned: np.ndarray) -> None:
    most_gain = rho * link.tolerance_w / p.physics[0].d2d_power_w
    for user in range(1, len(p.nodes)):
        if user != link.tx and not banned[link.mode, user] and d2d_gain(p, user, link.rx) > most_gain:
            banned[link.mode, user] = True


@inline
def _hears_an_uplink(p: Tables, i: int, rho: float) -> bool:
    link = p.links[i]
    for user in range(ENB + 1, len(p.nodes)):
        uplink = p.nodes[user].uplink
        if uplink != NONE and user != link.tx and power_w(p, p.links[uplink], link) > rho * link.tolerance_w:
            return True
    return False
