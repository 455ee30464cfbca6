import gymnasium as gym
import numpy as np
import pytest

from mpd2d_env import Problem
from mpd2d_env.model.tables import DEMA, EMA
from mpd2d_env.satisfaction import filter_series
from tests.reference.cells import case


def weights_of_eq_7(mu, j):
    return np.array([(mu - 1) / (1 - mu ** (1 - j)) * mu ** (k - j) for k in range(1, j)])


@pytest.mark.parametrize("mu", [1.01, 1.2, 3.0])
def test_the_recurrence_equals_the_weights_of_eq_7(mu):
    utilities = np.random.default_rng(0).uniform(-1, 5, 40)
    expected = [weights_of_eq_7(mu, j) @ utilities[: j - 1] for j in range(2, 42)]
    assert filter_series(utilities, mu, DEMA) == pytest.approx(expected, rel=1e-11)


def test_dema_meets_ema_in_the_limit_without_overflow():
    utilities = np.random.default_rng(1).random(10_000)
    dema, ema = filter_series(utilities, 1.2, DEMA), filter_series(utilities, 1.2, EMA)
    assert dema[0] == ema[0] == utilities[0]
    assert abs(dema[1] - ema[1]) > 0.1
    assert dema[200:] == pytest.approx(ema[200:], rel=1e-12)


def test_the_environment_remembers_by_eq_7():
    env = gym.make("MPD2D-v0").unwrapped
    env.reset(seed=0)
    env.action_space.seed(0)
    history = []
    for j in range(2, 12):
        problem = env.problem()
        env.step(env.action_space.sample())
        history.append(problem.score(env.links).utilities)
        assert env.snapshot()["satisfaction"] == pytest.approx(weights_of_eq_7(1.2, j) @ history, rel=1e-11)


def test_a_satisfaction_without_an_age_is_that_of_a_long_life():
    snapshot, _ = case("cluster-8")
    problem = Problem.from_snapshot(snapshot)
    outcome = problem.score(problem.legacy())
    assert outcome.satisfaction == pytest.approx(
        (5 * np.array(snapshot["satisfaction"]) + outcome.utilities) / 6
    )
