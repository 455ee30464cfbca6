"""This module makes an agent of the graph policy's network."""

from dataclasses import dataclass, field

import numpy as np
import torch

from mpd2d_agents.networks.gnn.graph import Graph
from mpd2d_agents.networks.gnn.network import LinkScorer
from mpd2d_agents.shipped import note_if_unfamiliar
from mpd2d_baselines import Decision
from mpd2d_baselines.decoder.decoding import decode_by_parts
from mpd2d_env import InputError, Problem
from mpd2d_env.arrays import Floats


@dataclass(frozen=True, eq=False)
class Gnn:
    """An agent that decodes the scores and `samples - 1` noisy copies, and keeps the best by `reward`.

    `by_parts` is only for the objective z. With it, the noise is logistic and the samples are shared among
    `passes` through the network, as `decode_by_parts` describes.
    """

    network: LinkScorer = field(repr=False)
    reward: str = "dema"
    samples: int = 1
    noise: float = 1.0
    by_parts: bool = False
    passes: int = 1
    name: str = field(default="", repr=False)  # By this a shipped agent notes a cell that it has not met.
    fits_any_cell = True

    def __post_init__(self) -> None:
        if self.by_parts and self.reward != "dema":
            raise InputError(
                f"by_parts: parts are judged by z, and this agent is for the reward {self.reward}"
            )
        if self.passes > 1 and not self.by_parts:
            raise InputError("passes: more than one needs by_parts=true")

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Decision:
        def sampler(shown: Problem, count: int) -> Floats:
            graph = self.network.graph_of(shown)
            scores = self.scores(graph)
            return np.vstack([scores, with_noise(scores, graph, count - 1, self.noise, rng, self.by_parts)])

        note_if_unfamiliar(self.name, problem.config)
        if self.by_parts and self.samples > 1:
            return Decision(decode_by_parts(problem, sampler, self.samples, self.passes))
        return Decision(self.network.decode(problem, sampler(problem, self.samples), self.reward))

    def scores(self, graph: Graph) -> Floats:
        with torch.inference_mode():
            return self.network(graph).double().numpy()


def with_noise(
    scores: Floats, graph: Graph, samples: int, noise: float, rng: np.random.Generator, logistic: bool = False
) -> Floats:
    """Return (samples, links) copies of the scores, with noise on those that the network gave."""
    noisy, free = np.tile(scores, (samples, 1)), graph.given_scores == 0
    noisy[:, free] += (rng.logistic if logistic else rng.normal)(0, noise, (samples, np.count_nonzero(free)))
    return noisy
