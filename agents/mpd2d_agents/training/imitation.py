"""Stages that learn from allocations: a teacher's, the policy's own better samples, or those of its search.

All of them play on with the policy's own decision, so they learn in the states that the agent will meet.
"""

from typing import NamedTuple

import numpy as np
import torch
from gymnasium.vector import AutoresetMode
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from mpd2d_agents.networks.graph import Graph, side_by_side
from mpd2d_agents.networks.guide import EFFORT, Guide, GuideNetwork
from mpd2d_agents.networks.scorer import LinkScorer, with_noise
from mpd2d_agents.networks.shared import SharedNetwork
from mpd2d_agents.scores import score_places
from mpd2d_agents.training.settings import Settings
from mpd2d_agents.training.stage import (
    SHRINKAGE,
    DescentStage,
    GraphStage,
    apart,
    batches_of,
    link_advantages,
    midpoints,
)
from mpd2d_baselines import decide, make_baseline
from mpd2d_baselines.decoder.decoding import best_first, decode_scores
from mpd2d_baselines.decoder.plans import completing_plans
from mpd2d_env import InputError, MPD2DVectorEnv, Problem
from mpd2d_env.arrays import Allocation, Floats, Ints
from mpd2d_env.kernels import CELLULAR
from mpd2d_env.seeds import training_seed

EPOCHS = 4  # A round goes so many times over the states that the teacher has labelled.
# A D2D link is tried if its log-odds are above minus this, since a doubtful link beats an idle radio.
LEAST_ODDS = 3.0

SAMPLES, SHARED_SAMPLES, NOISE = 24, 16, 1.0
SHARED_BATCH = 16  # An update of the policy `shared` takes so many states.


class _Example(NamedTuple):
    graph: Graph
    chosen: Allocation
    importance: Floats
    shift: Floats  # Adding this turns log-odds into scores.


class Imitation(GraphStage[LinkScorer]):
    """The stage in which the network learns the odds that a teacher switches each link on."""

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
            chosen, importance, shift = (torch.from_numpy(np.concatenate(each)).float() for each in columns)
            graph = side_by_side(parts)
            log_odds = self.module(graph) - shift
            errors = binary_cross_entropy_with_logits(log_odds, chosen, importance, reduction="none")
            losses.append(self._update(errors, graph, progress))
        return {"loss": float(np.mean(losses)), "reward": float(np.mean(rewards))}

    def _labelled(self, problem: Problem, graph: Graph, rng: np.random.Generator) -> _Example:
        importance = np.sqrt(np.abs(problem.link_values())) + 1e-12
        importance *= len(importance) / (importance.sum() or 1)
        shift = LEAST_ODDS * (problem.candidates[:, 2] != CELLULAR)
        return _Example(graph, decide(self.teacher, problem, rng).allocation, importance, shift)


