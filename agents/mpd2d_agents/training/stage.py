"""The protocol of a *stage* of training, which is one way to learn, and what our own stages share."""

from collections.abc import Iterator, Sequence
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
import torch
from torch import Tensor

from mpd2d_agents.networks.graph import Graph
from mpd2d_agents.networks.scorer import MessagePassing
from mpd2d_agents.training.settings import Settings
from mpd2d_env import MPD2DEnv, Outcome, Problem
from mpd2d_env.arrays import Allocation, Floats
from mpd2d_env.errors import InputError
from mpd2d_env.seeds import training_seed

MOST_ROUND_INTERVALS = 200  # A round plays only the start of a longer episode.


class Stage(Protocol):
    """A way to learn in rounds. Each starts fresh episodes, so its module and optimisers are its state."""

    name: str
    module: Any  # the torch module that holds its weights
    optimisers: list[torch.optim.Optimizer]
    round_steps: int

    def play_round(self, rng: np.random.Generator, start: float, end: float) -> dict[str, float]:
        """Learn from the share `start` of the stage to the share `end`, and return the metrics to log."""


WARM_UP, COOL_DOWN = 0.03, 0.7  # The learning rate rises and falls in these shares of a stage.


class Muon(torch.optim.Muon):
    """PyTorch's Muon in float32. Its own step uses bfloat16, which many processors emulate, slowly."""

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        (group,) = self.param_groups
        rate, momentum, (a, b, c) = group["lr"], group["momentum"], group["ns_coefficients"]
        for weights in (each for each in group["params"] if each.grad is not None):
            mean = self.state[weights].setdefault("momentum_buffer", torch.zeros_like(weights))
            ahead = weights.grad.lerp(mean.lerp_(weights.grad, 1 - momentum), momentum)
            is_tall = weights.shape[0] > weights.shape[1]
            move = (ahead.T if is_tall else ahead) / ahead.norm().clamp(min=group["eps"])
            for _ in range(group["ns_steps"]):  # Each brings the singular values nearer to 1.
                square = move @ move.T
                move = move.addmm(square.addmm(square, square, beta=b, alpha=c), move, beta=a)
            size = 0.2 * max(weights.shape) ** 0.5  # A step is then about as large as Adam's.
            weights.mul_(1 - rate * group["weight_decay"]).sub_(
                move.T if is_tall else move, alpha=rate * size
            )


class DescentStage:
    """A stage in which the optimiser Muon moves the network's matrices, and Adam the other weights."""

    peak_rate: float

    def __init__(self, settings: Settings, network: torch.nn.Module) -> None:
        self.module, self.reward = network, str(settings.config().reward)
        self.peak_rate = settings.learning_rate or self.peak_rate
        self.config, self.cells = settings.config(), settings.cells
        self.intervals = min(self.config.n_intervals, MOST_ROUND_INTERVALS)
        self.round_steps = self.cells * self.intervals
        matrices = [each for each in network.parameters() if each.ndim == 2 and min(each.shape) > 3]
        rest = [weights for weights in network.parameters() if not any(weights is own for own in matrices)]
        self.optimisers: list[torch.optim.Optimizer] = [
            Muon(matrices, weight_decay=0.02),
            torch.optim.Adam(rest),
        ]

    def _descend(self, loss: Tensor, progress: float) -> float:
        """Take one step down the loss, at the rate for this share of the stage, and return the loss."""
        self.module.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self.module.parameters(), 1.0)
        rate = self.peak_rate * min(progress / WARM_UP, 1, (1 - progress) / COOL_DOWN)
        for optimiser in self.optimisers:
            optimiser.param_groups[0]["lr"] = rate
            optimiser.step()
        return loss.item()


Network = TypeVar("Network", bound=MessagePassing)
BATCH = 4  # An update takes so many states.
SHRINKAGE = 5e-4  # The squared scores have this weight in the loss, so that noise keeps exploring.


class Episodes:
    """One cell, which starts anew when its episode ends."""

    def __init__(self, env: MPD2DEnv, seed: int) -> None:
        self.env = env
        self.outcome: Outcome | None = None  # of the interval last played
        self.ended = False  # whether that interval was an episode's last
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
        if any(variant.reward != self.config.reward for variant in self.mix):
            raise InputError("--mix cannot change the reward")
        if any(variant.traffic != self.config.traffic for variant in self.mix):
            raise InputError("--mix cannot switch traffic on or off")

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
