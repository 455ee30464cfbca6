"""The environment ids."""

import importlib.util
from typing import Any

import gymnasium as gym

from mpd2d_env.errors import unknown

_ENTRY_POINT = "mpd2d_env.env:MPD2DEnv"
ENVIRONMENTS: dict[str, dict[str, Any]] = {
    "MPD2D-v0": {},
    "MPD2D-Static-v0": {"n_users": 35, "speed_mps": 0.0},
    "MPD2D-Dense-v0": {"n_users": 150},
    "MPD2D-Crowd-v0": {"n_users": 150, "neighbours": "in_range", "max_neighbours": 12},
    # 40 users on average, as in the paper's cell; the 60 slots are all taken 0.1% of the time.
    "MPD2D-Churn-v0": {
        "n_users": 60,
        "initial_users": 40,
        "arrival_rate_per_s": 1.0,
        "mean_stay_s": 40.0,
        "mean_flow_s": 30.0,
        # A user between flows sinks to the floor, and at the usual one its next flow would swamp z.
        "satisfaction_floor_bits": 1e6,
    },
    "MPD2D-Traffic-v0": {"n_users": 80, "traffic": "files", "link_setup_s": 2.0, "reward": "carried"},
    # A user at a cell's edge can have no usable rate, and at the usual floor it would then swamp z.
    "MPD2D-Sites-v0": {"n_users": 280, "n_sites": 7, "wifi_range_m": 30.0, "satisfaction_floor_bits": 1e6},
}


def plain_id(env_id: str) -> str:
    """An id without the `mpd2d_env:` that makes Gymnasium import this package."""
    plain = str(env_id).removeprefix("mpd2d_env:")
    if plain not in ENVIRONMENTS:
        raise unknown("environment", env_id, ENVIRONMENTS)
    return plain


def parameters_of(env_id: str) -> dict[str, Any]:
    """The keywords that an id stands for."""
    return ENVIRONMENTS[plain_id(env_id)]


def registered_keywords(env_id: str) -> dict[str, Any]:
    """As `parameters_of`, also for an id that a user has registered with MPD2D's entry point."""
    module, _, name = str(env_id).rpartition(":")
    if module.isidentifier() and importlib.util.find_spec(module):
        importlib.import_module(module)
    spec = gym.registry.get(name)
    entry_point = spec and spec.entry_point
    if isinstance(entry_point, type):
        entry_point = f"{entry_point.__module__}:{entry_point.__name__}"
    if spec is None or entry_point not in (_ENTRY_POINT, "mpd2d_env:MPD2DEnv"):
        return parameters_of(env_id)
    return spec.kwargs | {"max_episode_steps": spec.max_episode_steps}


def register() -> None:
    for name, parameters in ENVIRONMENTS.items():
        gym.register(
            name,
            entry_point=_ENTRY_POINT,
            vector_entry_point="mpd2d_env.vector:MPD2DVectorEnv",
            kwargs=dict(parameters),
        )
