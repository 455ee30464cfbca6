"""The policy `gnn`: a network that scores links by passing messages between hops and users."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from mpd2d_agents.networks.graph import (
    HOP_FEATURES,
    N_RELATIONS,
    USER_FEATURES,
    USER_RELATIONS,
    Edges,
    Graph,
    graph_of,
)
from mpd2d_agents.shipped import note_if_unfamiliar
from mpd2d_baselines import Decision, decode
from mpd2d_baselines.decoder.decoding import decode_by_parts
from mpd2d_env import InputError, Problem
from mpd2d_env.arrays import Allocation, Floats
from mpd2d_env.kernels import NONE, kernel


class Shape(NamedTuple):
    user_features: int = USER_FEATURES
    hop_features: int = HOP_FEATURES
    user_outputs: int = 2  # downlink and uplink
    hop_outputs: int = 3  # underlay, overlay and WiFi
    width: int = 48  # A hop's state has so many numbers, and a user's has half as many.
    channels: int = 16  # A message has so many numbers.
    blocks: int = 3
    repeats: int = 4  # Each block is applied so many times.


class MessagePassing(nn.Module):
    """A graph network in which nothing depends on how users are numbered, or on how many there are."""

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.shape, width = shape, shape.width
        self.embed_users = _perceptron(shape.user_features, width, width // 2)
        self.embed_hops = _perceptron(shape.hop_features + 2 * shape.user_features, 2 * width, width)
        self.blocks = nn.ModuleList(_Block(width, shape.channels) for _ in range(shape.blocks))
        self.score_users = nn.Sequential(
            nn.LayerNorm(width // 2), _perceptron(width // 2, width, shape.user_outputs)
        )
        self.score_hops = nn.Sequential(nn.LayerNorm(width), _perceptron(width, width, shape.hop_outputs))

    def outputs(self, graph: Graph) -> tuple[Tensor, Tensor]:
        """Return the outputs of the users and of the hops. Features may have a leading axis of variants."""
        ends, reverse = torch.from_numpy(graph.hop_ends).ravel(), torch.from_numpy(graph.reverse)
        users, hops = torch.from_numpy(graph.users), torch.from_numpy(graph.hops)
        hops = self.embed_hops(torch.cat([hops, _at_both_ends(users, ends)], -1))
        users = self.embed_users(users)
        for block in self.blocks:
            for _ in range(self.shape.repeats):
                users, hops = block(users, hops, graph, ends, reverse)
        return self.score_users(users), self.score_hops(hops)


class LinkScorer(MessagePassing):
    """A network that scores each candidate link of a problem's graph, and decodes such scores."""

    def __init__(self, shape: Shape | None = None) -> None:
        super().__init__(shape or Shape())

    def graph_of(self, problem: Problem) -> Graph:
        return graph_of(problem)

    def forward(self, graph: Graph) -> Tensor:
        """Return a score for each candidate link, with the shape (links,)."""
        return link_scores(graph, *self.outputs(graph))

    def decode(self, problem: Problem, scores: Floats, reward: str) -> Allocation:
        """Return the best allocation that scores of shape (links,) or (samples, links) decode to."""
        return decode(problem, scores, reward)


def link_scores(graph: Graph, by_user: Tensor, by_hop: Tensor) -> Tensor:
    """Put the outputs of users and hops in the order of the links. Other links keep their given scores."""
    scores = torch.from_numpy(graph.given_scores)
    for links, own in ((graph.user_links, by_user), (graph.hop_links, by_hop)):
        exists = links != NONE
        scores = scores.index_put((torch.from_numpy(links[exists]),), 3 * own[torch.from_numpy(exists)])
    return scores


