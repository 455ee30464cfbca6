"""The learned agents: their networks, their training and their saved weights.

It also makes agents of policies that users have trained elsewhere, for example with Stable-Baselines3 (SB3).
`SB3VecEnv`, `SB3UserVecEnv`, `agent_from_model`, `load_trained` and `train_agent` need the `learn` extra,
which is imported on first use. The rest needs only the base install.
"""

import importlib
from typing import TYPE_CHECKING, Any

from mpd2d_agents.policies.plain import (
    agent_from_loop,
    agent_from_policy,
    agent_from_shared_policy,
    agent_from_user_policy,
)
from mpd2d_agents.scores import ScoresAsAction, ScoresAsActionVector
from mpd2d_env.errors import require

if TYPE_CHECKING:
    from mpd2d_agents.loading import load_trained
    from mpd2d_agents.policies.sb3 import agent_from_model
    from mpd2d_agents.training.run import train_agent
    from mpd2d_agents.vec_env import SB3UserVecEnv, SB3VecEnv

__all__ = [
    "SB3UserVecEnv",
    "SB3VecEnv",
    "ScoresAsAction",
    "ScoresAsActionVector",
    "agent_from_loop",
    "agent_from_model",
    "agent_from_policy",
    "agent_from_shared_policy",
    "agent_from_user_policy",
    "load_trained",
    "train_agent",
]

_HOMES = {
    "load_trained": "loading",
    "agent_from_model": "policies.sb3",
    "SB3UserVecEnv": "vec_env",
    "SB3VecEnv": "vec_env",
    "train_agent": "training.run",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require("torch", "learn")
    require("safetensors" if name == "load_trained" else "stable_baselines3", "learn")
    for module in ("safetensors", "sb3_contrib", "tensorboard") if name == "train_agent" else ():
        require(module, "learn")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
