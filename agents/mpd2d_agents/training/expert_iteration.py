"""In expert iteration the network guides a search, and then learns from the search and from what came of it.

Its log-odds learn which links the search ended with. Its corrections learn by temporal differences: the
target of an active D2D link is what being up was worth in the next interval, less what the forecast expected.
Both worths are found by taking that one link away, so one interval gives a target for each of its links.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch.nn.functional import binary_cross_entropy_with_logits

from mpd2d_agents.networks.gnn.graph import Graph, side_by_side
from mpd2d_agents.networks.gnn.guide.agent import EFFORT, Guide, GuideNetwork, unit_bits
from mpd2d_agents.training.graph_stage import Episodes, GraphStage, batches_of, midpoints
from mpd2d_baselines.search import Goal, value_of
from mpd2d_env import Problem
from mpd2d_env.arrays import Allocation, Floats
from mpd2d_env.kernels import CELLULAR, NONE

TRAINING_EFFORT = EFFORT._replace(moves_per_link=1.2)
CORRECTION_WEIGHT = 2.0  # The corrections' squared errors have this weight beside the cross-entropy.


class _Example(NamedTuple):
    graph: Graph
    found: Allocation
    corrections: Floats
    weights: Floats  # They are those of the corrections' errors, and are 0 for a link without a target.


class ExpertIteration(GraphStage[GuideNetwork]):
    """The cells go on with the search's allocation, so the states are those that the agent will meet."""

    name, peak_rate = "expert-iteration", 3e-3

    def play_round(self, rng: np.random.Generator, start: float, end: float) -> dict[str, float]:
        examples: list[_Example] = []
        rewards = [self._play(cell, rng, examples) for cell in self._episodes(rng)]
        batches, losses = list(batches_of(rng.permutation(len(examples)))), []
        for batch, progress in zip(batches, midpoints(start, end, len(batches)), strict=True):
            graphs, *columns = zip(*(examples[i] for i in batch), strict=True)
            found, targets, weights = (torch.from_numpy(np.concatenate(column)).float() for column in columns)
            log_odds, corrections = self.module(graph := side_by_side(graphs))
            errors = binary_cross_entropy_with_logits(log_odds, found, reduction="none")
            errors = errors + CORRECTION_WEIGHT * weights * (corrections - targets).square()
            losses.append(self._update(errors, graph, progress))
        return {"loss": float(np.mean(losses)), "reward": float(np.mean(rewards))}

    def _play(self, cell: Episodes, rng: np.random.Generator, examples: list[_Example]) -> float:
        """Play one cell through the round, add an example for each interval, and return the mean reward."""
        guide, rewards = Guide(self.module), []
        before: tuple[list[tuple[int, ...]], Floats] | None = None  # the last candidates, and their forecasts
        for _ in range(self.intervals):
            problem = cell.env.problem()
            found, graph, goal = guide.search(problem, rng, TRAINING_EFFORT)
            links = [tuple(link) for link in problem.candidates.tolist()]
            if before:
                (last_links, expected), last = before, examples[-1]
                worths = dict(zip(links, worth_of_being_up(problem, goal, found), strict=True))
                last.corrections[:] = np.array([worths.get(link, 0.0) for link in last_links]) - expected
                # A link of great worth stays on whatever its correction is, so its error counts for little.
                is_d2d = np.array([mode != CELLULAR for *_, mode in last_links], np.bool_)
                last.weights[:] = (last.found & is_d2d) / (1 + np.abs(expected)) ** 2
            examples.append(_Example(graph, found, np.zeros(len(links)), np.zeros(len(links))))
            expected = expected_worth(problem, goal, found)
            rewards.append(cell.play(problem, found))
            before = None if cell.ended else (links, expected)
        return float(np.mean(rewards))


def expected_worth(problem: Problem, goal: Goal, active: Allocation) -> Floats:
    """Return what the forecast would lose if each active D2D link's users parted before the next interval."""
    p, stays, worths = problem.tables(), goal.outlook.hop_stays, np.zeros(len(active))
    value = value_of(p, goal, active)
    for i in np.flatnonzero(active & (p.links["mode"] != CELLULAR)):
        hop = p.links["hop"][i]
        chance, stays[hop] = stays[hop], 0.0
        worths[i], stays[hop] = value - value_of(p, goal, active), chance
    return worths / unit_bits(goal)


def worth_of_being_up(problem: Problem, goal: Goal, active: Allocation) -> Floats:
    """Return what the goal would lose if each active link that is up had to be set up anew, or dropped."""
    p, worths = problem.tables(), np.zeros(len(active))
    value, were_on = value_of(p, goal, active), p.links["was_on"]
    for i in np.flatnonzero(active & were_on):
        cellular = np.array([p.nodes["uplink"][p.links["tx"][i]], p.nodes["downlink"][p.links["rx"][i]]])
        with_cellular = active.copy()
        with_cellular[cellular[cellular != NONE]] = True
        without = with_cellular.copy()
        without[i] = were_on[i] = False
        others = active, problem.repair(with_cellular), problem.repair(without)
        worths[i], were_on[i] = value - max(value_of(p, goal, other) for other in others), True
    return worths / unit_bits(goal)
