"""The policy `guide`: a graph network that steers a short search of `lookahead`'s kind.

It gives each link its log-odds of being on when that search ends. They are the search's start, and say which
links it tries. Its graph is that of traffic, with more features for relays and for WiFi's rates.
"""

from dataclasses import dataclass, field

import numpy as np
import torch

from mpd2d_agents.networks import traffic
from mpd2d_agents.networks.graph import Graph, features, log_ratio, padded
from mpd2d_agents.networks.scorer import LinkScorer, Shape
from mpd2d_agents.networks.traffic import amount
from mpd2d_agents.shipped import note_if_unfamiliar
from mpd2d_baselines import Decision
from mpd2d_baselines.decoder.plans import BandPlan
from mpd2d_baselines.planners.forecast import Outlook
from mpd2d_baselines.planners.lookahead import goal_of, guesser
from mpd2d_baselines.planners.maxweight import contending
from mpd2d_baselines.planners.refining import Effort, check_moves, refined
from mpd2d_env import Problem
from mpd2d_env.arrays import Allocation, Floats
from mpd2d_env.kernels import CELLULAR, NONE, OUTBAND, Tables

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
    inband_was_on = p.links["was_on"][p.links["mode"] != OUTBAND].any()
    of_the_cell = [config.wifi_range_m is None, config.sinr_threshold_db / 10, inband_was_on]
    users = features(
        graph.users, log_ratio(rates), log_ratio(10 * needs + 0.01), amount(np.stack(loads, 1) / 2),
        np.tile(of_the_cell, (problem.n_users, 1)),
    )  # fmt: skip

    wifi = np.flatnonzero(p.links["mode"] == OUTBAND)
    were_on, same_site = p.links["was_on"][wifi], sites[tx] == sites[rx]
    senders, serves = tx[were_on], p.slots["flow"][p.links["slot"][wifi]]
    rivals = contending(problem, senders + 1)[tx + 1] - np.isin(tx, senders)
    helped, helper = np.stack([rx, tx], 1), np.stack([tx, rx], 1)  # for the downlink and the uplink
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


EFFORT = Effort(moves_per_link=1.75, hot=0.03, cold=0.001, trial_share=0.08)
LEAST_ODDS = (0.0, 1.0)  # A first guess has the D2D links whose log-odds are above minus one of these.


class GuideNetwork(LinkScorer):
    """The network of the policy `guide`, whose scores are each link's log-odds of being on."""

    def __init__(self) -> None:
        super().__init__(Shape(USER_FEATURES, HOP_FEATURES, width=64, repeats=2))


@dataclass(frozen=True, eq=False)
class Guide:
    """Runs a short search of `lookahead`'s kind, which a graph network guides.

    Attributes:
        network: The network.
        moves: The number of moves of the search. With 0 the network's log-odds are only decoded.
        name: The name under which it was loaded, by which a shipped agent notes a cell that it has not met.
    """

    network: GuideNetwork = field(repr=False)
    moves: int | None = None
    name: str = field(default="", repr=False)
    fits_any_cell = True
    options = ("moves",)  # the fields that can follow its name, as in `gnn-city:moves=0`

    def __post_init__(self) -> None:
        check_moves(self.moves)

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Decision:
        note_if_unfamiliar(self.name, problem.config)
        return Decision(self.search(problem, rng, EFFORT._replace(moves=self.moves))[0])

    def search(self, problem: Problem, rng: np.random.Generator, effort: Effort) -> tuple[Allocation, Graph]:
        """Return the best allocation that the search finds, with the network's graph."""
        goal = goal_of(problem)
        graph, by_hand = graph_of(problem, goal.outlook), guesser(problem, goal)
        with torch.inference_mode():
            log_odds = self.network(graph).double().numpy()

        def guesses(p: Tables, plan: BandPlan) -> list[Floats]:
            own = [log_odds + least * (p.links["mode"] != CELLULAR) for least in LEAST_ODDS]
            return own if effort.moves == 0 else own + by_hand(p, plan)

        return refined(problem, "mpd2d", goal, guesses, effort, rng, log_odds), graph
