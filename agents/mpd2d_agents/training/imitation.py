"""In these two stages the graph policy learns from a teacher, and from its own better samples.

Both label only the states that the policy itself reaches.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch.nn.functional import binary_cross_entropy_with_logits

from mpd2d_agents.networks.gnn.agent import with_noise
from mpd2d_agents.networks.gnn.graph import Graph, side_by_side
from mpd2d_agents.networks.gnn.network import LinkScorer
from mpd2d_agents.training.graph_stage import SHRINKAGE, GraphStage, apart, batches_of, midpoints
from mpd2d_agents.training.samples import decision_and_advantages
from mpd2d_agents.training.settings import Settings
from mpd2d_baselines import decide, make_baseline
from mpd2d_env import InputError, Problem
from mpd2d_env.arrays import Allocation, Floats
from mpd2d_env.kernels import CELLULAR

EPOCHS = 4  # A round goes so many times over the states that the teacher has labelled.
# A D2D link is tried if its log-odds are above minus this, since a doubtful link beats an idle radio.
LEAST_ODDS = 3.0

SAMPLES, NOISE = 24, 1.0


class _Example(NamedTuple):
    graph: Graph
    chosen: Allocation
    importance: Floats
    shift: Floats  # Adding this turns log-odds into scores.


class Imitation(GraphStage[LinkScorer]):
    """In this stage the network learns the odds that a teacher switches each link on."""

    name, peak_rate = "imitation", 5e-3

    def __init__(self, settings: Settings, scorer: LinkScorer) -> None:
        super().__init__(settings, scorer)
        try:
            self.teacher = make_baseline(settings.teacher)
        except InputError as error:
            raise InputError(f"--teacher: {error}") from None

    def play_round(self, rng: np.random.Generator, start: float, end: float) -> dict[str, float]:
        cells, examples, rewards = self._episodes(rng), [], []
        for _ in range(self.intervals):
            problems = [cell.env.problem() for cell in cells]
            graphs = [self.module.graph_of(problem) for problem in problems]
            with torch.no_grad():
                scores = apart(self.module(side_by_side(graphs)), graphs)
            for cell, problem, graph, own in zip(cells, problems, graphs, scores, strict=True):
                examples.append(self._labelled(problem, graph, rng))
                rewards.append(cell.play(problem, self.module.decode(problem, own, self.reward)))
        batches = [batch for _ in range(EPOCHS) for batch in batches_of(rng.permutation(len(examples)))]
        losses = []
        for batch, progress in zip(batches, midpoints(start, end, len(batches)), strict=True):
            parts, *columns = zip(*(examples[i] for i in batch), strict=True)
            chosen, importance, shift = (
                torch.from_numpy(np.concatenate(column)).float() for column in columns
            )
            graph = side_by_side(parts)
            errors = binary_cross_entropy_with_logits(
                self.module(graph) - shift, chosen, importance, reduction="none"
            )
            losses.append(self._update(errors, graph, progress))
        return {"loss": float(np.mean(losses)), "reward": float(np.mean(rewards))}

    def _labelled(self, problem: Problem, graph: Graph, rng: np.random.Generator) -> _Example:
        importance = np.sqrt(np.abs(problem.link_values())) + 1e-12
        # The links' values for the objective z mean nothing to this reward.
        if problem.config.has_traffic and self.reward == "carried":
            importance[:] = 1.0
        importance *= len(importance) / (importance.sum() or 1)
        shift = LEAST_ODDS * (problem.candidates[:, 2] != CELLULAR)
        return _Example(graph, decide(self.teacher, problem, rng).allocation, importance, shift)


class SelfImitation(GraphStage[LinkScorer]):
    """This stage decodes noisy scores, and raises the scores of the links that the better samples have on.

    It needs no teacher, so it serves any built-in reward, and it can surpass the teacher that came before it.
    """

    name, peak_rate = "self-imitation", 3e-3

    def play_round(self, rng: np.random.Generator, start: float, end: float) -> dict[str, float]:
        cells, rewards, sizes = self._episodes(rng), [], []
        batches = [batch for _ in range(self.intervals) for batch in batches_of(rng.permutation(self.cells))]
        for batch, progress in zip(batches, midpoints(start, end, len(batches)), strict=True):
            problems = [cells[i].env.problem() for i in batch]
            graphs = [self.module.graph_of(problem) for problem in problems]
            graph = side_by_side(graphs)
            scores, advantages = self.module(graph), []
            for i, problem, own_graph, own in zip(
                batch, problems, graphs, apart(scores, graphs), strict=True
            ):
                noisy = with_noise(own, own_graph, SAMPLES, NOISE, rng)
                decision, own_advantages = decision_and_advantages(problem, self.reward, own, noisy)
                advantages.append(own_advantages)
                rewards.append(cells[i].play(problem, decision))
            advantage = torch.from_numpy(np.concatenate(advantages)).float()
            self._update(SHRINKAGE * scores**2 - advantage * scores, graph, progress)
            sizes += np.abs(scores.detach().numpy()[graph.given_scores == 0]).tolist()
        return {"reward": float(np.mean(rewards)), "mean_abs_score": float(np.mean(sizes or [0]))}
