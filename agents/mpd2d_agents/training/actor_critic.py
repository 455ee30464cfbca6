"""Self-imitation for the discounted return, in cells whose flows have traffic.

The scorer is the actor. Its noisy samples are ranked by what they cost in this interval, which is known, plus
the critic's estimate of what follows their afterstates. The critic learns from the episodes played, by Q(λ).

Cells come in groups of *twins*, which share a seed. Twins meet the same motion and the same files, but they
explore differently. So the part of the critic's error that they have in common is mostly chance, and counts
for little in the loss. The rest is what their actions caused.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mpd2d_agents.networks.critic import AfterStates, TrafficScorer, by_user
from mpd2d_agents.networks.graph import side_by_side
from mpd2d_agents.networks.scorer import with_noise
from mpd2d_agents.networks.traffic import State, state_of
from mpd2d_agents.training.settings import Settings
from mpd2d_agents.training.stage import (
    SHRINKAGE,
    Episodes,
    GraphStage,
    apart,
    batches_of,
    link_advantages,
    midpoints,
)
from mpd2d_baselines.decoder.decoding import decode_each
from mpd2d_env import Problem
from mpd2d_env.arrays import Floats
from mpd2d_env.errors import InputError

TWINS, SAMPLES, NOISE = 4, 16, 1.0
# The actor learns in one interval of so many. The others only give the critic experience, which is cheaper
# and more needed.
ACTOR_EVERY = 3
ACTOR_BATCH, CRITIC_BATCH = 16, 8  # An update takes so many states, or so many intervals of twins.
LEAST_SPREAD = 1e-3  # Samples whose costs differ by less are as good as each other.
EXPLORATION = 0.5  # A noisy sample is played in this share of the intervals.
TRACE_DECAY = 0.5  # the λ of Q(λ)
COMMON_WEIGHT = 0.1  # The error that twins have in common has this weight in the critic's loss.


class _Step(NamedTuple):
    """An interval that was played. Its costs have the shape (users, 3)."""

    afterstate: AfterStates  # of the allocation played
    parted_cost: Floats  # of the backlogs that were lost as their flows ended
    played_cost: Floats  # from this interval on, as the critic judged it
    plain_cost: Floats  # the same for the decision without noise
    ended: bool


class _Example(NamedTuple):
    afterstate: AfterStates
    following_cost: Floats


class ActorCritic(GraphStage[TrafficScorer]):
    name, peak_rate = "actor-critic", 2e-3

    def __init__(self, settings: Settings, scorer: TrafficScorer) -> None:
        super().__init__(settings, scorer)
        if settings.mix and settings.cells <= TWINS:
            raise InputError(
                f"--mix varies every other group of {TWINS} cells in self-imitation with traffic: "
                f"give --cells above {TWINS}, such as {2 * TWINS}"
            )

    def play_round(self, rng: np.random.Generator, start: float, end: float) -> dict[str, float]:
        cells, rewards = self._episodes(rng, TWINS), []
        steps: list[list[_Step]] = [[] for _ in cells]
        for interval, progress in enumerate(midpoints(start, end, self.intervals)):
            learns = interval % ACTOR_EVERY == 0
            for batch in batches_of(rng.permutation(self.cells), ACTOR_BATCH):
                problems = [cells[i].env.problem() for i in batch]
                states = [state_of(problem) for problem in problems]
                graphs = [state.graph for state in states]
                with torch.set_grad_enabled(learns):
                    scores, advantages = self.module(graph := side_by_side(graphs)), []
                by_cell = zip(batch, problems, states, apart(scores, graphs), strict=True)
                for i, problem, state, own in by_cell:
                    noisy = with_noise(own, state.graph, SAMPLES if learns else 1, NOISE, rng)
                    allocations = decode_each(state.p, np.vstack([own, noisy]))
                    afterstates, costs = self.module.judge(state, allocations)
                    advantages.append(link_advantages(allocations[1:], -costs[1:].sum((1, 2)), LEAST_SPREAD))
                    played = int(rng.random() < EXPLORATION)
                    rewards.append(cells[i].play(problem, allocations[played]))
                    afterstate = afterstates.only(played)
                    steps[i].append(_step(cells[i], problem, state, afterstate, costs[[played, 0]]))
                if learns:
                    advantage = torch.from_numpy(np.concatenate(advantages)).float()
                    self._update(SHRINKAGE * scores**2 - advantage * scores, graph, progress)
        loss = self._teach_critic(steps, rng, (start + end) / 2)
        return {"reward": float(np.mean(rewards)), "critic_loss": loss}

    def _teach_critic(self, steps: list[list[_Step]], rng: np.random.Generator, progress: float) -> float:
        by_cell = [_examples(own, self.module.discount) for own in steps]
        firsts = range(0, self.cells, TWINS)
        groups = [twins for at in firsts for twins in zip(*by_cell[at : at + TWINS], strict=True)]
        losses = []
        for batch in batches_of(rng.permutation(len(groups)), CRITIC_BATCH):
            afterstates, targets = zip(*(example for i in batch for example in groups[i]), strict=True)
            errors = self.module.critic(afterstates)[0] - torch.from_numpy(np.concatenate(targets)).float()
            by_group = errors.split([len(groups[i]) * len(groups[i][0].following_cost) for i in batch])
            parts = [_loss(own.view(len(groups[i]), -1)) for i, own in zip(batch, by_group, strict=True)]
            losses.append(self._descend(torch.stack(parts).sum() / len(targets), progress))
        return float(np.mean(losses)) if losses else np.nan


def _step(cell: Episodes, problem: Problem, state: State, afterstate: AfterStates, costs: Floats) -> _Step:
    """Record the interval just played, given its costs and those of the decision without noise."""
    assert cell.outcome
    assert cell.outcome.traffic
    lost = by_user(problem.flows, cell.outcome.traffic.lost_bits / state.unit_bits, problem.n_users)
    return _Step(afterstate, lost - afterstate.expired[0], costs[0], costs[1], cell.ended)


def _examples(steps: list[_Step], discount: float) -> list[_Example]:
    """Return the critic's target for each step that has a next one.

    An episode is cut off while its costs go on, so its last step has no target.
    """
    examples: list[_Example] = []
    surprise: Floats | float = 0.0  # The next step turned out costlier than it was judged by this much.
    for step, following in zip(steps[-2::-1], steps[:0:-1], strict=True):
        if step.ended:
            surprise = 0.0
            continue
        target = step.parted_cost + following.plain_cost + TRACE_DECAY * surprise
        examples.append(_Example(step.afterstate, target))
        surprise = step.afterstate.cost_now[0] + discount * target - step.played_cost
    return examples


def _loss(errors: Tensor) -> Tensor:
    """Return the critic's loss for errors of shape (twins, costs).

    The sum of the errors over a cell counts too, since that sum is what ranks the samples.
    """
    common = errors.mean(0)
    own = errors - common
    of_their_own = own.square().sum() + own.sum(1).square().sum()
    return of_their_own + COMMON_WEIGHT * len(errors) * common.square().sum()
