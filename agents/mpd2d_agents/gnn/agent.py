"""The graph policy as an agent."""

from dataclasses import dataclass, field

import numpy as np
import torch

from mpd2d_agents.gnn.graph import Graph
from mpd2d_agents.gnn.network import LinkScorer
from mpd2d_baselines import Decision
from mpd2d_env import Problem
from mpd2d_env.arrays import Floats


@dataclass(frozen=True, eq=False)
class Gnn:
    """The best by `reward` of the scores, decoded as they are and with `samples - 1` draws of noise."""

    network: LinkScorer = field(repr=False)
    reward: str = "dema"
    samples: int = 1
    noise: float = 1.0
    fits_any_cell = True

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Decision:
        graph = self.network.graph_of(problem)
        scores = self.scores(graph)
        noisy = with_noise(scores, graph, self.samples - 1, self.noise, rng)
        return Decision(self.network.decode(problem, np.vstack([scores, noisy]), self.reward))

    def scores(self, graph: Graph) -> Floats:
        with torch.inference_mode():
            return self.network(graph).double().numpy()


def with_noise(scores: Floats, graph: Graph, samples: int, noise: float, rng: np.random.Generator) -> Floats:
    """(samples, links) with normal noise on the scores that the network gave."""
    noisy, free = np.tile(scores, (samples, 1)), graph.given_scores == 0
    noisy[:, free] += rng.normal(0, noise, (samples, np.count_nonzero(free)))
    return noisy
