"""These kernels compute what an allocation carries now, and would carry in the next interval if kept."""

from typing import NamedTuple

import numpy as np

from mpd2d_env.kernels import (
    ACTIVE_LINK,
    ENB,
    NONE,
    OUTBAND,
    OVERLAY,
    UNDERLAY,
    Allocation,
    Floats,
    Ints,
    Records,
    Tables,
    carry,
    fill_capacities,
    kernel,
    leaf,
    rate_links,
    rate_share,
    ready_share,
    record,
    routine,
    usage_of,
)

FLOW_OUTLOOK = record(
    backlog_bits=float,
    last_chance_bits=float,  # the part of the backlog that expires after this interval
    urgent_bits=float,  # the part that expires after this interval or the next
    arrivals_bits=float,  # the demand that is expected in the next interval
    stays=float,  # the chance that the flow exists then
)
# The bits of one flow that expire, or stay in its backlog. The "next" fields assume that the flow lasts.
FORECAST = record(
    lost_bits=float,
    kept_bits=float,
    lost_next_bits=float,
    kept_next_bits=float,
)
LEAST_RELAY_GAIN = 2.0  # a relay is used if its cellular rate is more than this many times the user's own
_CROWDED_OUT = 0.5  # scales the rate of a link that will be drowned, since one of the two has to go


class Outlook(NamedTuple):
    """An outlook holds what can be foreseen of the next interval, whatever the allocation."""

    later: Tables  # the problem with the users moved on
    flows: Records  # (flows,) FLOW_OUTLOOK
    hop_stays: Floats  # (hops,) the chance that its users are still neighbours
    # If users are expected to choose their cellular links again, these are the capacities of all of those.
    cellular_bits: Floats = np.zeros(0)


@kernel
def move_gains(before_m: Floats, growth: Floats, later: Tables) -> None:
    """Change the WiFi links' rates, and any table of gains, as the users have moved from `before_m`.

    `growth` has the factor by which the gain of each D2D link changes.
    """
    physics, nodes = later.physics[0], later.nodes
    for k in range(len(growth)):
        link = later.links[later.head[0].n_cellular + k]
        if link.mode == OUTBAND:
            link.rate_share = rate_share(physics, later.slots[link.slot].gain * growth[k])
    for a in range(1, len(later.gains)):
        for b in range(1, a):
            before_m2 = (before_m[a, 0] - before_m[b, 0]) ** 2 + (before_m[a, 1] - before_m[b, 1]) ** 2
            after_m2 = (nodes[a].x_m - nodes[b].x_m) ** 2 + (nodes[a].y_m - nodes[b].y_m) ** 2
            factor = (max(before_m2, 1.0) / max(after_m2, 1.0)) ** (physics.d2d_loss_exponent / 2)
            later.gains[a, b] *= factor
            later.gains[b, a] *= factor


@kernel
def forecast_each(p: Tables, outlook: Outlook, allocations: np.ndarray) -> Records:
    """Return a FORECAST record for each allocation and flow, in an array of shape (allocations, flows)."""
    flows = np.empty((len(allocations), len(p.flows)), FORECAST)
    for i in range(len(allocations)):
        forecast(p, outlook, allocations[i], flows[i])
    return flows


@routine
def forecast(p: Tables, outlook: Outlook, active: Allocation, flows: Records) -> None:
    """Write a FORECAST for each flow. By the next interval every link is up."""
    usage, listed = usage_of(p, active), np.empty(len(p.links) + 1, ACTIVE_LINK)
    capacity_bits = np.empty(p.head[0].n_hops)
    backlog_bits, carried_bits = np.empty(len(flows)), np.empty(len(flows))

    fill_capacities(listed[: rate_links(p, usage, listed)], ready_share(p), capacity_bits)
    for f in range(len(flows)):
        backlog_bits[f] = outlook.flows[f].backlog_bits
    carry(p, capacity_bits, backlog_bits, carried_bits)
    _book_this_interval(outlook, carried_bits, flows, backlog_bits)

    _expect_capacities(outlook, listed[: rate_links(outlook.later, usage, listed)], capacity_bits)
    if len(outlook.cellular_bits) > 0 and len(usage.underlay) == 0:
        _restore_cellular(p, outlook, usage.overlay, usage.split, capacity_bits)
        _rely_on_relays(p, backlog_bits, np.zeros(len(outlook.cellular_bits), np.bool_), capacity_bits)
    carry(p, capacity_bits, backlog_bits, carried_bits)
    for f in range(len(flows)):
        flows[f].lost_next_bits = max(flows[f].lost_next_bits - carried_bits[f], 0.0)
        flows[f].kept_next_bits = backlog_bits[f] - carried_bits[f] - flows[f].lost_next_bits


@leaf
def _book_this_interval(outlook: Outlook, carried_bits: Floats, flows: Records, next_bits: Floats) -> None:
    """Write what each flow loses and keeps now, and its next backlog into `next_bits`.

    `lost_next_bits` is set to all the bits that will expire in the next interval unless they are carried.
    """
    for f in range(len(flows)):
        given, flow = outlook.flows[f], flows[f]
        flow.lost_bits = max(given.last_chance_bits - carried_bits[f], 0.0)
        flow.kept_bits = given.backlog_bits - carried_bits[f] - flow.lost_bits
        flow.lost_next_bits = max(given.urgent_bits - carried_bits[f], 0.0) - flow.lost_bits
        next_bits[f] = flow.kept_bits + given.arrivals_bits


@leaf
def _expect_capacities(outlook: Outlook, listed: Records, capacity_bits: Floats) -> None:
    for link in listed:
        if link.mode in (UNDERLAY, OVERLAY) and link.sinr < outlook.later.physics[0].sinr_threshold:
            link.bits *= _CROWDED_OUT
        link.bits *= outlook.hop_stays[link.hop]
    fill_capacities(listed, 1.0, capacity_bits)


@leaf
def _restore_cellular(
    p: Tables, outlook: Outlook, overlay: Ints, split: float, capacity_bits: Floats
) -> None:
    """Switch on every cellular link whose radio is free. It needs no set-up, so the next decision can."""
    for i in range(len(outlook.cellular_bits)):
        capacity_bits[i] = outlook.cellular_bits[i] * (1.0 if i < p.head[0].n_downlinks else 1 - split)
    for i in overlay:
        link = p.links[i]
        for cellular in (p.nodes[link.tx].uplink, p.nodes[link.rx].downlink):
            if cellular != NONE:
                capacity_bits[cellular] *= 1 - outlook.hop_stays[link.hop]


@leaf
def _rely_on_relays(p: Tables, backlog_bits: Floats, is_spare: np.ndarray, capacity_bits: Floats) -> None:
    """Switch off each cellular link whose flow has a much faster relay, unless a D2D flow needs it."""
    for path in p.paths:
        if path.relay != ENB:
            cellular, d2d = min(path.first_hop, path.last_hop), max(path.first_hop, path.last_hop)
            if capacity_bits[d2d] > backlog_bits[path.flow] / 2:
                own = p.paths[p.flows[path.flow].first_path].first_hop
                is_spare[own] |= capacity_bits[cellular] > LEAST_RELAY_GAIN * capacity_bits[own]
    for flow in p.flows:
        legacy, direct = p.paths[flow.first_path], p.paths[flow.end_path - 1]
        if legacy.uplink != NONE and legacy.downlink != NONE and capacity_bits[direct.first_hop] == 0:
            is_spare[legacy.uplink] = is_spare[legacy.downlink] = False
    for i in range(len(is_spare)):
        capacity_bits[i] *= not is_spare[i]
