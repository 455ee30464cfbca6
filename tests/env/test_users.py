"""Users who see their neighbours by role and earn their contributions, in PettingZoo and in a vector."""

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test

from mpd2d_env import InputError, Problem, UserVectorEnv
from mpd2d_env.parallel import parallel_env
from mpd2d_env.per_user.roles import Roles
from tests.reference.cells import random_city_snapshot, random_snapshot

CITY, CELL = "MPD2D-City-v0", {"n_users": 15, "cell_radius_m": 20, "bandwidth_hz": 2e6, "n_intervals": 3}


def cast():
    """User 1 kept a link to 2, and has a flow to 3. User 4 is nearest to the eNB, and 5 farthest from it."""
    return Problem.from_snapshot(
        {
            "format": "mpd2d-snapshot/2",
            "config": {"link_setup_s": 2, "enb_power_dbm": -5, "ue_power_dbm": -5},
            "positions": [[100, 0], [100, 5], [100, -5], [85, 0], [118, 0], [100, -9]],
            "neighbours": [[1, 2], [1, 3], [1, 4], [1, 5], [3, 6]],
            "flows": [[1, 0], [1, 3], [0, 2], [0, 3], [0, 5]],
            "links_were_on": [[1, 2, "outband"], [6, 3, "outband"]],
        }
    )


def asked(problem, **actions):
    entries = np.zeros((problem.n_users, 3), int)
    for user, action in actions.items():
        entries[int(user[1:]) - 1] = action
    return problem.links(problem.requested_by(Roles().action(problem, entries)))


def test_each_choice_asks_for_the_link_to_the_neighbour_in_that_role():
    assert [asked(cast(), u1=(0, role, 0)) for role in range(5)] == [
        [],
        *([[1, neighbour, "outband"]] for neighbour in (2, 3, 4, 5)),
    ]
    assert asked(cast(), u1=(2, 0, 1)) == [[0, 1, "cellular"], [1, 3, "overlay"]]
    assert asked(cast(), u4=(2, 2, 0)) == [[4, 0, "cellular"]]  # it has no partner


def test_a_receiver_takes_the_sender_with_a_flow_to_it_and_else_the_one_that_is_up():
    assert asked(cast(), u1=(0, 2, 0), u6=(0, 1, 0)) == [[1, 3, "outband"]]
    snapshot = cast().snapshot() | {"flows": [[0, 3]], "links_were_on": [[6, 3, "outband"]]}
    problem = Problem.from_snapshot(snapshot)
    assert asked(problem, u1=(0, 4, 0)) == [[1, 3, "outband"]]
    assert asked(problem, u1=(0, 4, 0), u6=(0, 1, 0)) == [[6, 3, "outband"]]


def test_a_user_sees_what_the_columns_name():
    view = Roles()
    seen = {key: view.observe(cast())[0, at].item() for key, at in view.columns.items()}
    assert [seen[f"{role}_wifi_was_on"] for role in ("kept", "partner")] == [1, 0]
    assert [seen[f"{role}_has_flow"] for role in ("kept", "partner")] == [0, 1]
    assert [seen[f"{role}_is_taken"] for role in ("kept", "partner")] == [0, 1]
    assert min(seen["relay_uplink_gain"], seen["client_downlink_gain"]) > 0
    assert (seen["uplink_flow"], seen["downlink_flow"]) == (1, 0)


@pytest.mark.parametrize("seed", range(10_000, 10_020))
def test_observations_stay_in_their_space_in_unusual_cells(seed):
    snapshot = (random_city_snapshot if seed % 4 else random_snapshot)(seed, 1 + seed % 17)
    view = Roles()
    assert all(map(view.observation_space().contains, view.observe(Problem.from_snapshot(snapshot))))


@pytest.mark.parametrize(
    "options", [{"contributions": True}, {"roles": True}, {"roles": True, "discrete": True}]
)
def test_pettingzoo_accepts_the_environment(options):
    parallel_api_test(parallel_env(CITY, **CELL, **options), num_cycles=4)


def test_a_reward_is_what_the_cell_would_lose_if_that_user_alone_kept_to_its_legacy_links():
    env, rng = parallel_env(CITY, contributions=True, link_setup_s=0, **CELL), np.random.default_rng(0)
    env.reset(seed=0)
    problem = env.cell.problem()
    action = problem.action_for(problem.repair(rng.random(problem.n_links) < 0.5)).reshape(-1, 3)
    rewards = env.step(dict(zip(env.agents, action, strict=True)))[1]
    cell, whole = gym.make(CITY, link_setup_s=0, **CELL), env.cell.outcome.rewards["carried"]
    for user, legacy in enumerate(problem.action_for(problem.legacy()).reshape(-1, 3)):
        cell.reset(seed=0)
        without = cell.step(np.concatenate([*action[:user], legacy, *action[user + 1 :]]))[1]
        assert rewards[f"user_{user + 1}"] == pytest.approx(whole - without, abs=1e-12)
    assert np.count_nonzero(list(rewards.values())) > 5


def test_the_vector_of_users_equals_pettingzoo_and_starts_anew_in_the_same_step():
    users, env = UserVectorEnv(CITY, 2, **CELL), parallel_env(CITY, roles=True, contributions=True, **CELL)
    users.action_space.seed(0)
    observations, seen = users.reset(seed=7)[0], env.reset(seed=8)[0]
    for _ in range(3):
        assert np.array_equal(observations[15:], list(seen.values()))
        observations, rewards, _, truncated, infos = users.step(actions := users.action_space.sample())
        seen, earned, *_, own_infos = env.step(dict(zip(env.agents, actions[15:], strict=True)))
        assert rewards[15:].tolist() == list(earned.values())
        assert infos["delivered_mbps"][15] == own_infos["user_1"]["delivered_mbps"]
    assert truncated.all()
    assert np.array_equal(infos["final_obs"][15:], list(seen.values()))
    assert np.array_equal(observations[15:], list(env.reset()[0].values()))


def test_wrong_use_is_named():
    users = UserVectorEnv(CITY, **CELL)
    with pytest.raises(gym.error.ResetNeeded):
        users.step(np.zeros((15, 3), int))
    users.reset()
    with pytest.raises(InputError, match=r"should have shape \(15, 3\)"):
        users.step(np.zeros(45, int))
    with pytest.raises(InputError, match="entry 0 of user 1 should be a whole number from 0 to 2, got 3"):
        users.step(np.full((15, 3), 3))
    with pytest.raises(InputError, match="set one"):
        parallel_env(CITY, contributions=True, reward_per_user=True)
