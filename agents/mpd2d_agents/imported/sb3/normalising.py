"""This module deals with `VecNormalize`, whose statistics are not saved with a model.

That wrapper leaves the spaces as they are, so only a model's observations show that it was there.
"""

import copy
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from mpd2d_env import InputError

LOAD_THEM = "as in vec_wrappers=lambda venv: VecNormalize.load(path, venv)"


def saw_normalised(model: Any) -> bool:
    """Return whether a model was trained on normalised observations.

    A model keeps its last observation, and may keep that observation as it was before normalising. An
    on-policy model keeps the second only under `VecNormalize`. That wrapper may have scaled just the rewards,
    and then the last observation is within the bounds of the space.
    """
    last, original = vars(model).get("_last_obs"), vars(model).get("_last_original_obs")
    space = model.observation_space
    if original is None or (last is not None and _is_bounded(space) and _within(space, last)):
        return False
    if isinstance(model, OffPolicyAlgorithm):
        return last is not None and _within(space, original) and not _within(space, last)
    return True


def _is_bounded(space: Any) -> bool:
    parts = space.values() if isinstance(space, spaces.Dict) else [space]
    return all(part.is_bounded() for part in parts if isinstance(part, spaces.Box))


def _within(space: Any, batch: Any) -> bool:
    if isinstance(space, spaces.Dict):
        return all(_within(part, batch[key]) for key, part in space.items())
    return not isinstance(space, spaces.Box) or bool(np.all((space.low <= batch) & (batch <= space.high)))


def check_statistics(normaliser: VecNormalize | None, was_normalised: bool) -> None:
    """Refuse a model that saw normalised observations and would now see others."""
    if not was_normalised:
        return
    if normaliser is None:
        raise InputError(
            "model: it was trained under VecNormalize, whose statistics are not in the model; give them to "
            f"agent_from_model beside any wrappers=, {LOAD_THEM}, and in a command name that agent as "
            "module:object"
        )
    if is_untrained(normaliser):
        raise InputError(
            f"model: its new VecNormalize lacks the statistics of training; load them, {LOAD_THEM}"
        )


def is_untrained(normaliser: VecNormalize) -> bool:
    if not normaliser.norm_obs:
        return False
    statistics = normaliser.obs_rms
    return all(
        each.count < 1 for each in (statistics.values() if isinstance(statistics, dict) else [statistics])
    )


class FrozenNormaliser:
    """A copy of a `VecNormalize` as it is now, without its environment."""

    def __init__(self, normaliser: VecNormalize) -> None:
        self._state = copy.deepcopy(normaliser.__getstate__()) | {"training": False}

    def alone(self) -> VecNormalize:
        normaliser = VecNormalize.__new__(VecNormalize)
        normaliser.__setstate__(dict(self._state))
        return normaliser

    def __call__(self, venv: VecEnv) -> VecNormalize:
        normaliser = self.alone()
        normaliser.set_venv(venv)
        return normaliser
