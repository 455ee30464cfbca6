"""The guide's network gives the odds that each link will be on after a search, and so shortens it."""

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
from mpd2d_baselines.planners.lookahead import fit_for, goal_of, guesser
from mpd2d_baselines.search.kernels.refine import Goal
from mpd2d_baselines.search.refining import check_moves, refined
from mpd2d_env import Problem
from mpd2d_env.arrays import Allocation, Floats
from mpd2d_env.kernels import CELLULAR, Tables

MOVES_PER_LINK = 1.5
LEAST_ODDS = (0.0, 1.0)  # A first guess has the D2D links whose log-odds are above minus one of these.


def network_for(card: Any) -> LinkScorer:
    return LinkScorer(Shape(USER_FEATURES, HOP_FEATURES, width=64, repeats=2))


@dataclass(frozen=True, eq=False)
class Guide:
    """This agent starts `lookahead`'s search from the network's links, and tries doubtful links most often.

    Attributes:
        network: It gives the log-odds of each link.
        moves: The number of moves of the search. With 0 the network's scores are only decoded.
        name: The name under which it was loaded, by which a shipped agent notes a cell that it has not met.
    """

    network: LinkScorer = field(repr=False)
    moves: int | None = None
    name: str = field(default="", repr=False)
    fits_any_cell = True
    options = ("moves",)  # These fields can follow its name, as in `gnn-city:moves=0`.

    def __post_init__(self) -> None:
        check_moves(self.moves)

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Decision:
        note_if_unfamiliar(self.name, problem.config)
        goal = goal_of(problem)
        odds = self.log_odds(graph_of(problem, goal.outlook))
        return Decision(guided_search(problem, goal, odds, rng, MOVES_PER_LINK, self.moves))

    def log_odds(self, graph: Graph) -> Floats:
        with torch.inference_mode():
            return self.network(graph).double().numpy()


def agent_for(card: Any, network: LinkScorer) -> Guide:
    return Guide(network)


def guided_search(
    problem: Problem,
    goal: Goal,
    log_odds: Floats,
    rng: np.random.Generator,
    per_link: float,
    moves: int | None = None,
) -> Allocation:
    """Return the best allocation of a search that these (links,) log-odds guide."""
    by_hand = guesser(problem, goal)

    def guesses(p: Tables, plan: BandPlan) -> list[Floats]:
        own = [log_odds + least * (p.links["mode"] != CELLULAR) for least in LEAST_ODDS]
        return own if moves == 0 else own + by_hand(p, plan)

    effort = fit_for(problem.config).effort._replace(moves_per_link=per_link, moves=moves)
    return refined(problem, "mpd2d", goal, guesses, effort, rng, log_odds)
