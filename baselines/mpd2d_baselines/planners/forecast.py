"""Foresees the next interval: who is still in range, what demand comes, and what an allocation carries.

It reads nothing that a snapshot lacks, so it does not know of users or flows that leave at random.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpd2d_env import Config, Problem
from mpd2d_env.arrays import Allocation, Floats, Ints, Records
from mpd2d_env.kernels import (
    ACTIVE_LINK,
    ENB,
    NONE,
    OUTBAND,
    OVERLAY,
    UNDERLAY,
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
DOWNLINK_FLOW, UPLINK_FLOW, D2D_FLOW = range(3)  # the kinds of flow


class Outlook(NamedTuple):
    """What can be foreseen of the next interval, whatever the allocation."""

    later: Tables  # the problem with the users moved on
    flows: Records  # (flows,) FLOW_OUTLOOK
    hop_stays: Floats  # (hops,) the chance that its users are still neighbours
    # If users are expected to choose their cellular links again, these are the capacities of all of those.
    cellular_bits: Floats = np.zeros(0)


def as_in_a_snapshot(problem: Problem) -> Problem:
    """Return the problem without what a snapshot of it would lack: velocities and the links that were on.

    With traffic or link set-up it is returned unchanged. Only with those does a decision reach into the next
    interval, and only then does a snapshot hold them.
    """
    if problem.config.has_traffic or problem.config.has_set_up:
        return problem
    tables = problem.tables()
    tables.nodes["vx_mps"], tables.nodes["vy_mps"], tables.links["was_on"] = 0, 0, False
    return Problem(problem.config, tables, problem.env_config)


def outlook_of(problem: Problem, moves_gain_table: bool = True) -> Outlook:
    """Foresee the next interval, assuming that users keep their velocities and the mean demand arrives.

    A gain between two users changes with their distance as the path-loss formula says. That is exact under
    shadowing too, whose draw stays with the pair, and is a guess for any other table of gains.

    Args:
        problem: The present interval.
        moves_gain_table: Whether the gains of a table change too. The network of `gnn-traffic` was trained on
            tables that stand still.
    """
    config, later, ends = problem.config, problem.tables(), problem.flows
    physics, d2d = later.physics[0], later.links[later.head[0]["n_cellular"] :]
    for axis in "xy":
        later.nodes[f"{axis}_m"] += later.nodes[f"v{axis}_mps"] * config.interval_s
    pairs = np.stack([d2d["tx"], d2d["rx"]], 1)
    apart_m = distances_m(problem, np.concatenate([pairs, ends]), (0, 1))
    links_m, flows_m = apart_m[:, : len(pairs)], apart_m[:, len(pairs) :]
    if moves_gain_table or not later.head[0]["has_gains"]:
        growth = np.divide(*np.maximum(links_m, 1)) ** config.d2d_loss_exponent
        d2d["signal_w"] *= growth
        move_gains(problem.positions_m, growth, later)
        d2d["tolerance_w"] = np.maximum(d2d["signal_w"] / physics["sinr_threshold"] - physics["noise_w"], 0)

    # Each D2D hop has one WiFi link.
    hop_stays, wifi = np.ones(later.head[0]["n_hops"]), d2d["mode"] == OUTBAND
    hop_stays[d2d["hop"][wifi]] = chances_of_hops(problem, pairs[wifi], links_m[:, wifi])[0]

    flows, by_age, kinds = np.zeros(len(ends), FLOW_OUTLOOK), backlog_bits(problem), kinds_of(ends)
    flows["backlog_bits"], flows["last_chance_bits"] = by_age.sum(1), by_age[:, 0]
    flows["urgent_bits"], flows["arrivals_bits"] = by_age[:, :2].sum(1), mean_arrivals_bits(config)[kinds]
    flows["stays"] = np.where(kinds == D2D_FLOW, chances_to_stay(config, flows_m, of_flows=True)[0], 1.0)
    return Outlook(later, flows, hop_stays)


def kinds_of(flows: Ints) -> Ints:
    """Return DOWNLINK_FLOW, UPLINK_FLOW or D2D_FLOW for each (source, destination) row."""
    return np.where(flows[:, 0] == ENB, DOWNLINK_FLOW, np.where(flows[:, 1] == ENB, UPLINK_FLOW, D2D_FLOW))


def backlog_bits(problem: Problem) -> Floats:
    """Return each flow's backlog by age, oldest first, with shape (flows, ages).

    A saturated flow is given more bits than it can carry, all of one age.
    """
    if problem.config.has_traffic:
        return problem.backlog_bits
    return mean_arrivals_bits(problem.config)[kinds_of(problem.flows), None]


def mean_arrivals_bits(config: Config) -> Floats:
    """Return the mean demand in one interval of a downlink, an uplink and a D2D flow, with shape (3,)."""
    if not config.has_traffic:
        return np.full(3, (10 * config.bandwidth_hz + config.wifi_rate_bps) * config.interval_s)
    loads_bps = config.downlink_load_bps, config.uplink_load_bps, config.d2d_load_bps
    return np.array(loads_bps) * config.interval_s


def distances_m(problem: Problem, pairs: Ints, intervals: Sequence[int]) -> Floats:
    """Return how far apart each pair of nodes will be after each number of `intervals`.

    The nodes keep their present velocities. The shape is (intervals, pairs).
    """
    a, b = pairs.T
    positions_m, velocities_mps = problem.positions_m, problem.velocities_mps
    times_s = np.array(intervals)[:, None, None] * problem.config.interval_s
    offsets_m = positions_m[a] - positions_m[b] + times_s * (velocities_mps[a] - velocities_mps[b])
    return np.hypot(offsets_m[..., 0], offsets_m[..., 1])


def chances_of_hops(problem: Problem, pairs: Ints, apart_m: Floats) -> Floats:
    """Return the chances that these pairs are still neighbours, in the form of `chances_to_stay`.

    A pair with a flow, in either direction, stays neighbours for at least as long as it has that flow.
    """
    to_code = np.array([problem.n_users + 1, 1])
    has_flow = np.isin(np.sort(pairs) @ to_code, np.sort(problem.flows) @ to_code)
    as_flows = has_flow * chances_to_stay(problem.config, apart_m, of_flows=True)
    return np.maximum(chances_to_stay(problem.config, apart_m, of_flows=False), as_flows)


def chances_to_stay(config: Config, apart_m: Floats, of_flows: bool) -> Floats:
    """Return the chances that pairs of users are still neighbours or, if `of_flows`, still have a flow.

    `apart_m` comes from `distances_m`, and its first row is the present. The result has a row for each later
    one. Under the rule `by_distance` a pair lasts while its own random number is below 1 - distance / range.
    All that is known of that number is that it is below this bound now.
    """
    by_distance = config.d2d_flows == "by_distance"
    if not of_flows:
        by_distance = config.neighbours == "by_distance" and config.d2d_flows != "all"
    spare_m = np.maximum(config.d2d_range_m - apart_m, 0)
    if by_distance:
        return np.minimum(spare_m[1:] / np.maximum(spare_m[0], 1e-9), 1)
    return (spare_m[1:] > 0).astype(np.float64)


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
    """Write the bits that each flow loses and keeps, now and in the next interval if the links stay on.

    By the next interval every link has finished its set-up.
    """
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
    """Write each hop's expected capacity in the next interval, given the active links' rates then."""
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
