"""How the shared network learns link scores for the decoder, from its own better samples."""

import functools

import numpy as np
import torch
from gymnasium.vector import AutoresetMode
from torch import Tensor

from mpd2d_agents.sb3.shared import SharedNetwork
from mpd2d_agents.scores import score_places
from mpd2d_agents.training.descent import DescentStage
from mpd2d_agents.training.graph_stage import SHRINKAGE, batches_of, link_advantages, midpoints
from mpd2d_agents.training.seeds import training_seed
from mpd2d_agents.training.settings import Settings
from mpd2d_baselines.greedy import best_first, completing_plans
from mpd2d_baselines.kernels.decode import decode_scores
from mpd2d_env import MPD2DVectorEnv, Problem
from mpd2d_env.arrays import Allocation, Floats, Ints

BATCH = 16  # states to an update
SAMPLES, NOISE = 16, 1.0


class SharedSelfImitation(DescentStage):
    """Decode noisy scores, and raise each link's score by how much more often the better samples have it on.

    The cells go on with the decision without noise, so the states are those that the agent will meet.
    """

    name, peak_rate = "self-imitation", 5e-3

    def __init__(self, settings: Settings, network: SharedNetwork) -> None:
        super().__init__(settings, network)
        self.network = network
        self.envs = MPD2DVectorEnv(
            self.cells, autoreset_mode=AutoresetMode.SAME_STEP, parallel=False, **dict(self.config)
        )

    def play_round(self, rng: np.random.Generator, start: float, end: float) -> dict[str, float]:
        observations, _ = self.envs.reset(seed=training_seed(rng))
        batches, rewards, sizes = list(batches_of(np.arange(self.cells), BATCH)), [], []
        progress = iter(midpoints(start, end, self.intervals * len(batches)))
        for _ in range(self.intervals):
            problems, actions = self.envs.problems(), []
            for batch in batches:
                seen = {key: torch.from_numpy(rows[batch]) for key, rows in observations.items()}
                scores, advantages, chosen = self._try_out(
                    self.network.link_scores(seen), [problems[i] for i in batch], rng
                )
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
        """The scores and advantages of these problems' candidates, end to end, and an action for each."""
        scores, advantages, actions = [], [], []
        for row, problem in zip(rows, problems, strict=True):
            scores.append(row[torch.from_numpy(score_places(problem))])
            decision, own = self._sample(problem, scores[-1].detach().double().numpy(), rng)
            advantages.append(torch.from_numpy(own).float())
            actions.append(problem.action_for(decision))
        return torch.cat(scores), torch.cat(advantages), actions

    def _sample(
        self, problem: Problem, scores: Floats, rng: np.random.Generator
    ) -> tuple[Allocation, Floats]:
        """The decision without noise, and the links' advantages in samples at its band split."""
        reward_of = (
            problem.objective  # `dema` rises with z, and z alone is quicker to get
            if self.reward == "dema"
            else functools.partial(problem.reward, name=self.reward)
        )
        p, order = problem.tables(), best_first(scores)
        plain = [(plan, decode_scores(p, *plan, scores, order)) for plan in completing_plans(p, "mpd2d")]
        plan, decision = max(plain, key=lambda each: reward_of(each[1]))
        noisy = scores + rng.normal(0, NOISE, (SAMPLES, len(scores)))
        samples = [decode_scores(p, *plan, *each) for each in zip(noisy, best_first(noisy), strict=True)]
        return decision, link_advantages(np.array(samples), np.array(list(map(reward_of, samples))))
