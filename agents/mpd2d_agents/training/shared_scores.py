"""In this stage the shared network learns link scores for the decoder from its own better samples."""

import numpy as np
import torch
from gymnasium.vector import AutoresetMode
from torch import Tensor

from mpd2d_agents.networks.shared import SharedNetwork
from mpd2d_agents.scores import score_places
from mpd2d_agents.training.descent import DescentStage
from mpd2d_agents.training.graph_stage import SHRINKAGE, batches_of, midpoints
from mpd2d_agents.training.samples import decision_and_advantages
from mpd2d_agents.training.settings import Settings
from mpd2d_env import MPD2DVectorEnv, Problem
from mpd2d_env.arrays import Ints
from mpd2d_env.seeds import training_seed

BATCH = 16  # An update takes so many states.
SAMPLES, NOISE = 16, 1.0


class SharedSelfImitation(DescentStage):
    """This stage decodes noisy scores, and raises the scores of the links that the better samples have on.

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
        """Return the scores and advantages of all these problems' candidates, and each problem's action."""
        scores, advantages, actions = [], [], []
        for row, problem in zip(rows, problems, strict=True):
            scores.append(row[torch.from_numpy(score_places(problem))])
            plain = scores[-1].detach().double().numpy()
            noisy = plain + rng.normal(0, NOISE, (SAMPLES, len(plain)))
            decision, own = decision_and_advantages(problem, self.reward, plain, noisy)
            advantages.append(torch.from_numpy(own).float())
            actions.append(problem.action_for(decision))
        return torch.cat(scores), torch.cat(advantages), actions
