"""This stage is reinforcement learning by SB3's PPO or MaskablePPO, with one rollout in each round."""

from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv

from mpd2d_agents.networks.gnn.network import LinkScorer
from mpd2d_agents.networks.shared import SharedPolicy
from mpd2d_agents.training.graph_policy import GraphPolicy, GraphTickets
from mpd2d_agents.training.settings import Settings
from mpd2d_agents.training.stage import MOST_ROUND_INTERVALS
from mpd2d_agents.vec_env import SB3VecEnv
from mpd2d_env import InputError
from mpd2d_env.seeds import training_seed

LEARNING_RATES = {"shared": 3e-3, "mlp": 3e-4, "gnn": 2e-4}
MINIBATCHES = 10  # An epoch has about so many minibatches.
EPOCHS = {"shared": 3, "mlp": 3, "gnn": 2}
MAX_ROLLOUT_BYTES = 4 << 30


def rollout_intervals(settings: Settings, bytes_per_interval: int) -> int:
    """Return the intervals of a rollout, given the size of one interval of all cells. Refuse a huge one."""
    # PPO needs two steps to normalise its advantages.
    intervals = max(min(settings.config().n_intervals, MOST_ROUND_INTERVALS), 2)
    if intervals * bytes_per_interval > MAX_ROLLOUT_BYTES:
        raise InputError(f"--cells: a rollout of {settings.cells} such cells is over 4 GiB; give fewer")
    return intervals


def batch_size_for(samples: int, minibatches: int) -> int:
    """Return the divisor of the samples that comes nearest to making so many minibatches."""
    sizes = [size for size in range(2, samples + 1) if samples % size == 0]
    return min(sizes, key=lambda size: abs(size * minibatches - samples))


class PpoStage:
    """A stage of PPO, whose learning rate falls linearly to 0."""

    first_rate: float

    def _take(self, model: PPO | MaskablePPO, env: VecEnv, round_steps: int) -> None:
        model.set_logger(Logger(None, []))
        self.model, self.env, self.round_steps = model, env, round_steps
        self.module: torch.nn.Module = model.policy
        self.optimisers: list[torch.optim.Optimizer] = [model.policy.optimizer]

    def play_round(self, rng: np.random.Generator, start: float, end: float) -> dict[str, float]:
        self.rate = self.first_rate * (1 - start)
        self.model.set_random_seed(int(rng.integers(2**31)))
        self.env.seed(training_seed(rng))
        self.model.learn(self.model.n_steps * self.env.num_envs, log_interval=None)  # type: ignore[arg-type]
        logged = self.model.logger.name_to_value
        metrics = {key.removeprefix("train/"): float(value) for key, value in logged.items()}
        del metrics["n_updates"], metrics["clip_range"]
        return metrics | {"reward": float(self.model.rollout_buffer.rewards.mean())}


class Reinforcement(PpoStage):
    """In this stage one policy acts for the whole cell. It makes a network if it is given none."""

    name = "ppo"

    def __init__(self, settings: Settings, scorer: LinkScorer | None = None) -> None:
        config, policy = settings.config(), settings.policy
        slots = settings.cells * config.n_users * (1 + config.max_neighbours)
        intervals = rollout_intervals(settings, slots * (64 + 8 * config.n_ages))
        env: VecEnv = SB3VecEnv(settings.env, settings.cells, parallel=False, **settings.parameters)
        self.first_rate = self.rate = settings.learning_rate or LEARNING_RATES[policy]
        options: dict[str, Any] = {}
        if scorer is not None:
            env = GraphTickets(env, intervals, scorer)
            options["policy_kwargs"] = {"scorer": scorer, "tickets": env, "discount": settings.gamma}
        kinds: dict[str, Any] = {"shared": SharedPolicy, "mlp": "MultiInputPolicy", "gnn": GraphPolicy}
        model = (PPO if settings.recipe.algorithm == "ppo" else MaskablePPO)(
            kinds[policy],
            env,
            learning_rate=lambda _: self.rate,
            n_steps=intervals,
            batch_size=batch_size_for(settings.cells * intervals, MINIBATCHES),
            n_epochs=EPOCHS[policy],
            gamma=settings.gamma,
            device="cpu",
            **options,
        )
        self._take(model, env, settings.cells * intervals)
        self.network = getattr(self.module, "network", self.module)  # The agent is saved from this part.
