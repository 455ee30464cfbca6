"""In expert iteration the network guides a search, and then learns which links that search ended with."""

import numpy as np
import torch
from torch.nn.functional import binary_cross_entropy_with_logits

from mpd2d_agents.networks.gnn.graph import Graph, side_by_side
from mpd2d_agents.networks.gnn.guide.agent import Guide, guided_search
from mpd2d_agents.networks.gnn.guide.graph import graph_of
from mpd2d_agents.training.graph_stage import GraphStage, batches_of, midpoints
from mpd2d_baselines.planners.lookahead import goal_of
from mpd2d_env.arrays import Allocation

MOVES_PER_LINK = 1.5  # The search that labels a state makes so many moves.
EPOCHS = 1  # A round goes so many times over its states.


class ExpertIteration(GraphStage):
    """The cells go on with the search's allocation, so the states are those that the agent will meet."""

    name, peak_rate = "expert-iteration", 3e-3

    def play_round(self, rng: np.random.Generator, start: float, end: float) -> dict[str, float]:
        guide, rewards = Guide(self.module), []
        examples: list[tuple[Graph, Allocation]] = []
        for cell in self._episodes(rng):
            for _ in range(self.intervals):
                goal = goal_of(problem := cell.env.problem())
                graph = graph_of(problem, goal.outlook)
                found = guided_search(problem, goal, guide.log_odds(graph), rng, MOVES_PER_LINK)
                examples.append((graph, found))
                rewards.append(cell.play(problem, found))
        batches = [batch for _ in range(EPOCHS) for batch in batches_of(rng.permutation(len(examples)))]
        losses = []
        for batch, progress in zip(batches, midpoints(start, end, len(batches)), strict=True):
            graphs, found_links = zip(*(examples[i] for i in batch), strict=True)
            graph, chosen = side_by_side(graphs), torch.from_numpy(np.concatenate(found_links)).float()
            errors = binary_cross_entropy_with_logits(self.module(graph), chosen, reduction="none")
            losses.append(self._update(errors, graph, progress))
        return {"loss": float(np.mean(losses)), "reward": float(np.mean(rewards))}
