"""The decoder, greedy and search."""

import gymnasium as gym
import numpy as np
import pytest

from mpd2d_baselines import CpSat, Dimm, Greedy, Search, decode
from mpd2d_baselines.decoder.decoding import decode_by_parts
from mpd2d_env import InputError, Problem
from tests.reference.cells import CASE_NAMES, case, random_snapshot, with_sites


def z_of(agent, problem):
    return problem.objective(agent(problem, np.random.default_rng(0)).allocation)


# In the case left out, the optimum makes room for an underlay link by taking several quiet uplinks off. The
# decoder takes off the loudest, which a flow needs.
@pytest.mark.parametrize("name", [name for name in CASE_NAMES if name != "sites-3-handover-45"])
def test_the_optimums_links_as_scores_decode_to_the_optimum(name):
    snapshot, expected = case(name)
    problem = Problem.from_snapshot(snapshot)
    scores = problem.allocation(expected["allocations"]["optimum"]["links"]) - 0.5
    assert problem.objective(decode(problem, scores)) == pytest.approx(expected["optimum"]["mpd2d"], rel=1e-6)


@pytest.mark.parametrize("seed", [*range(100), *with_sites(30)])
def test_any_scores_decode_to_a_feasible_allocation_without_the_inband_links_they_reject(seed):
    problem = Problem.from_snapshot(random_snapshot(seed, 1 + seed % 40))
    scores = np.random.default_rng(seed).normal(0.5, 1, len(problem.candidates))
    allocation, inband = decode(problem, scores), np.isin(problem.candidates[:, 2], [1, 2])
    assert problem.violations(allocation) == []
    assert not (allocation & inband & (scores <= 0)).any()
    assert np.array_equal(decode(problem, -np.abs(scores)), problem.legacy())


def test_an_insertion_switches_on_the_wifi_link_that_a_displaced_flow_needs():
    problem = Problem.from_snapshot(
        {
            "format": "mpd2d-snapshot/1",
            "positions": [[90, 0], [95, 0], [85, 0], [-10, 0]],
            "neighbours": [[1, 2], [1, 3]],
            "flows": [[1, 2], [1, 3], [0, 4], [4, 0]],
        }
    )
    scores = problem.allocation([[1, 2, "underlay"]]) - 0.5
    d2d_links = [link for link in problem.links(decode(problem, scores)) if link[2] != "cellular"]
    assert d2d_links == [[1, 2, "underlay"], [1, 3, "outband"]]


@pytest.mark.parametrize("reward", ["dema", "log", "delivered"])
def test_the_best_sample_is_picked_by_the_given_reward(reward):
    problem = Problem.from_snapshot(case("crowd-60")[0])
    samples = np.random.default_rng(0).normal(size=(8, len(problem.candidates)))
    each = [problem.score(decode(problem, scores, reward)).rewards[reward] for scores in samples]
    assert problem.score(decode(problem, samples, reward)).rewards[reward] == max(each) > min(each)


@pytest.mark.parametrize(("scores", "message"), [([1.0], "shape"), ([np.nan] * 23, "NaN")])
def test_bad_scores_are_refused(scores, message):
    problem = Problem.from_snapshot(case("pair-4")[0])
    with pytest.raises(InputError, match=message):
        decode(problem, scores if len(scores) == 1 else np.resize(scores, len(problem.candidates)))


def test_search_comes_within_a_percent_of_the_reference_optima_and_never_falls_below_greedy():
    shares = []
    for snapshot, expected in map(case, CASE_NAMES):
        problem = Problem.from_snapshot(snapshot)
        assert z_of(Search(moves=0), problem) >= z_of(Greedy(), problem) * (1 - 1e-12)
        shares.append(z_of(Search(), problem) / expected["optimum"]["mpd2d"])
    assert np.mean(shares) > 0.99
    assert min(shares) > 0.96


def test_the_completing_move_beats_dimm_in_a_dense_cell():
    problem = Problem.from_snapshot(case("dense-150")[0])
    assert z_of(Greedy(), problem) > z_of(Dimm(), problem)


@pytest.mark.slow
def test_with_a_range_for_wifi_search_turns_an_overlay_link_round_to_free_a_better_wifi_link():
    env = gym.make("MPD2D-Sites-v0").unwrapped
    env.reset(seed=500_000)
    rng = np.random.default_rng(0)
    for _ in range(14):
        problem = env.problem()
        env.step(problem.action_for(found := Search()(problem, rng).allocation))
    assert problem.objective(found) > 0.995 * problem.objective(CpSat()(problem, rng).allocation)


def noisy_values(rng, shown_to=None):
    def sampler(problem, count):
        drawn = problem.link_values() * rng.lognormal(0, 0.8, (count, problem.n_links))
        (shown_to if shown_to is not None else []).append((problem, drawn))
        return drawn

    return sampler


@pytest.mark.parametrize("seed", [*range(30), *with_sites(10)])
def test_the_parts_of_samples_are_feasible_and_no_worse_than_any_whole_sample(seed):
    problem, seen = Problem.from_snapshot(random_snapshot(seed, 1 + seed % 40)), []
    found = decode_by_parts(problem, noisy_values(np.random.default_rng(seed), seen), 7, passes=1 + seed % 3)
    samples = np.vstack([drawn for _, drawn in seen])
    assert (len(seen), len(samples), problem.violations(found)) == (1 + seed % 3, 7, [])
    whole = problem.objective(decode(problem, samples))
    assert problem.objective(found) >= whole - 1e-9 * abs(whole)


def test_parts_beat_whole_samples_in_a_dense_cell_and_a_later_pass_sees_the_winners_marked_down():
    problem, seen = Problem.from_snapshot(case("dense-150")[0]), []
    first = decode_by_parts(problem, noisy_values(np.random.default_rng(0), seen), 16)
    assert problem.objective(first) > 1.01 * problem.objective(decode(problem, seen[0][1]))
    decode_by_parts(problem, noisy_values(np.random.default_rng(0), seen), 32, passes=2)
    marked_down = seen[2][0].link_values() < problem.link_values()
    assert np.array_equal(marked_down, first & (problem.candidates[:, 2] == 2))
