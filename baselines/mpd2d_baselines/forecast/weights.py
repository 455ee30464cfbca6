"""Max-weight scheduling weighs a link by backlog times rate. The planners and search start from that."""

import numpy as np

from mpd2d_baselines.forecast.kernels import LEAST_RELAY_GAIN
from mpd2d_env import Problem
from mpd2d_env.arrays import Allocation, Floats, Ints
from mpd2d_env.kernels import CELLULAR, NONE, OUTBAND, OVERLAY, Tables


def link_weights(p: Tables, waiting_bits: Floats, split: float) -> Floats:
    """Return a weight for each link, with shape (links,), given the backlogs of shape (flows,).

    A D2D link gets the backlog of the flow between its two users, times its rate. Cellular links get 1, so
    that they are on wherever they fit.
    """
    links, direct = p.links, p.paths[(p.paths["uplink"] == NONE) & (p.paths["downlink"] == NONE)]
    by_hop = np.zeros(p.head[0]["n_hops"])
    by_hop[direct["first_hop"]] = waiting_bits[direct["flow"]]
    shares = np.where(links["mode"] == OUTBAND, 1, np.where(links["mode"] == OVERLAY, split, 1 - split))
    return np.where(links["mode"] == CELLULAR, 1.0, by_hop[links["hop"]] * shares * links["bits"])


def relay_weights(problem: Problem, waiting_bits: Floats) -> Floats:
    """Return what relaying adds to each link's weight: a backlog, times the cellular rate that it gains."""
    flow, own, wifi, relays = better_paths(problem).T
    share_bits = problem.tables(with_gains=False).links["bits"]  # These are one flow's part of the band.
    gains = waiting_bits[flow] * (share_bits[relays] - share_bits[own])
    return np.bincount(wifi, gains, problem.n_links).astype(np.float64)


def relying_on_relays(problem: Problem, links: Allocation) -> Allocation:
    """Drop each cellular link whose flow has a much better relay ready, unless another flow needs it."""
    _, own, wifi, relays = better_paths(problem).T
    is_up = problem.links_were_on | (problem.config.link_setup_s < problem.config.interval_s / 2)
    ready, request = links[wifi] & is_up[wifi] & links[relays], links.copy()
    request[own[ready]] = False
    request[relays[ready]] = True
    return problem.repair(request)


def contending(problem: Problem, senders: Ints) -> Ints:
    """Count for each node the WiFi `senders` that it would contend with."""
    sites, places_m, range_m = problem.serving.clip(0), problem.positions_m, problem.config.wifi_range_m
    if range_m is None:
        return np.bincount(sites[senders], minlength=len(problem.sites_m))[sites]
    from scipy.spatial import KDTree  # It is slow to import.

    return KDTree(places_m[senders]).query_ball_point(places_m, range_m, return_length=True)


def better_paths(problem: Problem) -> Ints:
    """Return the `relay_paths` whose relay has a much better cellular rate than the user."""
    bits, paths = problem.link_capacities(), problem.relay_paths()
    _, own, wifi, relays = paths.T
    return paths[(bits[relays] > LEAST_RELAY_GAIN * bits[own]) & (bits[wifi] > 0)]
