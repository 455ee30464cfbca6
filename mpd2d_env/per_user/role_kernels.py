"""Kernels that give a user's neighbours their roles, and write what the user sees of itself and of them."""

import math

import numpy as np

from mpd2d_env.arrays import Allocation, Floats, Ints, Record, Records
from mpd2d_env.compiler.jit import inline, kernel, leaf
from mpd2d_env.model.backlogs import total_bits
from mpd2d_env.model.neighbours import find_slot
from mpd2d_env.model.rates import EFFICIENCIES, contend, lone_bits
from mpd2d_env.model.tables import ENB, MBIT, NONE, OUTBAND, OVERLAY, Tables, record

ROLES = ("kept", "partner", "relay", "client")
KEPT, PARTNER, RELAY, CLIENT = range(len(ROLES))
OWN_KEYS = (
    "present", "weight", "downlink_flow", "uplink_flow", "downlink_rate", "uplink_rate",
    "downlink_backlog", "downlink_urgent", "uplink_backlog", "uplink_urgent", "downlink_load", "uplink_load",
    "wifi_senders", "overlay_senders", "incoming_backlog", "fed_rate", "fed_gain", "feeder_uplink_gain",
    "feeder_backlog",
)  # fmt: skip
ROLE_KEYS = (
    "exists", "wifi_rate", "inband_rate", "wifi_was_on", "overlay_was_on", "is_taken", "stays", "has_flow",
    "backlog", "urgent", "uplink_gain", "downlink_gain", "downlink_backlog", "is_best_feeder", "weight",
)  # fmt: skip
_N_ROLES, _N_OWN, _N_OF_A_ROLE = len(ROLES), len(OWN_KEYS), len(ROLE_KEYS)
_UPLINK, _OVERLAY, _NO_WIFI, _DOWNLINK, N_CHOICES = 1, 2, 3, 9, 10  # among the choices of all three entries
_DOWN, _UP = range(2)
_BAND = record(rate=float, backlog_bits=float, urgent_bits=float)  # one user's part in a cellular band
_HOP = record(backlog_bits=float, urgent_bits=float)


@kernel
def observe_roles(p: Tables, range_m: float, rows: np.ndarray, links: Ints) -> None:
    """Write each user's observation into `rows`, and its choices' links into `links`. Both hold zeros."""
    cast = np.full((len(rows), _N_ROLES), NONE)  # the slot that has each role
    bands, hops = np.zeros((len(p.nodes), 2), _BAND), np.zeros(len(p.slots), _HOP)
    loads, feeders = np.zeros((len(p.sites), 2)), np.full((len(p.nodes), 2), NONE)
    _gather(p, bands, hops, loads, feeders)
    were_on = np.array([i for i in range(len(p.links)) if p.links[i].was_on], np.int64)
    for user in range(1, len(p.nodes)):
        if p.nodes[user].present:
            _cast(p, user, bands, hops, feeders, cast[user - 1])
            _observe_own(p, user, bands, hops, loads, feeders, were_on, rows[user - 1])
            for role in range(_N_ROLES):
                if cast[user - 1, role] != NONE:
                    row = rows[user - 1, _N_OWN + role * _N_OF_A_ROLE :]
                    _observe_role(p, user, cast[user - 1, role], range_m, bands, hops, feeders, row)
        own, slots = links[user - 1], cast[user - 1]
        own[_UPLINK], own[_DOWNLINK] = p.nodes[user].uplink, p.nodes[user].downlink
        own[_OVERLAY] = NONE if slots[PARTNER] == NONE else p.slots[slots[PARTNER]].overlay
        for role in range(_N_ROLES):
            own[_NO_WIFI + 1 + role] = NONE if slots[role] == NONE else p.slots[slots[role]].outband


