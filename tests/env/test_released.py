"""A released id keeps its spaces and dynamics. If this fails, the change needs a new -vN or a migration."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from mpd2d_env.migrations import former_defaults
from mpd2d_env.settings.presets import ENVIRONMENTS

RECORDED = Path(__file__).with_name("released.json")


def episode(env_id):
    """Sums over one episode of fixed, scrambled actions."""
    env = gym.make(env_id, **former_defaults(env_id, {}))
    env.reset(seed=0)
    choices, sums = env.action_space.nvec, {}
    for step in range(40):
        observation, reward, _, _, info = env.step((np.arange(len(choices)) + 31 * step) ** 2 % 101 % choices)
        ramps = {key: values @ np.linspace(1, 2, len(values)) for key, values in observation.items()}
        for key, value in (ramps | info | {"reward": reward, "choices": choices.sum()}).items():
            sums[key] = sums.get(key, 0.0) + float(value)
    return sums


@pytest.mark.parametrize("env_id", ENVIRONMENTS)
def test_an_id_plays_its_recorded_episode(env_id):
    assert episode(env_id) == pytest.approx(json.loads(RECORDED.read_text())[env_id], rel=1e-5)
