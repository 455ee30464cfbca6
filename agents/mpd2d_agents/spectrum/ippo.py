"""This is independent PPO with the settings that suit sub-channels and power."""

from typing import Any, ClassVar

from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from mpd2d_agents.training.ippo import OPTIONS, IndependentPpo
from mpd2d_agents.training.settings import Settings

MOST_REWARD = 4.0  # Under DEMA, a starved link's weight would otherwise drown all other rewards.


class _Clipped(VecEnvWrapper):
    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, ended, infos = self.venv.step_wait()
        return observations, rewards.clip(-MOST_REWARD, MOST_REWARD), ended, infos


class PairPpo(IndependentPpo):
    """Pairs that settle early on each other's habits stay in a poor equilibrium, so entropy counts more."""

    learning_rate: ClassVar[float] = 1.5e-3
    options: ClassVar[dict[str, Any]] = OPTIONS | {"ent_coef": 0.03}

    def _users(self, settings: Settings) -> VecEnv:
        pairs = super()._users(settings)
        return _Clipped(pairs) if settings.config().reward == "dema" else pairs