@kernel
def request_by_roles(p: Tables, links: Ints, actions: Ints, requested: Allocation) -> None:
    """Mark the links that (N, 3) actions ask for, given the `links` that `observe_roles` wrote."""
    heard = np.full(len(p.nodes), NONE)  # the WiFi link that each receiver takes
    for user in range(len(actions)):
        lte, wifi, downlink = actions[user, 0], actions[user, 1], actions[user, 2]
        inband = links[user, _OVERLAY] if lte == _OVERLAY else NONE
        for wanted, link in (
            (lte, links[user, _UPLINK] if inband == NONE else inband),
            (downlink, links[user, _DOWNLINK]),
        ):
            if wanted and link != NONE:
                requested[link] = True
        link = links[user, _NO_WIFI + wifi]
        if wifi and link != NONE:
            taken = heard[p.links[link].rx]
            if taken == NONE or _claim(p, link) > _claim(p, taken):
                heard[p.links[link].rx] = link
    for link in heard:
        if link != NONE:
            requested[link] = True


@inline
def _claim(p: Tables, link: int) -> int:
    return 2 * p.slots[p.links[link].slot].flow + p.links[link].was_on


@inline
def _amount(bits: float) -> float:
    return min(math.log1p(bits / (2 * MBIT)) / 3, 1.0)


@inline
def _gain(rate: float, other: float) -> float:
    return math.log((rate + 0.02) / (other + 0.02)) / 4


@inline
def _rate(p: Tables, link: int) -> float:
    """Return a link's capacity as a share of the best that its radio can have."""
    if link == NONE:
        return 0.0
    if p.links[link].mode == OUTBAND:
        return p.links[link].rate_share
    return lone_bits(p, p.links[link]) / (p.physics[0].band_elements * EFFICIENCIES[-1])


@inline
def _was_on(p: Tables, link: int) -> bool:
    return link != NONE and p.links[link].was_on


@inline
def _weight(node: Record) -> float:
    return min(max(math.log(node.weight * 1e7) / 10, -1.0), 1.0)


@leaf
def _gather(p: Tables, bands: Records, hops: Records, loads: Floats, feeders: Ints) -> None:
    """Sum up the backlogs, and write each user's `feeders` as slots.

    The first feeder sent to the user by WiFi last, and the second would relay its downlink best.
    """
    for user in range(1, len(p.nodes)):
        node = p.nodes[user]
        bands[user, _DOWN].rate, bands[user, _UP].rate = _rate(p, node.downlink), _rate(p, node.uplink)
    for f in range(len(p.flows)):
        flow, by_age = p.flows[f], p.backlog_bits[f]
        bits, urgent_bits = total_bits(by_age), total_bits(by_age[:1])
        if ENB in (flow.source, flow.destination):
            user, way = flow.source + flow.destination, _DOWN if flow.source == ENB else _UP
            band = bands[user, way]
            band.backlog_bits, band.urgent_bits = bits, urgent_bits
            need = bits / (max(band.rate, 0.02) * p.physics[0].band_elements * EFFICIENCIES[-1])
            loads[p.nodes[user].site, way] += min(need, 0.25)
        elif find_slot(p, flow.source, flow.destination) != NONE:
            hop = hops[find_slot(p, flow.source, flow.destination)]
            hop.backlog_bits, hop.urgent_bits = bits, urgent_bits
    for user in range(1, len(p.nodes)):
        best = 0.0
        for s in range(p.nodes[user].first_slot, p.nodes[user].end_slot):
            inward = p.slots[p.slots[s].reverse]
            if _was_on(p, inward.outband):
                feeders[user, 0] = s
            rate = min(bands[p.slots[s].neighbour, _DOWN].rate, _rate(p, inward.outband)) * inward.same_site
            if rate > best:
                best, feeders[user, 1] = rate, s


@leaf
def _cast(p: Tables, user: int, bands: Records, hops: Records, feeders: Ints, cast: Ints) -> None:
    node = p.nodes[user]
    for role in range(_N_ROLES):
        best = 0.0
        for s in range(node.first_slot, node.end_slot):
            slot = p.slots[s]
            if slot.outband == NONE:
                continue
            other, rate, was_on = slot.neighbour, _rate(p, slot.outband), _was_on(p, slot.outband)
            is_free = was_on or feeders[other, 0] == NONE
            if role == KEPT:
                fitness = 1.0 * was_on
            elif role == PARTNER:
                is_up = was_on or _was_on(p, slot.overlay)
                fitness = slot.flow * (hops[s].backlog_bits + 6 * MBIT) * (rate + 0.05) * (1 + is_up)
            elif role == RELAY:
                relayed_rate = min(bands[other, _UP].rate, rate)
                fitness = node.uplink_flow * slot.same_site * relayed_rate * (1 + is_free)
            else:
                gain = min(bands[user, _DOWN].rate, rate) / (bands[other, _DOWN].rate + 0.02)
                fitness = p.nodes[other].downlink_flow * slot.same_site * gain * (1 + is_free)
            if fitness > best:
                best, cast[role] = fitness, s


