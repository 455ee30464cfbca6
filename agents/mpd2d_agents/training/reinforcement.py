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
from mpd2d_agents.training.seeds import training_seed
from mpd2d_agents.training.settings import Settings
from mpd2d_agents.training.stage import MOST_ROUND_INTERVALS
from mpd2d_agents.vec_env import SB3VecEnv
from mpd2d_env import InputError

LEARNING_RATES = {"shared": 3e-3, "mlp": 3e-4, "gnn": 2e-4}
MINIBATCHES = 10  # An epoch has about so many minibatches.
EPOCHS = {"shared": 3, "mlp": 3, "gnn": 2}
MAX_ROLLOUT_BYTES = 4 << 30


class Reinforcement:
    """A stage of PPO, whose learning rate falls linearly to 0. It makes a network if it is given none."""

    name = "ppo"

    def __init__(self, settings: Settings, scorer: LinkScorer | None = None) -> None:
        config, policy = settings.config(), settings.policy
        # PPO needs two steps to normalise its advantages.
        intervals = max(min(config.n_intervals, MOST_ROUND_INTERVALS), 2)
        self.round_steps = settings.cells * intervals
        slot_bytes = 64 + 8 * config.n_ages
        if self.round_steps * config.n_users * (1 + config.max_neighbours) * slot_bytes > MAX_ROLLOUT_BYTES:
            raise InputError(f"--cells: a rollout of {settings.cells} such cells is over 4 GiB; give fewer")
        env: VecEnv = SB3VecEnv(settings.env, settings.cells, parallel=False, **settings.parameters)
        self.first_rate = self.rate = settings.learning_rate or LEARNING_RATES[policy]
        options: dict[str, Any] = {}
        if scorer is not None:
            env = GraphTickets(env, intervals, scorer)
            options["policy_kwargs"] = {"scorer": scorer, "tickets": env, "discount": settings.gamma}
        sizes = [size for size in range(2, self.round_steps + 1) if self.round_steps % size == 0]
        kinds: dict[str, Any] = {"shared": SharedPolicy, "mlp": "MultiInputPolicy", "gnn": GraphPolicy}
        self.model = (PPO if settings.recipe.algorithm == "ppo" else MaskablePPO)(
            kinds[policy],
            env,
            learning_rate=lambda _: self.rate,
            n_steps=intervals,
            batch_size=min(sizes, key=lambda size: abs(size * MINIBATCHES - self.round_steps)),
            n_epochs=EPOCHS[policy],
            gamma=settings.gamma,
            device="cpu",
            **options,
        )
        self.model.set_logger(Logger(None, []))
        self.env = env
        self.module: torch.nn.Module = self.model.policy
        self.network = getattr(self.module, "network", self.module)  # The agent is saved from this part.
        self.optimisers: list[torch.optim.Optimizer] = [self.model.policy.optimizer]

    def play_round(self, rng: np.random.Generator, start: float, end: float) -> dict[str, float]:
        self.rate = self.first_rate * (1 - start)
        self.model.set_random_seed(int(rng.integers(2**31)))
        self.env.seed(training_seed(rng))
        self.model.learn(self.round_steps, log_interval=None)  # type: ignore[arg-type]
        logged = self.model.logger.name_to_value
        metrics = {key.removeprefix("train/"): float(value) for key, value in logged.items()}
        del metrics["n_updates"], metrics["clip_range"]
        return metrics | {"reward": float(self.model.rollout_buffer.rewards.mean())}
