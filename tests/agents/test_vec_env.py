from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib.common.maskable.utils import get_action_masks, is_masking_supported
from stable_baselines3 import PPO
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv

from mpd2d_agents import SB3VecEnv, ScoresAsAction

SMALL = {"n_users": 12, "cell_radius_m": 40, "n_intervals": 3}


def pair(env_id="MPD2D-v0", scores=False, **parameters):
    wrap = ScoresAsAction if scores else lambda env: env
    ours = SB3VecEnv(env_id, 3, scores=scores, parallel=False, **parameters)
    theirs = DummyVecEnv([lambda: Monitor(wrap(gym.make(env_id, **parameters)))] * 3)
    ours.seed(5)
    theirs.seed(5)
    return ours, theirs


def without_clocks(step):
    for info in step[3]:
        info.get("episode", {}).pop("t", None)
    return step


@pytest.mark.parametrize(
    ("env_id", "scores", "parameters"),
    [
        ("MPD2D-v0", False, SMALL),
        ("MPD2D-v0", True, SMALL),
        ("mpd2d_env:MPD2D-Churn-v0", False, {"max_episode_steps": 3}),
        ("MPD2D-Traffic-v0", False, SMALL),
        ("MPD2D-Traffic-v0", True, SMALL),
    ],
)
def test_it_equals_a_dummy_vec_env_through_two_resets(env_id, scores, parameters):
    ours, theirs = pair(env_id, scores, **parameters)
    assert (ours.observation_space, ours.action_space) == (theirs.observation_space, theirs.action_space)
    np.testing.assert_equal(ours.reset(), dict(theirs.reset()))
    ours.action_space.seed(0)
    terminal_observations = 0
    for _ in range(7):
        np.testing.assert_equal(get_action_masks(ours), get_action_masks(theirs))
        actions = np.stack([ours.action_space.sample() for _ in range(3)])
        step = ours.step(actions)
        np.testing.assert_equal(without_clocks(step), without_clocks(theirs.step(actions)))
        assert ours.get_attr("links") == theirs.get_attr("links")
        assert ours.env_method("snapshot", indices=1) == theirs.env_method("snapshot", indices=1)
        assert ours.reset_infos == theirs.reset_infos
        terminal_observations += sum("terminal_observation" in info for info in step[3])
    assert terminal_observations == 6


def test_each_cell_can_have_reset_options_of_its_own():
    env = gym.make("MPD2D-v0", **SMALL)
    env.reset(seed=99)
    ours, theirs = pair(**SMALL)
    for side in (ours, theirs):
        side.set_options([{}, {"snapshot": env.unwrapped.snapshot()}, {}])
    np.testing.assert_equal(ours.reset(), dict(theirs.reset()))
    assert ours.reset_infos == theirs.reset_infos


@pytest.mark.parametrize("shared", [False, True])
def test_options_can_hold_arrays(shared):
    env = gym.make("MPD2D-v0", **SMALL)
    env.reset(seed=99)
    snapshot = env.unwrapped.snapshot()
    options = [{"snapshot": snapshot | {"positions": np.array(snapshot["positions"])}} for _ in range(3)]
    ours, _ = pair(**SMALL)
    ours.set_options(options[0] if shared else options)
    ours.reset()
    assert [each["positions"] for each in ours.env_method("snapshot")] == [snapshot["positions"]] * 3


def test_sb3_logs_the_episodes_returns():
    model = PPO("MultiInputPolicy", pair(**SMALL)[0], n_steps=3, batch_size=9, n_epochs=1).learn(9)
    assert [episode["l"] for episode in model.ep_info_buffer] == [3, 3, 3]


def test_sb3_finds_the_masks_and_the_shared_attributes():
    ours, _ = pair(**SMALL)
    assert is_masking_supported(ours)
    assert not ours.has_attr("no_such_thing")
    assert [config.n_users for config in ours.get_attr("config", [0, 2])] == [12, 12]


@pytest.mark.slow
def test_the_manual_trains_maskable_ppo_on_it():
    manual = (Path(__file__).parents[2] / "docs" / "training.md").read_text(encoding="utf-8")
    (block,) = [block for block in manual.split("```") if "import MaskablePPO" in block]
    exec(block.removeprefix("python"), names := {})
    assert names["model"].num_timesteps == 320
