"""This module makes an agent of one policy that was trained for all users, as on `UserVectorEnv`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpd2d_env import InputError
from mpd2d_env.families import family_posing
from mpd2d_env.plugins import reset_method


@dataclass(frozen=True, eq=False)
class SharedPolicyAgent:
    """This agent asks its policy about all users at once, and requests the links that they choose."""

    policy: Callable[[Any], Any]

    @property
    def knowledge(self) -> str:
        return getattr(self.policy, "knowledge", "local")

    def reset(self) -> None:
        if reset := reset_method(self.policy):
            reset()

    def __call__(self, problem: Any, rng: np.random.Generator) -> Any:
        view = family_posing(problem).part("user_view")({})  # Only its spaces depend on the parameters.
        actions = self.policy(view.observe(problem))
        return view.request(
            problem, actions.detach().cpu().numpy() if hasattr(actions, "detach") else actions
        )


@dataclass(frozen=True, eq=False)
class Likeliest:
    """This calls the `predict` of a Stable-Baselines3 model or policy, after any `VecNormalize`."""

    model: Any
    normaliser: Any = None

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        if observations.shape[1:] != (trained := self.model.observation_space.shape):
            raise InputError(
                f"this agent was trained on observations of shape {trained}, and a user's have shape "
                f"{observations.shape[1:]}; it needs the family and the number of power levels of training"
            )
        if self.normaliser:
            observations = self.normaliser.alone().normalize_obs(observations)
        return self.model.predict(observations, deterministic=True)[0]