class _Block(nn.Module):
    """One round of messages: users hear their hops, then hops hear their users, reverse and rivals.

    A message is a vector of soft yes-or-no answers. When it is summed by worth over a hop's rivals, one
    channel can say what the hop would displace. When it is summed by interference, it can say how much of the
    hop's tolerance is taken.
    """

    def __init__(self, width: int, channels: int) -> None:
        super().__init__()
        self.channels = channels
        self.norm_hops, self.norm_users = nn.LayerNorm(width), nn.LayerNorm(width // 2)
        self.tell_hops = nn.Linear(width, N_RELATIONS * channels)
        self.tell_users = nn.Linear(width, USER_RELATIONS * channels)
        self.tell_reverse = nn.Linear(width, channels)
        self.update_users = _perceptron(width // 2 + USER_RELATIONS * channels, width, width // 2)
        self.update_hops = _perceptron(2 * width + (N_RELATIONS + 1) * channels, 2 * width, width)
        nn.init.constant_(self.tell_hops.bias, -2.0)  # Few of a hop's rivals can be on.

    def forward(
        self, users: Tensor, hops: Tensor, graph: Graph, ends: Tensor, reverse: Tensor
    ) -> tuple[Tensor, Tensor]:
        own = self.norm_hops(hops)
        from_hops = self._heard(self.tell_users(own), graph.to_users, users.shape[-2])
        users = users + self.update_users(torch.cat([users, from_hops], -1))
        heard = [
            own,
            _at_both_ends(self.norm_users(users), ends),
            self.tell_reverse(own).index_select(-2, reverse),
            self._heard(self.tell_hops(own), graph.among_hops, hops.shape[-2]),
        ]
        return users, hops + self.update_hops(torch.cat(heard, -1))

    def _heard(self, logits: Tensor, edges: Edges, listeners: int) -> Tensor:
        return torch.log(_SumAlongEdges.apply(torch.sigmoid(logits), edges, listeners, self.channels))


def _perceptron(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, hidden), nn.ReLU(inplace=True), nn.Linear(hidden, outputs))


def _at_both_ends(users: Tensor, ends: Tensor) -> Tensor:
    """Return for each hop the row of its sender, followed by that of its receiver."""
    return users.index_select(-2, ends).view(*users.shape[:-2], len(ends) // 2, 2 * users.shape[-1])


class _SumAlongEdges(torch.autograd.Function):
    SILENCE = 0.1  # A node without edges hears this.

    @staticmethod
    def forward(ctx: Any, said: Tensor, edges: Edges, listeners: int, channels: int) -> Tensor:
        ctx.edges, ctx.shape, ctx.channels = edges, said.shape, channels
        heard = torch.full((*said.shape[:-2], listeners, said.shape[-1]), _SumAlongEdges.SILENCE)
        add_messages(*edges, 0, _rows(said.detach(), channels), _rows(heard, channels))
        return heard

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None, None, None]:
        by_listener, by_speaker = _rows(gradients[0].contiguous(), ctx.channels), torch.zeros(ctx.shape)
        add_messages(ctx.edges.ends, ctx.edges.weights, 1, by_listener, _rows(by_speaker, ctx.channels))
        return by_speaker, None, None, None


def _rows(messages: Tensor, channels: int) -> np.ndarray:
    """Return the messages as an array of shape (variants, nodes · relations, channels)."""
    *variants, nodes, numbers = messages.shape
    return messages.numpy().reshape(*variants or (1,), nodes * numbers // channels, channels)


@kernel
def add_messages(ends: np.ndarray, weights: np.ndarray, to: int, said: np.ndarray, heard: np.ndarray) -> None:
    """Add each edge's weighted row of `said` to the row of `heard` in column `to` of its ends.

    Both are (copies of the graph, rows, channels).
    """
    for copy in range(len(said)):
        for edge in range(len(weights)):
            # Numba does not test an unsigned index for being negative.
            listener, speaker = np.uint64(ends[edge, to]), np.uint64(ends[edge, 1 - to])
            weight = weights[edge]
            for channel in range(said.shape[2]):
                heard[copy, listener, channel] += weight * said[copy, speaker, channel]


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
    name: str = field(default="", repr=False)  # for a shipped agent's warning of an unfamiliar cell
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
