import itertools
import pickle
import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from mpd2d_env import InputError

pytest.importorskip("pettingzoo")
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test, state_test
from pettingzoo.utils import parallel_to_aec

from mpd2d_env.parallel import parallel_env

EXAMPLES = Path(__file__).parents[2] / "examples"
SMALL = {"n_users": 8, "n_intervals": 6, "cell_radius_m": 25}
CELLS = {
    "walking": SMALL,
    "churn": SMALL | {"env_id": "MPD2D-Churn-v0", "initial_users": 4, "mean_stay_s": 4},
    "trace": {"trace": EXAMPLES / "plaza.csv", "n_users": 25, "n_intervals": 6, "trace_start_s": 35},
    "traffic": SMALL | {"env_id": "MPD2D-Traffic-v0", "mean_stay_s": 8, "arrival_rate_per_s": 1},
    "sites": SMALL | {"env_id": "MPD2D-Sites-v0", "n_sites": 2},
}


def sample(env, infos):
    return {agent: env.action_space(agent).sample(infos[agent]["action_mask"]) for agent in env.agents}


@pytest.mark.filterwarnings("error", "ignore:unknown reset option")
@pytest.mark.parametrize("cell", CELLS)
def test_pettingzoos_api_and_seed_tests_pass_without_a_warning(cell):
    parallel_api_test(parallel_env(**CELLS[cell]))
    parallel_seed_test(lambda: parallel_env(**CELLS[cell]))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("cell", [SMALL, SMALL | {"traffic": "files"}], ids=["saturated", "traffic"])
def test_the_turn_based_form_passes_the_api_and_state_tests(cell):
    api_test(parallel_to_aec(parallel_env(**cell)), num_cycles=6)
    state_test(parallel_to_aec(parallel_env(**cell)), parallel_env(**cell), num_cycles=3)


@pytest.mark.parametrize("cell", CELLS)
def test_the_agents_together_play_the_gymnasium_environment(cell):
    parameters = dict(CELLS[cell])
    team, single = parallel_env(**parameters), gym.make(parameters.pop("env_id", "MPD2D-v0"), **parameters)
    _, infos = team.reset(seed=3)
    single.reset(seed=3)
    while team.agents:
        masks = np.concatenate([mask for agent in team.agents for mask in infos[agent]["action_mask"]])
        assert (masks == single.unwrapped.action_masks()).all()
        actions = sample(team, infos)
        seen, rewards, _, truncations, infos = team.step(actions)
        whole, reward, _, truncated, info = single.step(np.concatenate(list(actions.values())))
        assert {key: value for key, value in infos["user_1"].items() if key != "action_mask"} == info
        assert (set(rewards.values()), set(truncations.values())) == ({reward}, {truncated})
        assert (team.state() == gym.spaces.flatten(single.observation_space, whole)).all()
        assert all(seen[agent] in team.observation_space(agent) for agent in seen)


def test_an_agent_sees_its_own_place_and_those_of_its_neighbours():
    env = parallel_env(**SMALL, neighbours="in_range")
    seen, _ = env.reset(seed=0)
    snapshot, at = env.cell.snapshot(), env.observation_columns
    x = np.array(snapshot["positions"])[:, 0] / SMALL["cell_radius_m"]
    assert snapshot["neighbours"]
    for user in range(1, 9):
        others = [a + b - user - 1 for a, b in snapshot["neighbours"] if user in (a, b)]
        row = seen[f"user_{user}"]
        assert (row[at["present"]], row[at["x"]]) == (1, pytest.approx(x[user - 1]))
        assert sorted(row[at["neighbour_x"]][: len(others)]) == pytest.approx(sorted(x[others]))
        assert not row[at["neighbour_x"]][len(others) :].any()


def test_an_agent_sees_its_own_backlogs_and_links_and_its_neighbours_velocities():
    env = parallel_env("MPD2D-Traffic-v0", **SMALL, discrete=True, d2d_flows="all")
    env.reset(seed=0)
    seen = env.step(dict.fromkeys(env.agents, 2))[0]  # WiFi to the nearest neighbour
    whole, at = env.cell.problem().observation(), env.observation_columns
    for key in ("vy", "outband_was_on", "downlink_backlog", "uplink_backlog", "d2d_backlog"):
        assert whole[key].any()
        assert np.concatenate([row[at[key]] for row in seen.values()]).tolist() == whole[key].tolist()
    for row in seen.values():
        neighbours = np.rint(8 * row[at["neighbour"]]).astype(int)
        assert row[at["neighbour_vx"]].tolist() == [whole["vx"][n - 1] if n else 0 for n in neighbours]
    plain = parallel_env(**SMALL).observation_columns
    assert {key: at[key] for key in plain} == plain


