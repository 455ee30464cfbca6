"""The paper's heuristics DIMM and DEMM (section 5), and the FBD2D benchmark that it compares them with.

The kernels take an allocation `so_far`, which holds what other sites have decided in distributed DEMM. Where
nobody has decided anything, it is an array of length 0.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mpd2d_baselines.agent import Decision, repaired
from mpd2d_baselines.decoder.plans import BandPlan, plans_for
from mpd2d_baselines.decoder.solution import (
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
from mpd2d_env import InputError, Problem
from mpd2d_env.arrays import Allocation, Floats, Ints, Record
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
    Tables,
    d2d_gain,
    find_slot,
    inline,
    kernel,
    leaf,
)
from mpd2d_env.settings.presets import scheme_named

_NOTHING_SO_FAR = np.zeros(0, np.bool_)


@dataclass(frozen=True)
class Dimm:
    """DIMM, the paper's Algorithm 1, tries the D2D links in a random order and keeps those that raise z.

    The name stands for D2D Intensive Multi-mode Multi-path. It checks every constraint at each move, and
    stops when a whole pass changes nothing.

    Attributes:
        scheme: The scheme that limits the D2D modes.
    """

    scheme: str = "mpd2d"

    def __post_init__(self) -> None:
        scheme_named(self.scheme)

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Decision:
        """Try the links in an order drawn from `rng`, with and without overlay, and keep the greater z."""
        p, everything = problem.tables(), np.ones(problem.n_links, np.bool_)
        order = rng.permutation(len(p.slots))
        return _best_climb(problem, p, self.scheme, everything, order, checks_sinr=True)


@dataclass(frozen=True)
class Demm:
    """DEMM, the paper's Algorithm 2, bans the links that are likely to interfere and then runs DIMM.

    The name stands for D2D Expeditious Multi-mode Multi-path. It leaves out DIMM's interference check, so
    its answer can break the interference constraint, and is then repaired.

    Attributes:
        scheme: The scheme that limits the D2D modes.
        rho: A sender is banned if it takes more than this share ρ of some link's interference tolerance.
        literal: Whether an overlay link that is itself banned still bans others, as the listing reads.
    """

    scheme: str = "mpd2d"
    rho: float = 0.5
    literal: bool = False

    def __post_init__(self) -> None:
        scheme_named(self.scheme)
        check_rho(self.rho)

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Decision:
        """Ban links, try the rest in an order drawn from `rng`, and keep the better band split."""
        p = problem.tables()
        order, everything = rng.permutation(len(p.slots)), np.ones(problem.n_links, np.bool_)
        allowed = unbanned(p, _NOTHING_SO_FAR, everything, order, float(self.rho), bool(self.literal))
        return _best_climb(problem, p, self.scheme, allowed, order, checks_sinr=False)


@dataclass(frozen=True)
class Fbd2d:
    """Floating Band D2D gives a user one link out and one link in, which DIMM chooses with equal weights."""

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Decision:
        """Run DIMM under the scheme `fbd2d`, ignoring the users' satisfaction."""
        return Dimm("fbd2d")(problem.with_equal_weights(), rng)


def check_rho(rho: float) -> None:
    if not 0 < rho <= 1:
        raise InputError(f"rho: should be above 0 and at most 1, got {rho}")


def _best_climb(
    problem: Problem, p: Tables, scheme: str, allowed: Allocation, order: Ints, checks_sinr: bool
) -> Decision:
    """Run Algorithm 1 under each band plan, and return the better decision."""
    one_radio, plans = scheme_named(scheme).one_radio, plans_for(p, scheme, allowed)
    allocations = (climb(p, _NOTHING_SO_FAR, plan, order, checks_sinr, one_radio) for plan in plans)
    return best_repaired(problem, scheme, allocations)


def best_repaired(problem: Problem, scheme: str, allocations: Iterable[Allocation]) -> Decision:
    """Repair each allocation, and return the decision that then has the greatest z."""
    one_radio, decisions = scheme_named(scheme).one_radio, []
    for allocation in allocations:
        decision = repaired(problem, Decision(allocation))
        # The repair knows no schemes, and can put a cellular link beside a WiFi link that FBD2D allows alone.
        if one_radio and problem.violations(decision.allocation, scheme):
            decision = _without_wifi(problem, allocation)
        decisions.append(decision)
    return max(decisions, key=lambda decision: problem.objective(decision.allocation))


def _without_wifi(problem: Problem, request: Allocation) -> Decision:
    """Repair a request without its WiFi links, and count those as repairs."""
    without = request & (problem.candidates[:, 2] != OUTBAND)
    dropped = int(np.count_nonzero(without != request))  # They break FBD2D's limit on radios.
    return repaired(problem, Decision(without, "repaired", None, dropped, {"technology": dropped}))


@kernel
def climb(
    p: Tables, so_far: Allocation, plan: BandPlan, order: Ints, checks_sinr: bool, one_radio: bool
) -> Allocation:
    """Run Algorithm 1: try the links of each neighbour slot in `order`, until no link raises z."""
    current = legacy_solution(p, plan.split, checks_sinr)
    if len(so_far):
        go_to(p, current, so_far)
    if not one_radio:
        _start_wifi(p, current, plan.allowed)
    while _sweep(p, current, plan.allowed, order, one_radio):
        pass
    return current.active


@leaf
def _start_wifi(p: Tables, current: Solution, allowed: Allocation) -> None:
    """Give a WiFi link to each flow between neighbours whose WiFi radios are still free."""
    for flow in p.flows:
        s = find_slot(p, flow.source, flow.destination)
        sending, receiving = (
            current.holders[flow.source, WIFI_OUT],
            current.holders[flow.destination, WIFI_IN],
        )
        if s != NONE and sending == NONE and receiving == NONE and allowed[p.slots[s].outband]:
            switch(p, current, p.slots[s].outband)


@inline
def _free(p: Tables, current: Solution, user: int, radio: int) -> None:
    """Switch off the link, if any, that uses this radio of a user."""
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
    """Try each inactive link in place of those on its radios, and return whether any was kept."""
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
    """Ban the senders that take over ρ of a link's tolerance (Algorithm 2). Return the rest of `within`.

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
    """Ban from underlay the senders that take over ρ of the weakest uplink's tolerance at a site."""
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
    """Let each inband link in `order` ban the senders near its receiver, and drop their links."""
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
    """Return whether some uplink would take over ρ of the tolerance of underlay link i."""
    link = p.links[i]
    for user in range(ENB + 1, len(p.nodes)):
        uplink = p.nodes[user].uplink
        if uplink != NONE and user != link.tx and power_w(p, p.links[uplink], link) > rho * link.tolerance_w:
            return True
    return False
