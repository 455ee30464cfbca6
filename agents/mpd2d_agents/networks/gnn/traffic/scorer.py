"""The graph policy's network for traffic."""

import numpy as np
import torch

from mpd2d_agents.networks.gnn.graph import Graph
from mpd2d_agents.networks.gnn.network import LinkScorer, Shape
from mpd2d_agents.networks.gnn.traffic.critic import AfterStates, Critic, aftermath_of
from mpd2d_agents.networks.gnn.traffic.graph import HOP_FEATURES, USER_FEATURES, State, state_of
from mpd2d_baselines.decoder.greedy import decode_each
from mpd2d_env import Problem
from mpd2d_env.arrays import Allocation, Floats


class TrafficScorer(LinkScorer):
    """It scores links, and keeps the critic that it was trained with, to choose among samples."""

    def __init__(self, discount: float) -> None:
        super().__init__(Shape(USER_FEATURES, HOP_FEATURES, repeats=2))
        self.critic, self.discount = Critic(), discount

    def graph_of(self, problem: Problem) -> Graph:
        return state_of(problem).graph

    def decode(self, problem: Problem, scores: Floats, reward: str) -> Allocation:
        """The scores alone say whether overlay is used, as the present reward seldom pays for its set-up."""
        allocations = decode_each(problem.tables(), np.atleast_2d(scores))
        if len(allocations) == 1:
            return allocations[0]
        return allocations[self.judge(state_of(problem), allocations)[1].sum((1, 2)).argmin()]

    def judge(self, state: State, allocations: np.ndarray) -> tuple[AfterStates, Floats]:
        """The (allocations, users, 3) discounted costs, from this interval on."""
        aftermath = aftermath_of(state, allocations, self.discount)
        with torch.inference_mode():
            return aftermath, aftermath.cost_now + self.discount * self.critic([aftermath]).numpy()
