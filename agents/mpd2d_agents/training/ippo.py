"""Independent PPO treats every user as an agent of its own, and trains one stock policy for all of them.

It reads nothing but a family's `UserView`, so it serves any family that has one.
"""

from typing import Any, ClassVar

from stable_baselines3 import PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import VecEnv

from mpd2d_agents.imported.shared_policy import Likeliest, SharedPolicyAgent
from mpd2d_agents.storage import RecipeCard
from mpd2d_agents.training.reinforcement import PpoStage, batch_size_for, rollout_intervals
from mpd2d_agents.training.settings import Settings
from mpd2d_agents.user_vec_env import SB3UserVecEnv
from mpd2d_env.families import family_of

LEARNING_RATE, MINIBATCHES = 2e-3, 16
OPTIONS: dict[str, Any] = {"n_epochs": 3, "gae_lambda": 0.8, "ent_coef": 0.003}


def network_for(card: RecipeCard) -> ActorCriticPolicy:
    """Return what Stable-Baselines3 calls `MlpPolicy`, for one user."""
    view = family_of(card.env).part("user_view")(card.parameters)
    return ActorCriticPolicy(view.observation_space(), view.action_space(), lambda _: LEARNING_RATE)


def agent_for(card: RecipeCard, network: ActorCriticPolicy) -> SharedPolicyAgent:
    return SharedPolicyAgent(Likeliest(network))


class IndependentPpo(PpoStage):
    """A step of this stage is one interval of one cell, and so gives a sample for each of its users."""

    name = "ippo"
    learning_rate: ClassVar[float] = LEARNING_RATE
    options: ClassVar[dict[str, Any]] = OPTIONS

    def __init__(self, settings: Settings, network: ActorCriticPolicy) -> None:
        env = self._users(settings)
        intervals = rollout_intervals(settings, 4 * sum(env.observation_space.shape or ()) * env.num_envs)
        self.first_rate = self.rate = settings.learning_rate or self.learning_rate
        model = PPO(
            "MlpPolicy",
            env,
            learning_rate=lambda _: self.rate,
            n_steps=intervals,
            batch_size=batch_size_for(intervals * env.num_envs, MINIBATCHES),
            gamma=settings.gamma,
            device="cpu",
            **self.options,
        )
        model.policy = network
        self._take(model, env, settings.cells * intervals)

    def _users(self, settings: Settings) -> VecEnv:
        return SB3UserVecEnv(settings.env, settings.cells, parallel=False, **settings.parameters)
