"""The cuts for hard states, against every set of links that can be active together."""

import numpy as np
import pytest
from scipy.optimize import linprog

from mpd2d_baselines.exact.packing import empty_tree
from mpd2d_baselines.exact.strong_cuts import fill_weights, lift, load_cuts, local_cuts

N = 13
SUBSETS = (np.arange(2**N)[:, None] >> np.arange(N) & 1).astype(float)


def cell(seed):
    """The shares of N links, from loud ones to faint ones, all their packings, and a generator."""
    rng = np.random.default_rng(seed)
    shares = rng.lognormal(rng.uniform(-2.2, -1.2), 1, (N, N))
    shares[np.maximum(shares, shares.T) > 1] = 2
    np.fill_diagonal(shares, 0)
    return shares, SUBSETS[(SUBSETS @ shares.T * SUBSETS).max(axis=1) <= 1], rng


@pytest.mark.parametrize("seed", range(10))
def test_the_heaviest_packing_is_found_or_the_search_says_that_it_gave_up(seed):
    shares, packings, rng = cell(seed)
    weights = rng.uniform(0.3, 1, N)
    assert lift(shares, weights, 10**6, empty_tree(N)) == pytest.approx((packings @ weights).max())
    assert lift(shares, weights, 2, empty_tree(N)) == np.inf


@pytest.mark.parametrize("seed", range(5))
def test_a_windows_weights_are_the_optimum_of_the_linear_program(seed):
    shares, packings, rng = cell(seed)
    levels, weights = rng.uniform(0.2, 0.9, N), np.zeros(N)
    assert fill_weights(shares, levels, weights, 10**6, empty_tree(N))
    assert weights @ levels == pytest.approx(
        -linprog(-levels, packings, np.ones(len(packings))).fun, rel=3e-3
    )
    inside = packings[rng.integers(len(packings), size=5)].mean(axis=0)
    assert not fill_weights(shares, inside, weights, 10**6, empty_tree(N))


@pytest.mark.parametrize("nodes", [5, 10**6])
def test_lifting_keeps_the_limit_exact_even_if_searches_give_up(nodes):
    n_lifted = 0
    for seed in range(40):
        shares, packings, rng = cell(seed)
        weights = rng.integers(1, 1000, N) * (np.arange(N) < 5.0).astype(float)
        if (limit := lift(shares, weights, nodes, empty_tree(N))) < np.inf:
            assert (packings @ weights).max() == limit
            n_lifted += np.count_nonzero(weights[5:])
    assert n_lifted > 10


@pytest.mark.parametrize("cuts", [load_cuts, lambda *given: local_cuts(*given, 8, np.random.default_rng(0))])
def test_a_cut_is_broken_by_the_levels_and_by_no_packing(cuts):
    count = 0
    for seed in range(60):
        shares, packings, rng = cell(seed)
        levels = rng.random(N) * (rng.random(N) < 0.8)
        for links, weights, limit in cuts(shares, levels):
            assert (packings[:, links] @ weights).max() <= limit + 1e-12 < levels[links] @ weights
            count += 1
    assert count > 60
