"""Multi-path device-to-device mode selection. Importing this package registers its Gymnasium ids."""

from mpd2d_env import registry
from mpd2d_env.config import Config
from mpd2d_env.env import MPD2DEnv
from mpd2d_env.errors import InputError, MissingExtraError
from mpd2d_env.model.tables import MODES
from mpd2d_env.outcome import Outcome
from mpd2d_env.plugins import Mobility, PathLoss, Reward
from mpd2d_env.problem import Problem
from mpd2d_env.vector import MPD2DVectorEnv

__all__ = [
    "MODES",
    "Config",
    "InputError",
    "MPD2DEnv",
    "MPD2DVectorEnv",
    "MissingExtraError",
    "Mobility",
    "Outcome",
    "PathLoss",
    "Problem",
    "Reward",
]

registry.register()
