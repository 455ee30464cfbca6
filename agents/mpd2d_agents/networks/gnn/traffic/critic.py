"""What an allocation costs in the long run.

Demand does not depend on the agent, so the discounted bits carried are a constant less the discounted *cost*:
in each interval, the bits lost plus 1 - discount times those left waiting. Cost varies far less than the
reward does. It is kept apart for each user and kind of flow, which gives the critic many targets in one step.
Costs are in a state's `unit_bits`, in arrays that end in (users, 3): downlink, uplink and D2D.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mpd2d_agents.networks.gnn.graph import Graph, side_by_side
from mpd2d_agents.networks.gnn.network import MessagePassing, Shape
from mpd2d_agents.networks.gnn.traffic.graph import HOP_FEATURES, USER_FEATURES, State, amount
from mpd2d_baselines.forecast import FORECAST, forecast_each
from mpd2d_baselines.forecast.outlook import kinds_of
from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.kernels import ENB, OUTBAND, OVERLAY, UNDERLAY

_HOP_MODES = (UNDERLAY, OVERLAY, OUTBAND)  # the columns of `Graph.hop_links`
_FORECAST_FIELDS = len(FORECAST.names or ())
_WAITING = _FORECAST_FIELDS - 1  # a flow's bits that are kept, lost next and kept next
_CELL_FEATURES = 5  # WiFi's contention, whether overlay is used, and the bits kept next by kind of flow
_USUAL_WIFI_LINKS, _USUAL_KEPT_UNITS = 4, 10  # at a site; they bring those features near 1
# What `aftermath_of` adds to a state's features. A user has two flows and two links, and a hop one flow.
_ADDED_TO_USERS, _ADDED_TO_HOPS = 2 * _WAITING + 2 + _CELL_FEATURES, _WAITING + len(_HOP_MODES)


class AfterStates(NamedTuple):
    """Some allocations of one state, as the critic sees them. Features and costs have them as first axis."""

    graph: Graph
    has_flow: np.ndarray  # (hops,)
    expired: Floats
    cost_now: Floats  # that is certain once the allocation is chosen
    first_guess: Floats  # at the cost that follows: `lookahead`'s

    def only(self, index: int) -> "AfterStates":
        at, graph = slice(index, index + 1), self.graph
        graph = graph._replace(users=graph.users[at].copy(), hops=graph.hops[at].copy())
        return AfterStates(graph, self.has_flow, *(costs[at].copy() for costs in self[2:]))


class Critic(MessagePassing):
    """The discounted cost that follows an interval, as a correction to what `lookahead` expects."""

    def __init__(self) -> None:
        users, hops = USER_FEATURES + _ADDED_TO_USERS, HOP_FEATURES + _ADDED_TO_HOPS
        super().__init__(Shape(users, hops, user_outputs=3, hop_outputs=1, channels=8, repeats=1))
        for head in (self.score_users, self.score_hops):
            for parameter in list(head.parameters())[-2:]:  # the last layer, so that it starts at the guess
                torch.nn.init.zeros_(parameter)

    def forward(self, aftermaths: Sequence[AfterStates]) -> Tensor:
        """(allocations, users of all these states, 3)"""
        graph = side_by_side([each.graph for each in aftermaths])
        by_user, by_hop = self.outputs(graph)
        by_hop = by_hop[..., 0] * torch.from_numpy(np.concatenate([each.has_flow for each in aftermaths]))
        d2d = torch.zeros(by_user.shape[:2]).index_add(1, torch.from_numpy(graph.hop_ends[:, 0]), by_hop)
        guess = np.concatenate([each.first_guess for each in aftermaths], 1, dtype=np.float32)
        return torch.from_numpy(guess) + by_user + torch.nn.functional.pad(d2d[..., None], (2, 0))


def aftermath_of(state: State, allocations: np.ndarray, discount: float) -> AfterStates:
    """For (allocations, links) feasible allocations."""
    graph, flows = state.graph, np.stack([state.p.flows["source"], state.p.flows["destination"]], 1)
    forecasts = forecast_each(state.p, state.outlook, allocations)
    by_flow = (
        forecasts.view(np.float64).reshape(len(allocations), len(flows), _FORECAST_FIELDS) / state.unit_bits
    )
    lost, kept, _, kept_next = np.moveaxis(by_flow, 2, 0)
    costs = np.stack([lost, lost + (1 - discount) * kept, (by_flow[..., 1:] * state.risks).sum(2)])

    waiting = np.pad(amount(by_flow[..., 1:]), ((0, 0), (0, 1), (0, 0)))  # with zeros at NONE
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
    return AfterStates(
        graph._replace(users=users, hops=hops), state.hop_flows >= 0, *by_user(flows, costs, n_users)
    )


def by_user(flows: Ints, amounts: Floats, n_users: int) -> Floats:
    """From (..., flows) to (..., users, 3). A D2D flow belongs to its source."""
    places = 3 * (np.where(flows[:, 0] == ENB, flows[:, 1], flows[:, 0]) - 1) + kinds_of(flows)
    rows = amounts.reshape(np.prod(amounts.shape[:-1], dtype=int), len(flows))
    places = places + 3 * n_users * np.arange(len(rows))[:, None]
    sums = np.bincount(places.ravel(), rows.ravel(), 3 * n_users * len(rows))
    return sums.astype(np.float64).reshape(*amounts.shape[:-1], n_users, 3)


def _beside(shared: np.ndarray, *own: np.ndarray) -> np.ndarray:
    return np.concatenate([np.broadcast_to(shared, (len(own[0]), *shared.shape)), *own], -1, dtype=np.float32)
