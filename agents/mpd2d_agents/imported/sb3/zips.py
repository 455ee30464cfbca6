"""This module loads an SB3 zip, which does not say which algorithm saved it."""

import warnings
from pathlib import Path
from typing import Any

import sb3_contrib as contrib
import stable_baselines3 as sb3
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.save_util import load_from_zip_file

from mpd2d_env import InputError

# Each also reads the zips of those that share its policy: PPO those of A2C and TRPO, and TD3 those of DDPG.
_ALGORITHMS: tuple[Any, ...] = (
    contrib.RecurrentPPO, contrib.QRDQN, contrib.TQC, contrib.CrossQ, contrib.ARS, sb3.DQN, sb3.SAC, sb3.TD3,
)  # fmt: skip


def model_from_zip(path: Path) -> BaseAlgorithm:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern schedules and buffers, which only learning needs.
            data: Any = load_from_zip_file(path, device="cpu")[0]
            return _algorithm_of(data["policy_class"]).load(
                path, device="cpu", custom_objects={"buffer_size": 1}
            )
    except Exception as error:  # Unpickling can raise anything.
        raise InputError(
            f"{path}: is no zip of PPO or another algorithm of SB3 or SB3-Contrib ({type(error).__name__}: "
            f"{error})"
        ) from None


def _algorithm_of(policy: type) -> Any:
    if issubclass(policy, MaskableActorCriticPolicy):
        return contrib.MaskablePPO
    return next(
        (kind for kind in _ALGORITHMS if issubclass(policy, tuple(kind.policy_aliases.values()))), sb3.PPO
    )
