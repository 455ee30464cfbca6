import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3 import DQN

from mpd2d_agents import agent_from_model
from mpd2d_baselines import Demm, Random, decide
from mpd2d_env import InputError, UserByUser


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
@pytest.mark.parametrize("env_id", ["MPD2D-v0", "MPD2D-Traffic-v0"])
def test_it_passes_gymnasiums_checker(env_id):
    env = UserByUser(gym.make(env_id, n_users=12, cell_radius_m=30))
    check_env(env, skip_render_check=True)
    with pytest.raises(InputError, match="one whole number from 0 to 13, got 14"):
        env.step(14)


@pytest.mark.parametrize(
    "parameters",
    [
        {"reward": "dema"},
        {"reward": "delivered"},
        {"reward": lambda problem, outcome: outcome.energy_j},
        {"reward": "carried", "link_setup_s": 1},
        {"reward": "carried", "link_setup_s": 2, "traffic": "files"},
    ],
)
def test_users_in_turn_reach_an_agents_allocation_and_earn_its_reward(parameters):
    cell = parameters | {"n_intervals": 3}
    env, plain = UserByUser(gym.make("MPD2D-Churn-v0", **cell)), gym.make("MPD2D-Churn-v0", **cell).unwrapped
    env.reset(seed=0)
    plain.reset(seed=0)
    for _ in range(3):
        with_neighbours = sorted({user for pair in plain.snapshot()["neighbours"] for user in pair})
        action = plain.action_for(Demm()(plain.problem(), np.random.default_rng(0)).allocation)
        _, expected, _, ended, _ = plain.step(action)
        asked, total, info = [], 0.0, {"interval_played": False}
        while not info["interval_played"]:
            asked.append(env.user)
            lte, wifi, downlink = action.reshape(-1, 3)[env.user - 1]
            for choice in (2 * wifi + downlink, lte):
                assert env.action_masks()[choice]
                observation, part, _, truncated, info = env.step(choice)
                assert observation in env.observation_space
                total += part
        assert (asked, env.unwrapped.links, truncated) == (with_neighbours, plain.links, ended)
        assert total == pytest.approx(60 * expected)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(0)


def test_a_cell_without_neighbours_asks_only_its_first_user():
    env = UserByUser(gym.make("MPD2D-v0", d2d_range_m=0))
    env.reset(seed=0)
    assert not env.step(0)[4]["interval_played"]
    assert env.step(0)[4]["planned_mbps"] == pytest.approx(186.6, abs=0.1)


@pytest.mark.slow
def test_stock_dqn_learns_to_beat_random():
    env = gym.make("MPD2D-v0", max_neighbours=1)
    model = DQN("MlpPolicy", UserByUser(env), learning_rate=1e-3, buffer_size=3000, seed=0).learn(2000)
    agent, cell, rng, ratios = agent_from_model(model), env.unwrapped, np.random.default_rng(0), []
    cell.reset(seed=2**63)
    for _ in range(40):
        problem = cell.problem()
        learned, drawn = (decide(each, problem, rng).allocation for each in (agent, Random()))
        ratios.append(problem.objective(learned) / problem.objective(drawn))
        cell.step(problem.action_for(learned))
    assert np.mean(ratios) > 1.1
