"""The guide's network says two things of each link, and `lookahead`'s search uses both.

The *log-odds* say how likely the link is to be on when the search ends. They give the search its start, and
the links to try. The *correction* says how much more the link will be worth in the next interval than the
forecast expects, and is added to the search's goal.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mpd2d_agents.networks.gnn.graph import Graph
from mpd2d_agents.networks.gnn.guide.graph import HOP_FEATURES, USER_FEATURES, graph_of
from mpd2d_agents.networks.gnn.network import MessagePassing, Shape, link_scores
from mpd2d_agents.shipped import note_if_unfamiliar
from mpd2d_baselines import Decision
from mpd2d_baselines.decoder.plans import BandPlan
from mpd2d_baselines.planners.lookahead import goal_of, guesser
from mpd2d_baselines.search import Goal
from mpd2d_baselines.search.refining import Effort, check_moves, refined
from mpd2d_env import Problem
from mpd2d_env.arrays import Allocation, Floats
from mpd2d_env.kernels import CELLULAR, Tables

EFFORT = Effort(moves_per_link=1.75, hot=0.03, cold=0.001, trial_share=0.08)
LEAST_ODDS = (0.0, 1.0)  # A first guess has the D2D links whose log-odds are above minus one of these.
UNITS_PER_BAND = (
    27  # A correction's unit is a band's resource elements over this, which is 1 Mbit in the city.
)


class GuideNetwork(MessagePassing):
    """This network gives each link its log-odds, and each D2D link its correction."""

    def __init__(self, card: Any = None) -> None:
        super().__init__(Shape(USER_FEATURES, HOP_FEATURES, hop_outputs=6, width=64, repeats=2))

    def forward(self, graph: Graph) -> tuple[Tensor, Tensor]:
        """Return the log-odds and the corrections, each of shape (links,)."""
        by_user, by_hop = self.outputs(graph)
        nothing = graph._replace(given_scores=np.zeros_like(graph.given_scores))
        corrections = link_scores(nothing, torch.zeros_like(by_user), by_hop[:, 3:] / 10)
        return link_scores(graph, by_user, by_hop[:, :3]), corrections


@dataclass(frozen=True, eq=False)
class Guide:
    """This agent runs a short search of `lookahead`'s kind, which a graph network guides.

    Attributes:
        network: The network.
        moves: The number of moves of the search. With 0 the network's log-odds are only decoded.
        corrects: Whether the search's goal takes the network's corrections.
        name: The name under which it was loaded, by which a shipped agent notes a cell that it has not met.
    """

    network: GuideNetwork = field(repr=False)
    moves: int | None = None
    corrects: bool = True
    name: str = field(default="", repr=False)
    fits_any_cell = True
    options = ("moves", "corrects")  # These fields can follow its name, as in `gnn-city:moves=0`.

    def __post_init__(self) -> None:
        check_moves(self.moves)

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Decision:
        note_if_unfamiliar(self.name, problem.config)
        return Decision(self.search(problem, rng, EFFORT._replace(moves=self.moves))[0])

    def search(
        self, problem: Problem, rng: np.random.Generator, effort: Effort
    ) -> tuple[Allocation, Graph, Goal]:
        """Return the best allocation that the search finds, with the network's graph and the goal."""
        goal = goal_of(problem)
        graph, by_hand = graph_of(problem, goal.outlook), guesser(problem, goal)
        with torch.inference_mode():
            log_odds, corrections = (each.double().numpy() for each in self.network(graph))
        if self.corrects:
            goal = goal._replace(link_bits=-unit_bits(goal) * corrections)

        def guesses(p: Tables, plan: BandPlan) -> list[Floats]:
            own = [log_odds + least * (p.links["mode"] != CELLULAR) for least in LEAST_ODDS]
            return own if effort.moves == 0 else own + by_hand(p, plan)

        return refined(problem, "mpd2d", goal, guesses, effort, rng, log_odds), graph, goal


def agent_for(card: Any, network: GuideNetwork) -> Guide:
    return Guide(network)


def unit_bits(goal: Goal) -> float:
    return float(goal.outlook.later.physics[0]["band_elements"]) / UNITS_PER_BAND
