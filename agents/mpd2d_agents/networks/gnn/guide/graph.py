"""The guide sees the graph of a problem with traffic, with more features for relays and for WiFi's rates."""

import numpy as np

from mpd2d_agents.networks.gnn.graph import Graph, features, log_ratio, padded
from mpd2d_agents.networks.gnn.traffic import graph as traffic
from mpd2d_agents.networks.gnn.traffic.graph import amount
from mpd2d_baselines.planners.forecast import Outlook
from mpd2d_baselines.planners.maxweight import contending
from mpd2d_env import Problem
from mpd2d_env.kernels import NONE, OUTBAND

USER_FEATURES, HOP_FEATURES = traffic.USER_FEATURES + 13, traffic.HOP_FEATURES + 12
_LEAST_SHARE = 0.01  # A link without a rate counts as having this share of a band of average efficiency.


def graph_of(problem: Problem, outlook: Outlook) -> Graph:
    state, config = traffic.state_of(problem, outlook), problem.config
    graph, p, unit_bits = state.graph, state.p, state.unit_bits
    tx, rx = graph.hop_ends.T
    sites, cellular = p.nodes["site"][1:], np.stack([p.nodes["downlink"], p.nodes["uplink"]], 1)[1:]
    capacities = padded(problem.link_capacities()) / unit_bits
    rates = np.maximum(capacities[cellular], 6 * _LEAST_SHARE)

    # A need is the share of its band that a user's backlog would take, and a load sums the needs of a site.
    needs = padded(outlook.flows["backlog_bits"])[state.user_flows] / unit_bits / rates
    loads = [
        np.bincount(sites, np.minimum(needs[:, way], most), len(p.sites))[sites]
        for way in range(2)
        for most in (0.03, 0.1, 0.3)
    ]
    of_the_cell = [
        config.wifi_range_m is None,
        config.sinr_threshold_db / 10,
        p.links["was_on"][p.links["mode"] != OUTBAND].any(),
    ]
    users = features(
        graph.users, log_ratio(rates), log_ratio(10 * needs + 0.01), amount(np.stack(loads, 1) / 2),
        np.tile(of_the_cell, (problem.n_users, 1)),
    )  # fmt: skip

    wifi = np.flatnonzero(p.links["mode"] == OUTBAND)
    were_on, same_site = p.links["was_on"][wifi], sites[tx] == sites[rx]
    senders, serves = tx[were_on], p.slots["flow"][p.links["slot"][wifi]]
    rivals = contending(problem, senders + 1)[tx + 1] - np.isin(tx, senders)
    helped, helper = np.stack([rx, tx], 1), np.stack([tx, rx], 1)  # They are for the downlink and the uplink.
    relays = same_site[:, None] & (state.user_flows[helped, [0, 1]] != NONE)
    gains = rates[helper, [0, 1]] / rates[helped, [0, 1]]
    hops = features(
        graph.hops,
        *(each.links["rate_share"][wifi] for each in (p, outlook.later)),
        amount(capacities[wifi] / (1 + rivals)),
        np.log1p(rivals),
        np.log1p(contending(problem, tx[were_on & serves] + 1)[tx + 1]),
        same_site,
        relays,
        relays * log_ratio(gains),
        relays * np.arcsinh(20 * needs[helped, [0, 1]] * (1 - 1 / gains)).clip(-3, 5) / 2,
    )
    return graph._replace(users=users, hops=hops)
