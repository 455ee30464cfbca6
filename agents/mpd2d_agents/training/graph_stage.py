"""The graph policy's own stages share how they make their cells and how they update the network."""

from collections.abc import Iterator, Sequence
from typing import Generic, TypeVar

import numpy as np
import torch
from torch import Tensor

from mpd2d_agents.networks.gnn.graph import Graph
from mpd2d_agents.networks.gnn.network import MessagePassing
from mpd2d_agents.training.descent import DescentStage
from mpd2d_agents.training.settings import Settings
from mpd2d_env import MPD2DEnv, Outcome, Problem
from mpd2d_env.arrays import Allocation, Floats
from mpd2d_env.seeds import training_seed

Network = TypeVar("Network", bound=MessagePassing)
BATCH = 4  # An update takes so many states.
SHRINKAGE = 5e-4  # The squared scores have this weight in the loss, so that noise keeps exploring.


class Episodes:
    """One cell, which starts anew when its episode ends."""

    def __init__(self, env: MPD2DEnv, seed: int) -> None:
        self.env = env
        self.outcome: Outcome | None = None  # It is that of the interval last played.
        self.ended = False  # This says whether that interval was an episode's last.
        env.reset(seed=seed)

    def play(self, problem: Problem, allocation: Allocation) -> float:
        _, reward, _, self.ended, _ = self.env.step(problem.action_for(allocation))
        self.outcome = self.env.outcome
        if self.ended:
            self.env.reset()
        return reward


class GraphStage(DescentStage, Generic[Network]):
    module: Network

    def __init__(self, settings: Settings, scorer: Network) -> None:
        super().__init__(settings, scorer)
        self.mix = [settings.config(**changes) for changes in settings.mix]

    def _episodes(self, rng: np.random.Generator, twins: int = 1) -> list[Episodes]:
        """Return fresh cells, in groups of `twins` with one seed. Every other group takes a `mix`, if any."""
        first, groups = int(rng.integers(len(self.mix) or 1)), -(-self.cells // twins)
        configs = [
            self.mix[(first + group // 2) % len(self.mix)] if self.mix and group % 2 else self.config
            for group in range(groups)
        ]
        seeds = [training_seed(rng) for _ in configs]
        return [Episodes(MPD2DEnv(**dict(configs[i // twins])), seeds[i // twins]) for i in range(self.cells)]

    def _update(self, losses: Tensor, graph: Graph, progress: float) -> float:
        """Descend the mean of the (links,) losses over the links that the network scores."""
        scored = torch.from_numpy(graph.given_scores == 0)
        return self._descend(losses[scored].sum() / scored.sum().clamp(min=1), progress)


def link_advantages(samples: np.ndarray, rewards: Floats, least_spread: float = 1e-300) -> Floats:
    """Return each link's advantage, which is how much more often it is on in the better samples.

    `samples` has the shape (samples, links), and the result has the shape (links,). Samples are weighted by
    the exponential of their standardised reward.
    """
    spread = rewards.std() + 1e-9 * abs(rewards.mean()) + least_spread
    weights = np.exp((rewards - rewards.max()) / spread)
    return (weights / weights.sum() - 1 / len(weights)) @ samples


def apart(scores: Tensor, graphs: Sequence[Graph]) -> list[Floats]:
    """Split the scores of graphs that were side by side into an array for each graph."""
    ends = np.cumsum([len(graph.given_scores) for graph in graphs])
    return np.split(scores.detach().double().numpy(), ends[:-1])


def batches_of(order: np.ndarray, size: int = BATCH) -> Iterator[list[int]]:
    return (order[first : first + size].tolist() for first in range(0, len(order), size))


def midpoints(start: float, end: float, count: int) -> list[float]:
    return (start + (end - start) * (np.arange(count) + 0.5) / count).tolist()
