"""Max-weight scheduling, the classic policy for queues, which weighs a link by backlog times rate.

`lookahead` and `search` start from the same weights.
"""

from dataclasses import dataclass

import numpy as np

from mpd2d_baselines.agent import Decision
from mpd2d_baselines.decoder.decoding import decode_plan
from mpd2d_baselines.decoder.plans import BandPlan, check_completable, completing_plans
from mpd2d_baselines.planners.forecast import LEAST_RELAY_GAIN, backlog_bits, kinds_of, mean_arrivals_bits
from mpd2d_baselines.planners.rules import with_wifi
from mpd2d_env import InputError, Problem
from mpd2d_env.arrays import Allocation, Floats, Ints
from mpd2d_env.kernels import CELLULAR, NONE, OUTBAND, OVERLAY, UNDERLAY, Tables

EXPECTED_SHARE = 0.5  # this share of the mean arrivals is added to a backlog, since a new link serves those
# These two are shares of a site's band in one interval. They were tuned in the city, on seeds from 700,000.
MOST_SAVED = 0.3  # A flow gets no more of the band than about this, so no relay saves it more.
PRICE = 0.2  # A relay pays this for each direct pair with which it would contend.


@dataclass(frozen=True)
class MaxWeight:
    """Runs the decoder on each D2D link's weight, which is backlog times the rate that it adds.

    A link adds its own rate to the flow between its two users. After those links come the WiFi relays that
    save a site more band time than their contention costs. Interference is not in the rates. So the weights
    are decoded with and without each inband mode, and the allocation that carries the most is kept.

    Attributes:
        scheme: The scheme that limits the D2D modes. It may be any but `fbd2d`.
        bias: The factor on the weight of a link that is already up, which is the usual way to make max-weight
            switch less often. The default is 1 + `link_setup_s` / `interval_s`.
    """

    scheme: str = "mpd2d"
    bias: float | None = None

    def __post_init__(self) -> None:
        check_completable(self.scheme)
        if self.bias is not None and not 0 < self.bias <= 1e9:
            raise InputError(f"bias: should be above 0 and at most 1e9, got {self.bias}")

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Decision:
        """Return the decoding that carries the most, summed over now and over when its links are all up."""
        config, p, waiting_bits = problem.config, problem.tables(), backlog_bits(problem).sum(1)
        coming_bits = EXPECTED_SHARE * mean_arrivals_bits(config)[kinds_of(problem.flows)]
        bias = self.bias or 1 + config.link_setup_s / config.interval_s
        plans, underlay = completing_plans(p, self.scheme), p.links["mode"] == UNDERLAY
        plans += [BandPlan(allowed & ~underlay, split) for allowed, split in plans if allowed[underlay].any()]
        demand_bits, favour = waiting_bits + coming_bits, np.where(p.links["was_on"], bias, 1)
        direct = with_wifi(problem, np.zeros_like(underlay), favour * link_weights(p, demand_bits, 0))
        rivals = contending(problem, (senders := problem.candidates[:, 0])[direct])[senders]
        worths = favour * _band_time_saved(problem, demand_bits) - PRICE * rivals
        allocations = []
        for plan in plans:
            weights = favour * link_weights(p, demand_bits, plan.split) + np.maximum(worths, 0)
            allocations.append(relying_on_relays(problem, decode_plan(p, plan, weights)))

        p.links["was_on"] = True
        p.backlog_bits[:, -1:] += coming_bits[:, np.newaxis]
        views = problem, Problem(config, p)
        carried = [sum(view.reward(links, "carried") for view in views) for links in allocations]
        return Decision(allocations[np.argmax(carried)])


def _band_time_saved(problem: Problem, demand_bits: Floats) -> Floats:
    """Return for each link the share of a cellular band that it would free by relaying."""
    bits, (flow, own, wifi, relays) = problem.link_capacities(), better_paths(problem).T
    saved = demand_bits[flow] * (1 / np.maximum(bits[own], 1) - 1 / bits[relays])
    return np.bincount(wifi, np.minimum(saved, MOST_SAVED), problem.n_links).astype(np.float64)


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
    """Count for each node how many of the WiFi `senders` it would contend with."""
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