@leaf
def _observe_own(
    p: Tables,
    user: int,
    bands: Records,
    hops: Records,
    loads: Floats,
    feeders: Ints,
    were_on: Ints,
    row: np.ndarray,
) -> None:
    node, down, up = p.nodes[user], bands[user, _DOWN], bands[user, _UP]
    wifi_senders = overlay_senders = 0
    for i in were_on:
        link = p.links[i]
        if link.tx != user and contend(p, user, link.tx):
            wifi_senders += link.mode == OUTBAND
            overlay_senders += link.mode == OVERLAY
    incoming_bits = 0.0
    for s in range(node.first_slot, node.end_slot):
        incoming_bits += hops[p.slots[s].reverse].backlog_bits
    fed_rate = fed_gain = uplink_gain = feeder_bits = 0.0
    if feeders[user, 0] != NONE:
        slot = p.slots[feeders[user, 0]]
        fed_rate, feeder = _rate(p, p.slots[slot.reverse].outband), bands[slot.neighbour]
        fed_gain = slot.same_site * _gain(feeder[_DOWN].rate, down.rate)
        uplink_gain, feeder_bits = slot.same_site * _gain(up.rate, feeder[_UP].rate), feeder[_UP].backlog_bits
    values = (
        1.0, _weight(node), 1.0 * node.downlink_flow, 1.0 * node.uplink_flow,
        math.sqrt(down.rate), math.sqrt(up.rate), _amount(down.backlog_bits), _amount(down.urgent_bits),
        _amount(up.backlog_bits), _amount(up.urgent_bits),
        math.tanh(loads[node.site, _DOWN] / 3), math.tanh(loads[node.site, _UP] / 3),
        1 - 1 / (1 + wifi_senders / 4), 1 - 1 / (1 + overlay_senders), _amount(incoming_bits),
        fed_rate, fed_gain, uplink_gain, _amount(feeder_bits),
    )  # fmt: skip
    for k in range(_N_OWN):
        row[k] = values[k]


@leaf
def _observe_role(
    p: Tables,
    user: int,
    s: int,
    range_m: float,
    bands: Records,
    hops: Records,
    feeders: Ints,
    row: np.ndarray,
) -> None:
    node, slot, interval_s = p.nodes[user], p.slots[s], p.physics[0].interval_s
    other, own, its = p.nodes[slot.neighbour], bands[user], bands[slot.neighbour]
    x_m = other.x_m - node.x_m + (other.vx_mps - node.vx_mps) * interval_s
    y_m = other.y_m - node.y_m + (other.vy_mps - node.vy_mps) * interval_s
    values = (
        1.0, _rate(p, slot.outband), _rate(p, slot.overlay),
        1.0 * _was_on(p, slot.outband), 1.0 * _was_on(p, slot.overlay),
        1.0 * (feeders[slot.neighbour, 0] not in (NONE, slot.reverse)),
        math.tanh(4 * (1 - math.hypot(x_m, y_m) / range_m)), 1.0 * slot.flow,
        _amount(hops[s].backlog_bits), _amount(hops[s].urgent_bits),
        slot.same_site * _gain(its[_UP].rate, own[_UP].rate),
        slot.same_site * _gain(own[_DOWN].rate, its[_DOWN].rate),
        _amount(its[_DOWN].backlog_bits), 1.0 * (feeders[slot.neighbour, 1] == slot.reverse), _weight(other),
    )  # fmt: skip
    for k in range(_N_OF_A_ROLE):
        row[k] = values[k]
