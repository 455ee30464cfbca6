"""The critic of `gnn` in cells with traffic, which estimates what an allocation costs in the long run.

Demand does not depend on the agent, so the discounted bits carried are a constant less the discounted *cost*.
An interval's cost is the bits lost, plus 1 - discount times those left waiting. Cost varies far less than the
reward does. It is kept apart for each user and kind of flow, which gives the critic many targets in one step.
Costs are in a state's `unit_bits`, in arrays that end in (users, 3) for downlink, uplink and D2D.

The critic judges *afterstates*. An afterstate is a state once an allocation has been chosen in it, and before
chance brings the next motion and the next files.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mpd2d_agents.networks.graph import Graph, side_by_side
from mpd2d_agents.networks.scorer import LinkScorer, MessagePassing, Shape
from mpd2d_agents.networks.traffic import HOP_FEATURES, USER_FEATURES, State, amount, state_of
from mpd2d_baselines.decoder.decoding import decode_each
from mpd2d_baselines.planners.forecast import FORECAST, forecast_each, kinds_of
from mpd2d_env import Problem
from mpd2d_env.arrays import Allocation, Floats, Ints
from mpd2d_env.kernels import ENB, OUTBAND, OVERLAY, UNDERLAY

_HOP_MODES = (UNDERLAY, OVERLAY, OUTBAND)  # the columns of `Graph.hop_links`
_FORECAST_FIELDS = len(FORECAST.names or ())
_WAITING = _FORECAST_FIELDS - 1  # A flow has features for its bits that are kept, lost next and kept next.
_CELL_FEATURES = 5  # WiFi's contention, the use of overlay, and the bits kept next by kind of flow
_USUAL_WIFI_LINKS, _USUAL_KEPT_UNITS = 4, 10  # For one site, dividing by these brings those features near 1.
# `afterstates_of` adds so many features to a state's. A user has two flows and two links, and a hop one flow.
_ADDED_TO_USERS, _ADDED_TO_HOPS = 2 * _WAITING + 2 + _CELL_FEATURES, _WAITING + len(_HOP_MODES)


class AfterStates(NamedTuple):
    """The afterstates of several allocations in one state, which are the first axis of features and costs."""

    graph: Graph
    has_flow: np.ndarray  # (hops,)
    expired: Floats
    cost_now: Floats  # known for certain once the allocation is chosen
    first_guess: Floats  # `lookahead`'s forecast of the cost that follows

    def only(self, index: int) -> "AfterStates":
        at, graph = slice(index, index + 1), self.graph
        graph = graph._replace(users=graph.users[at].copy(), hops=graph.hops[at].copy())
        return AfterStates(graph, self.has_flow, *(costs[at].copy() for costs in self[2:]))


class Critic(MessagePassing):
    """A network that estimates an afterstate's discounted cost, by correcting `lookahead`'s forecast."""

    def __init__(self) -> None:
        users, hops = USER_FEATURES + _ADDED_TO_USERS, HOP_FEATURES + _ADDED_TO_HOPS
        super().__init__(Shape(users, hops, user_outputs=3, hop_outputs=1, channels=8, repeats=1))
        for head in (self.score_users, self.score_hops):
            # With a last layer of zeros, it starts at the guess.
            for parameter in list(head.parameters())[-2:]:
                torch.nn.init.zeros_(parameter)

    def forward(self, afterstates: Sequence[AfterStates]) -> Tensor:
        """Return the costs that follow, with the shape (allocations, users of all these states, 3)."""
        graph = side_by_side([each.graph for each in afterstates])
        by_user, by_hop = self.outputs(graph)
        by_hop = by_hop[..., 0] * torch.from_numpy(np.concatenate([each.has_flow for each in afterstates]))
        d2d = torch.zeros(by_user.shape[:2]).index_add(1, torch.from_numpy(graph.hop_ends[:, 0]), by_hop)
        guess = np.concatenate([each.first_guess for each in afterstates], 1, dtype=np.float32)
        return torch.from_numpy(guess) + by_user + torch.nn.functional.pad(d2d[..., None], (2, 0))


def afterstates_of(state: State, allocations: np.ndarray, discount: float) -> AfterStates:
    """Return the afterstates of feasible allocations, which have the shape (allocations, links)."""
    graph, flows = state.graph, np.stack([state.p.flows["source"], state.p.flows["destination"]], 1)
    forecasts = forecast_each(state.p, state.outlook, allocations)
    fields = forecasts.view(np.float64).reshape(len(allocations), len(flows), _FORECAST_FIELDS)
    by_flow = fields / state.unit_bits
    lost, kept, _, kept_next = np.moveaxis(by_flow, 2, 0)
    costs = np.stack([lost, lost + (1 - discount) * kept, (by_flow[..., 1:] * state.risks).sum(2)])

    waiting = np.pad(amount(by_flow[..., 1:]), ((0, 0), (0, 1), (0, 0)))  # The index NONE selects zeros.
    active = np.pad(allocations, ((0, 0), (0, 1)))
    hop_modes, kinds = active[:, graph.hop_links], kinds_of(flows)
    n_sites = len(state.p.sites)
    whole_cell = [
        1 / (1 + hop_modes[..., _HOP_MODES.index(OUTBAND)].sum(1) / (n_sites * _USUAL_WIFI_LINKS)),
        hop_modes[..., _HOP_MODES.index(OVERLAY)].any(1),
        *(amount(kept_next[:, kinds == kind].sum(1) / (n_sites * _USUAL_KEPT_UNITS)) for kind in range(3)),
    ]
    n_allocations, n_users = len(allocations), len(graph.users)
    users = _beside(
        graph.users,
        waiting[:, state.user_flows].reshape(n_allocations, n_users, -1),
        active[:, graph.user_links],
        np.repeat(np.stack(whole_cell, 1)[:, None], n_users, 1),
    )
    hops = _beside(graph.hops, waiting[:, state.hop_flows], hop_modes)
    graph = graph._replace(users=users, hops=hops)
    return AfterStates(graph, state.hop_flows >= 0, *by_user(flows, costs, n_users))


def by_user(flows: Ints, amounts: Floats, n_users: int) -> Floats:
    """Sum amounts of shape (..., flows) into the shape (..., users, 3). A D2D flow belongs to its source."""
    places = 3 * (np.where(flows[:, 0] == ENB, flows[:, 1], flows[:, 0]) - 1) + kinds_of(flows)
    rows = amounts.reshape(np.prod(amounts.shape[:-1], dtype=int), len(flows))
    places = places + 3 * n_users * np.arange(len(rows))[:, None]
    sums = np.bincount(places.ravel(), rows.ravel(), 3 * n_users * len(rows))
    return sums.astype(np.float64).reshape(*amounts.shape[:-1], n_users, 3)


def _beside(shared: np.ndarray, *own: np.ndarray) -> np.ndarray:
    return np.concatenate([np.broadcast_to(shared, (len(own[0]), *shared.shape)), *own], -1, dtype=np.float32)


class TrafficScorer(LinkScorer):
    """A network that scores links, together with the critic that it was trained with."""

    def __init__(self, discount: float) -> None:
        super().__init__(Shape(USER_FEATURES, HOP_FEATURES, repeats=2))
        self.critic, self.discount = Critic(), discount

    def graph_of(self, problem: Problem) -> Graph:
        return state_of(problem).graph

    def decode(self, problem: Problem, scores: Floats, reward: str) -> Allocation:
        """Return the decoded sample that the critic judges to cost least.

        The scores alone say whether overlay is used, since the present reward seldom pays for its set-up.
        """
        allocations = decode_each(problem.tables(), np.atleast_2d(scores))
        if len(allocations) == 1:
            return allocations[0]
        return allocations[self.judge(state_of(problem), allocations)[1].sum((1, 2)).argmin()]

    def judge(self, state: State, allocations: np.ndarray) -> tuple[AfterStates, Floats]:
        """Return the afterstates, and their (allocations, users, 3) discounted costs from now on."""
        afterstates = afterstates_of(state, allocations, self.discount)
        with torch.inference_mode():
            return afterstates, afterstates.cost_now + self.discount * self.critic([afterstates]).numpy()