def test_an_empty_slot_can_only_do_nothing_and_needs_no_action():
    env = parallel_env(**CELLS["churn"])
    seen, infos = env.reset(seed=0)
    assert seen["user_8"][env.observation_columns["present"]] == 0
    assert [mask.sum() for mask in infos["user_8"]["action_mask"]] == [1, 1, 1]
    assert len(env.step({f"user_{user}": [0, 0, 0] for user in range(1, 5)})[0]) == 8


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"user_0": [0, 0, 0]}, "no agent 'user_0'"),
        ({"user_2": 1}, "that of user_2 should be in MultiDiscrete"),
        ({"user_2": [0, 9, 0]}, "user 2"),
    ],
)
def test_a_bad_action_names_its_agent(change, message):
    env = parallel_env(**SMALL)
    actions = sample(env, env.reset(seed=0)[1])
    with pytest.raises(InputError, match=message):
        env.step(actions | change)
    with pytest.raises(InputError, match="user_1 is missing"):
        env.step({})


def test_a_pickled_environment_goes_on_alike():
    env = parallel_env(**SMALL)
    actions = sample(env, env.reset(seed=0)[1])
    assert pickle.loads(pickle.dumps(env)).step(actions)[1] == env.step(actions)[1]


def test_the_example_plays_an_episode(capsys):
    runpy.run_path(EXAMPLES / "pettingzoo_loop.py")
    assert capsys.readouterr().out.startswith("60 agents played 40 intervals")


@pytest.mark.filterwarnings("ignore:unknown reset option")
@pytest.mark.parametrize("env_id", ["MPD2D-v0", "MPD2D-Traffic-v0"])
def test_one_discrete_action_with_one_flat_mask_plays_the_same_cell(env_id):
    cell = {"n_users": 12, "cell_radius_m": 30}
    flat, entries = (parallel_env(env_id, **cell, discrete=flag) for flag in (True, False))
    parallel_api_test(flat, num_cycles=5)
    infos, by_entry = flat.reset(seed=0)[1], entries.reset(seed=0)[1]
    for _ in range(3):
        actions = {user: flat.action_space(user).sample(infos[user]["action_mask"]) for user in flat.agents}
        for user in flat.agents:
            allowed = itertools.product(*by_entry[user]["action_mask"])
            assert infos[user]["action_mask"].tolist() == [all(each) for each in allowed]
        triples = {user: (action // 14, action // 2 % 7, action % 2) for user, action in actions.items()}
        _, rewards, _, _, infos = flat.step(actions)
        _, expected, _, _, by_entry = entries.step(triples)
        assert (rewards, flat.cell.links) == (expected, entries.cell.links)
    with pytest.raises(InputError, match="user_1 should be one whole number from 0 to 195"):
        flat.step(actions | {"user_1": 196})


@pytest.mark.parametrize("reward", ["dema", "log", "delivered"])
def test_a_users_reward_is_its_own_term_of_the_cells(reward):
    env = parallel_env("MPD2D-Churn-v0", reward=reward, reward_per_user=True)
    env.reset(seed=0)
    for _ in range(3):
        problem = env.cell.problem()
        rewards = env.step({user: env.action_space(user).sample() for user in env.agents})[1]
    own, outcome = np.array(list(rewards.values())), env.cell.outcome
    assert not own[~problem.present[1:]].any()
    if reward == "dema":
        assert own.sum() + problem.weights[0] * outcome.utilities[0] == pytest.approx(outcome.objective)
    elif reward == "log":
        assert own[problem.present[1:]].mean() == pytest.approx(outcome.rewards["log"])
    else:
        for user in set(outcome.flows.ravel()) - {0}:
            megabits = 2 * outcome.delivered_mbps[(outcome.flows == user).any(axis=1)]
            assert own[user - 1] == pytest.approx(np.log(megabits.clip(1)).mean())


def test_the_users_split_what_is_carried_with_half_of_a_d2d_flow_for_each_end():
    env = parallel_env("MPD2D-Traffic-v0", **SMALL, reward_per_user=True)
    rewards = env.step(sample(env, env.reset(seed=0)[1]))[1]
    outcome, expected = env.cell.outcome, dict.fromkeys(rewards, 0)
    for flow, mbps in zip(outcome.flows.tolist(), outcome.delivered_mbps, strict=True):
        for user in set(flow) - {0}:
            expected[f"user_{user}"] += mbps if 0 in flow else mbps / 2
    assert outcome.delivered_mbps[outcome.flows.all(axis=1)].any()
    assert rewards == pytest.approx(expected)
    assert np.mean(list(rewards.values())) == pytest.approx(outcome.rewards["carried"])


def test_a_reward_of_ones_own_has_no_terms_per_user():
    with pytest.raises(InputError, match="a reward of your own has no terms"):
        parallel_env(reward=lambda problem, outcome: 1, reward_per_user=True)


def test_the_mask_can_be_part_of_the_observation():
    plain, masked = (
        parallel_env(n_users=9, discrete=True, mask_in_observation=shows) for shows in (False, True)
    )
    (vectors, infos), (seen, _) = plain.reset(seed=0), masked.reset(seed=0)
    for agent in masked.agents:
        assert masked.observation_space(agent).contains(seen[agent])
        assert (seen[agent]["observation"] == vectors[agent]).all()
        assert (seen[agent]["action_mask"] == infos[agent]["action_mask"]).all()
    assert masked.step(dict.fromkeys(masked.agents, 0))[0]["user_1"].keys() == {"observation", "action_mask"}
