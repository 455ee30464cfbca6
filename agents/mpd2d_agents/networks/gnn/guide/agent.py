"""The guide's network gives each link its *log-odds* of being on when `lookahead`'s search ends.

They give a short search its start, and the links to try.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

from mpd2d_agents.networks.gnn.graph import Graph
from mpd2d_agents.networks.gnn.guide.graph import HOP_FEATURES, USER_FEATURES, graph_of
from mpd2d_agents.networks.gnn.network import LinkScorer, Shape
from mpd2d_agents.shipped import note_if_unfamiliar
from mpd2d_baselines import Decision
from mpd2d_baselines.decoder.plans import BandPlan
from mpd2d_baselines.planners.lookahead import goal_of, guesser
from mpd2d_baselines.planners.refining import Effort, check_moves, refined
from mpd2d_env import Problem
from mpd2d_env.arrays import Allocation, Floats
from mpd2d_env.kernels import CELLULAR, Tables

EFFORT = Effort(moves_per_link=1.75, hot=0.03, cold=0.001, trial_share=0.08)
LEAST_ODDS = (0.0, 1.0)  # A first guess has the D2D links whose log-odds are above minus one of these.


class GuideNetwork(LinkScorer):
    """The scores of this network are log-odds."""

    def __init__(self, card: Any = None) -> None:
        super().__init__(Shape(USER_FEATURES, HOP_FEATURES, width=64, repeats=2))


@dataclass(frozen=True, eq=False)
class Guide:
    """This agent runs a short search of `lookahead`'s kind, which a graph network guides.

    Attributes:
        network: The network.
        moves: The number of moves of the search. With 0 the network's log-odds are only decoded.
        name: The name under which it was loaded, by which a shipped agent notes a cell that it has not met.
    """

    network: GuideNetwork = field(repr=False)
    moves: int | None = None
    name: str = field(default="", repr=False)
    fits_any_cell = True
    options = ("moves",)  # This field can follow its name, as in `gnn-city:moves=0`.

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


def agent_for(card: Any, network: GuideNetwork) -> Guide:
    return Guide(network)
