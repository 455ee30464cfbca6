"""In expert iteration the network guides a search, and then learns which links the search ended with."""

import numpy as np
import torch
from torch.nn.functional import binary_cross_entropy_with_logits

from mpd2d_agents.networks.gnn.graph import side_by_side
from mpd2d_agents.networks.gnn.guide.agent import EFFORT, Guide, GuideNetwork
from mpd2d_agents.training.graph_stage import GraphStage, batches_of, midpoints

TRAINING_EFFORT = EFFORT._replace(moves_per_link=1.2)


class ExpertIteration(GraphStage[GuideNetwork]):
    """The cells go on with the search's allocation, so the states are those that the agent will meet."""

    name, peak_rate = "expert-iteration", 3e-3

    def play_round(self, rng: np.random.Generator, start: float, end: float) -> dict[str, float]:
        guide, examples, rewards = Guide(self.module), [], []
        for cell in self._episodes(rng):
            for _ in range(self.intervals):
                found, graph = guide.search(problem := cell.env.problem(), rng, TRAINING_EFFORT)
                examples.append((graph, found))
                rewards.append(cell.play(problem, found))
        batches, losses = list(batches_of(rng.permutation(len(examples)))), []
        for batch, progress in zip(batches, midpoints(start, end, len(batches)), strict=True):
            graphs, ends = zip(*(examples[i] for i in batch), strict=True)
            graph, targets = side_by_side(graphs), torch.from_numpy(np.concatenate(ends)).float()
            errors = binary_cross_entropy_with_logits(self.module(graph), targets, reduction="none")
            losses.append(self._update(errors, graph, progress))
        return {"loss": float(np.mean(losses)), "reward": float(np.mean(rewards))}
