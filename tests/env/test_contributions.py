"""A user's contribution is the difference of two whole scorings."""

import gymnasium as gym
import numpy as np
import pytest

from mpd2d_baselines import make_baseline
from mpd2d_env import REWARDS, Problem
from tests.reference.cells import random_city_snapshot, with_sites


def by_whole_scorings(problem, links):
    """The contributions to every reward, as an array of shape (rewards, users)."""
    owners, legacy = problem.action_entries() // 3, problem.legacy()
    others = [problem.repair(np.where(owners == user, legacy, links)) for user in range(problem.n_users)]
    return np.array(
        [[problem.reward(links, r) - problem.reward(each, r) for each in others] for r in REWARDS]
    )


def check(problem, links):
    expected = by_whole_scorings(problem, links)
    for name, row in zip(REWARDS, expected, strict=True):
        tolerance = 1e-10 * (1 + abs(problem.reward(links, name)))
        assert problem.contributions(links, name) == pytest.approx(row, rel=1e-9, abs=tolerance), name
    return expected


@pytest.mark.parametrize("seed", [*range(20), *with_sites(40)])
def test_contributions_in_unusual_cells(seed):
    problem, rng = (
        Problem.from_snapshot(random_city_snapshot(seed, 1 + seed % 19)),
        np.random.default_rng(seed),
    )
    for density in (0.3, 0.8):
        check(problem, problem.repair(rng.random(problem.n_links) < density))


@pytest.mark.parametrize("agent", ["random", "sticky", "relay"])
def test_contributions_in_a_city_whose_flows_cross_many_borders(agent):
    cell = {"n_users": 70, "n_sites": 12, "cell_radius_m": 25, "bandwidth_hz": 3e6, "d2d_flows": 0.3}
    env, rng = gym.make("MPD2D-City-v0", **cell, link_setup_s=1).unwrapped, np.random.default_rng(0)
    env.reset(seed=0)
    for _ in range(3):
        links = make_baseline(agent)(problem := env.problem(), rng).allocation
        assert np.count_nonzero(check(problem, links), axis=1).min() > 10
        env.step(problem.action_for(links))
