"""Stages that learn by Stable-Baselines3's proximal policy optimisation (PPO), a rollout a round."""

import functools
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from mpd2d_agents.networks.shared import SharedPolicy
from mpd2d_agents.training.settings import Settings
from mpd2d_agents.training.stage import MOST_ROUND_INTERVALS
from mpd2d_agents.vec_env import SB3UserVecEnv, SB3VecEnv
from mpd2d_env import InputError
from mpd2d_env.seeds import training_seed
from mpd2d_env.tasks import make

LEARNING_RATES = {"shared": 3e-3, "mlp": 3e-4}
MINIBATCHES, USER_MINIBATCHES, EPOCHS = 10, 16, 3  # An epoch has about so many minibatches.
MOST_REWARD = 4.0  # Under DEMA, a starved pair's weight would otherwise drown all other rewards.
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

    def _options(self, settings: Settings, intervals: int, batch_size: int) -> dict[str, Any]:
        """Return the keywords of SB3's PPO that all these stages share."""
        rollout = {"n_steps": intervals, "batch_size": batch_size, "n_epochs": EPOCHS, "device": "cpu"}
        return {**rollout, "learning_rate": lambda _: self.rate, "gamma": settings.discount or 0.0}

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


class CellPpo(PpoStage):
    """PPO with one policy for the whole cell. SB3 makes its network, so the stage is given none."""

    name = "ppo"

    def __init__(self, settings: Settings, network: None) -> None:
        config = settings.config()
        slots = settings.cells * config.n_users * (1 + config.max_neighbours)
        intervals = rollout_intervals(settings, slots * (64 + 8 * config.n_ages))
        task = functools.partial(make, settings.env, True) if settings.wrappers else settings.env
        env = SB3VecEnv(task, settings.cells, parallel=False, **settings.parameters)
        self.first_rate = self.rate = settings.learning_rate or LEARNING_RATES[settings.policy]
        policy: Any = SharedPolicy if settings.policy == "shared" else "MultiInputPolicy"
        options = self._options(settings, intervals, batch_size_for(settings.cells * intervals, MINIBATCHES))
        model = (PPO if settings.algorithm == "ppo" else MaskablePPO)(policy, env, **options)
        self._take(model, env, settings.cells * intervals)


class IndependentPpo(PpoStage):
    """One stock policy for all users, each of whom counts as an agent. A step is one interval of one cell."""

    name = "ippo"
    learning_rate, entropy = 2e-3, 0.003

    def __init__(self, settings: Settings, network: ActorCriticPolicy) -> None:
        env = self._users(settings)
        intervals = rollout_intervals(settings, 4 * sum(env.observation_space.shape or ()) * env.num_envs)
        self.first_rate = self.rate = settings.learning_rate or self.learning_rate
        batch_size = batch_size_for(intervals * env.num_envs, USER_MINIBATCHES)
        options = self._options(settings, intervals, batch_size)
        model = PPO("MlpPolicy", env, gae_lambda=0.8, ent_coef=self.entropy, **options)
        model.policy = network
        self._take(model, env, settings.cells * intervals)

    def _users(self, settings: Settings) -> VecEnv:
        return SB3UserVecEnv(settings.env, settings.cells, parallel=False, **settings.parameters)


class _Clipped(VecEnvWrapper):
    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, ended, infos = self.venv.step_wait()
        return observations, rewards.clip(-MOST_REWARD, MOST_REWARD), ended, infos


class PairPpo(IndependentPpo):
    """Independent PPO for D2D pairs, with more entropy, or they would settle in a poor equilibrium."""

    learning_rate, entropy = 1.5e-3, 0.03

    def _users(self, settings: Settings) -> VecEnv:
        pairs = super()._users(settings)
        return _Clipped(pairs) if settings.config().reward == "dema" else pairs
