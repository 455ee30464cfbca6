"""For traffic, the graph policy's network has a critic that chooses among the decoded samples."""

import numpy as np
import torch

from mpd2d_agents.networks.gnn.graph import Graph
from mpd2d_agents.networks.gnn.network import LinkScorer, Shape
from mpd2d_agents.networks.gnn.traffic.critic import AfterStates, Critic, afterstates_of
from mpd2d_agents.networks.gnn.traffic.graph import HOP_FEATURES, USER_FEATURES, State, state_of
from mpd2d_baselines.decoder.decoding import decode_each
from mpd2d_env import Problem
from mpd2d_env.arrays import Allocation, Floats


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
