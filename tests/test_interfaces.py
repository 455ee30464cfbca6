"""Every interface works on every id, and plays the episodes of `gym.make`."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as wrappers
from stable_baselines3 import PPO

from mpd2d_agents import SB3UserVecEnv, SB3VecEnv
from mpd2d_env import UserVectorEnv
from mpd2d_env.parallel import parallel_env
from mpd2d_env.registration import MODE_SELECTION, SPECTRUM

STEPS = 2
SHORT = dict.fromkeys(MODE_SELECTION.ids, "n_intervals") | dict.fromkeys(SPECTRUM.ids, "n_steps")


def idle(space):
    """Return the action that asks for nothing: the legacy links, or silence."""
    return np.zeros(space.shape, np.int64)


def single(env_id, **short):
    env = gym.make(env_id, **short)
    env.reset(seed=3)
    return [env.step(idle(env.action_space))[4] for _ in range(STEPS)][-1]


def vector(env_id, **short):
    envs = gym.make_vec(env_id, 2, **short)
    envs.reset(seed=3)
    *_, truncated, infos = [envs.step(idle(envs.action_space)) for _ in range(STEPS)][-1]
    assert truncated.all()
    return {key: values[0] for key, values in infos.items()}


def sb3_vector(env_id, **short):
    envs = SB3VecEnv(env_id, 2, **short)
    assert envs.get_attr("config")[1] == envs.cells.config
    envs.seed(3)
    envs.reset()
    steps = [envs.step(np.stack([idle(envs.action_space)] * 2)) for _ in range(STEPS)]
    info = steps[-1][3][0]
    assert info["episode"]["r"] == pytest.approx(sum(step[1][0] for step in steps), abs=1e-5)
    assert info["terminal_observation"] in envs.observation_space
    return info


def pettingzoo(env_id, **short):
    env = parallel_env(env_id, roles=True, contributions=True, **short)
    env.reset(seed=3)
    while env.agents:
        infos = env.step({agent: idle(env.action_space(agent)) for agent in env.agents})[4]
    assert env.state() in env.state_space
    return infos[env.possible_agents[0]]


def users(env_id, **short):
    envs = UserVectorEnv(env_id, 2, **short)
    envs.reset(seed=3)
    observations, *_, truncated, infos = [envs.step(idle(envs.action_space)) for _ in range(STEPS)][-1]
    assert (truncated & infos["_final_info"] & infos["_final_obs"]).all()
    assert (infos["final_obs"] != observations).any()
    assert [row in envs.state_space for row in envs.state()] == [True, True]
    return {key: values[0] for key, values in infos["final_info"].items()}


def users_under_wrappers(env_id, **short):
    envs = wrappers.NormalizeObservation(UserVectorEnv(env_id, 2, autoreset_mode="NextStep", **short))
    envs = wrappers.RecordEpisodeStatistics(envs)
    envs.reset(seed=3)
    *played, after = [envs.step(idle(envs.action_space)) for _ in range(STEPS + 1)]
    assert (played[-1][4]["episode"]["l"] == STEPS).all()
    assert not (after[1].any())
    assert not (after[3].any())
    return {key: values[0] for key, values in played[-1][4].items() if key != "episode"}


@pytest.mark.parametrize("interface", [vector, sb3_vector, pettingzoo, users, users_under_wrappers])
@pytest.mark.parametrize("env_id", SHORT)
def test_an_interface_ends_an_episode_with_the_info_of_the_single_environment(env_id, interface):
    expected, info = (each(env_id, **{SHORT[env_id]: STEPS}) for each in (single, interface))
    assert {key: info[key] for key in expected} == pytest.approx(expected)


@pytest.mark.parametrize("env_id", SHORT)
def test_stable_baselines_logs_each_users_return(env_id):
    envs = SB3UserVecEnv(env_id, **{SHORT[env_id]: STEPS})
    model = PPO(
        "MlpPolicy", envs, n_steps=STEPS, batch_size=envs.num_envs, n_epochs=1, gamma=0, stats_window_size=999
    )
    model.learn(1)
    assert [episode["r"] for episode in model.ep_info_buffer] == pytest.approx(
        model.rollout_buffer.rewards.sum(0), abs=1e-4
    )


def test_users_are_reset_by_a_mask_of_users():
    envs = UserVectorEnv("MPD2D-v0", 2, AutoresetMode.DISABLED, n_users=5, n_intervals=1)
    envs.reset(seed=0)
    last, _, _, truncated, _ = envs.step(idle(envs.action_space))
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(idle(envs.action_space))
    observations, _ = envs.reset(options={"reset_mask": truncated & (np.arange(10) < 5)})
    assert (observations != last).any(axis=1).tolist() == [True] * 5 + [False] * 5


@pytest.mark.parametrize("env_id", ["MPD2D-v0", "MPD2D-Spectrum-v0"])
def test_the_wrappers_of_a_users_id_are_never_dropped(env_id, monkeypatch):
    wrapped = gym.wrappers.ClipReward(gym.make(env_id), 0.25, 0.25).spec
    monkeypatch.setitem(gym.registry, "Mine-v0", replace(wrapped, id="Mine-v0"))
    users, cells = parallel_env("Mine-v0", contributions=False), SB3VecEnv("Mine-v0")
    users.reset(seed=0), cells.reset()
    rewards = users.step({agent: 0 * users.action_space(agent).sample() for agent in users.agents})[1]
    assert set(rewards.values()) == {0.25} == set(cells.step(0 * cells.action_space.sample()[None])[1])
