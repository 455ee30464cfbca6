"""Multi-path device-to-device mode selection. Importing this package registers its Gymnasium ids."""

from mpd2d_env import registration  # noqa: F401 (It registers the ids.)
from mpd2d_env.adapters.user_vector import UserVectorEnv
from mpd2d_env.env import MPD2DEnv
from mpd2d_env.errors import InputError, InputWarning, MissingExtraError
from mpd2d_env.model.graph import LinkGraph
from mpd2d_env.model.tables import MODES, REWARDS
from mpd2d_env.outcome import Outcome, Traffic
from mpd2d_env.per_user.user_by_user import UserByUser
from mpd2d_env.plugins import Mobility, PathLoss, Reward
from mpd2d_env.problem import Problem
from mpd2d_env.settings.config import Config
from mpd2d_env.vector import MPD2DVectorEnv

__version__ = "3.0.0"
__all__ = [
    "MODES",
    "REWARDS",
    "Config",
    "InputError",
    "InputWarning",
    "LinkGraph",
    "MPD2DEnv",
    "MPD2DVectorEnv",
    "MissingExtraError",
    "Mobility",
    "Outcome",
    "PathLoss",
    "Problem",
    "Reward",
    "Traffic",
    "UserByUser",
    "UserVectorEnv",
]