class SelfImitation(GraphStage[LinkScorer]):
    """Decodes noisy scores, and raises the scores of the links that the better samples have on.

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
            by_cell = zip(batch, problems, graphs, apart(scores, graphs), strict=True)
            for i, problem, own_graph, own in by_cell:
                noisy = with_noise(own, own_graph, SAMPLES, NOISE, rng)
                decision, own_advantages = decision_and_advantages(problem, self.reward, own, noisy)
                advantages.append(own_advantages)
                rewards.append(cells[i].play(problem, decision))
            advantage = torch.from_numpy(np.concatenate(advantages)).float()
            self._update(SHRINKAGE * scores**2 - advantage * scores, graph, progress)
            sizes += np.abs(scores.detach().numpy()[graph.given_scores == 0]).tolist()
        return {"reward": float(np.mean(rewards)), "mean_abs_score": float(np.mean(sizes or [0]))}


class SharedSelfImitation(DescentStage):
    """Self-imitation for the policy `shared`, whose cells are stepped as one vector."""

    module: SharedNetwork
    name, peak_rate = "self-imitation", 5e-3

    def __init__(self, settings: Settings, network: SharedNetwork) -> None:
        super().__init__(settings, network)
        self.envs = MPD2DVectorEnv(
            self.cells, autoreset_mode=AutoresetMode.SAME_STEP, parallel=False, **dict(self.config)
        )

    def play_round(self, rng: np.random.Generator, start: float, end: float) -> dict[str, float]:
        observations, _ = self.envs.reset(seed=training_seed(rng))
        batches, rewards, sizes = list(batches_of(np.arange(self.cells), SHARED_BATCH)), [], []
        progress = iter(midpoints(start, end, self.intervals * len(batches)))
        for _ in range(self.intervals):
            problems, actions = self.envs.problems(), []
            for batch in batches:
                seen = {key: torch.from_numpy(rows[batch]) for key, rows in observations.items()}
                rows = self.module.link_scores(seen)
                scores, advantages, chosen = self._try_out(rows, [problems[i] for i in batch], rng)
                losses = SHRINKAGE * scores**2 - advantages * scores
                self._descend(losses.sum() / max(len(losses), 1), next(progress))
                actions += chosen
                sizes.append(scores.detach().abs())
            observations, earned, *_ = self.envs.step(np.array(actions))
            rewards.append(earned)
        return {"reward": float(np.mean(rewards)), "mean_abs_score": torch.cat(sizes).mean().item()}

    def _try_out(
        self, rows: Tensor, problems: list[Problem], rng: np.random.Generator
    ) -> tuple[Tensor, Tensor, list[Ints]]:
        """Return the scores and advantages of all these problems' candidates, and each problem's action."""
        scores, advantages, actions = [], [], []
        for row, problem in zip(rows, problems, strict=True):
            scores.append(row[torch.from_numpy(score_places(problem))])
            plain = scores[-1].detach().double().numpy()
            noisy = plain + rng.normal(0, NOISE, (SHARED_SAMPLES, len(plain)))
            decision, own = decision_and_advantages(problem, self.reward, plain, noisy)
            advantages.append(torch.from_numpy(own).float())
            actions.append(problem.action_for(decision))
        return torch.cat(scores), torch.cat(advantages), actions


def decision_and_advantages(
    problem: Problem, reward: str, scores: Floats, noisy: Floats
) -> tuple[Allocation, Floats]:
    """Return the decision from `scores`, and the links' advantages in `noisy` samples at its band split."""

    def reward_of(allocation: Allocation) -> float:
        if reward == "dema":  # This reward rises with the objective z, which is quicker to compute.
            return problem.objective(allocation)
        return problem.reward(allocation, reward)

    p, order = problem.tables(), best_first(scores)
    plain = [(plan, decode_scores(p, *plan, scores, order)) for plan in completing_plans(p, "mpd2d")]
    plan, decision = max(plain, key=lambda each: reward_of(each[1]))
    samples = [decode_scores(p, *plan, *each) for each in zip(noisy, best_first(noisy), strict=True)]
    return decision, link_advantages(np.array(samples), np.array(list(map(reward_of, samples))))


class ExpertIteration(GraphStage[GuideNetwork]):
    """The stage in which the network guides a search, and then learns which links it ended with."""

    name, peak_rate = "expert-iteration", 3e-3

    def play_round(self, rng: np.random.Generator, start: float, end: float) -> dict[str, float]:
        guide, examples, rewards = Guide(self.module), [], []
        for cell in self._episodes(rng):
            for _ in range(self.intervals):
                problem = cell.env.problem()
                found, graph = guide.search(problem, rng, EFFORT._replace(moves_per_link=1.2))
                examples.append((graph, found))
                rewards.append(cell.play(problem, found))
        batches, losses = list(batches_of(rng.permutation(len(examples)))), []
        for batch, progress in zip(batches, midpoints(start, end, len(batches)), strict=True):
            graphs, ends = zip(*(examples[i] for i in batch), strict=True)
            graph, targets = side_by_side(graphs), torch.from_numpy(np.concatenate(ends)).float()
            errors = binary_cross_entropy_with_logits(self.module(graph), targets, reduction="none")
            losses.append(self._update(errors, graph, progress))
        return {"loss": float(np.mean(losses)), "reward": float(np.mean(rewards))}
