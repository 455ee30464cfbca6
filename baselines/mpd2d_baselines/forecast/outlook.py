"""This module estimates who will still be in range in the next intervals, and how much demand will come.

It reads nothing that a snapshot lacks, so it does not know of users or flows that leave at random.
"""

from collections.abc import Sequence

import numpy as np

from mpd2d_baselines.forecast.kernels import FLOW_OUTLOOK, Outlook, move_gains
from mpd2d_env import Config, Problem
from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.kernels import ENB, OUTBAND

DOWNLINK_FLOW, UPLINK_FLOW, D2D_FLOW = range(3)  # the kinds of flow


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
    return (
        np.array([config.downlink_load_bps, config.uplink_load_bps, config.d2d_load_bps]) * config.interval_s
    )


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
    as_flows, as_neighbours = (
        chances_to_stay(problem.config, apart_m, of_flows) for of_flows in (True, False)
    )
    return np.maximum(as_neighbours, has_flow * as_flows)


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
