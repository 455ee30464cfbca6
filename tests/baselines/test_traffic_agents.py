"""`maxweight`, `lookahead` and `search:reward=NAME`."""

import itertools
import json

import gymnasium as gym
import numpy as np
import pytest

from mpd2d_baselines import Lookahead, MaxWeight, Search, decide, make_baseline
from mpd2d_baselines.planners.forecast import forecast_each, kinds_of, outlook_of
from mpd2d_baselines.planners.lookahead import risks_of
from mpd2d_env import REWARDS, InputError, Problem
from mpd2d_env.settings.presets import ENVIRONMENTS
from tests.reference.cells import case, random_snapshot, random_traffic_snapshot, with_sites

SCHEME_OF = {
    "maxweight": "mpd2d",
    "maxweight:wifi:bias=3": "wifi",
    "lookahead": "mpd2d",
    "lookahead:overlay": "overlay",
    "lookahead:moves=0": "mpd2d",
    "search:reward=carried": "mpd2d",
    "search:reward=log": "mpd2d",
    "search:underlay:reward=delivered": "underlay",
}


def pair(velocity_mps):
    """Two users far from the eNB, whose flow has no backlog yet, and a third whose backlog needs its band."""
    return Problem.from_snapshot(
        {
            "format": "mpd2d-snapshot/2",
            "config": {"link_setup_s": 2, "d2d_load_bps": 2.5e7},
            "positions": [[1500, 0], [1510, 0], [-50, 0]],
            "velocities": [[0, 0], [velocity_mps, 0], [0, 0]],
            "neighbours": [[1, 2]],
            "flows": [[1, 2], [3, 0]],
            "backlog": [[0, 0, 0], [0, 0, 1.4e8]],
        }
    )


def d2d_links(agent, problem):
    links = problem.links(agent(problem, np.random.default_rng(0)).allocation)
    return [link for link in links if link[2] != "cellular"]


@pytest.mark.parametrize("seed", [*range(30), *with_sites(10)])
def test_answers_are_feasible_with_traffic_and_without(seed):
    snapshot = (random_traffic_snapshot if seed % 3 else random_snapshot)(seed, 1 + seed % 15)
    problem = Problem.from_snapshot(snapshot)
    for name, scheme in SCHEME_OF.items():
        allocation = make_baseline(name)(problem, np.random.default_rng(seed)).allocation
        assert problem.violations(allocation, scheme) == [], name


@pytest.mark.parametrize("name", ["maxweight", "lookahead", "search:reward=carried"])
def test_a_snapshot_in_mid_episode_gives_the_same_decision(name):
    env, agent = gym.make("MPD2D-Traffic-v0", n_users=30, cell_radius_m=90).unwrapped, make_baseline(name)
    env.reset(seed=1)
    for interval in range(5):
        live, stored = (
            agent(problem, np.random.default_rng(interval)).allocation
            for problem in (env.problem(), Problem.from_snapshot(env.snapshot()))
        )
        assert np.array_equal(live, stored)
        env.step(env.action_for(live))


@pytest.mark.parametrize("reward", REWARDS)
@pytest.mark.slow
def test_search_finds_the_best_reward_that_brute_force_does(reward):
    found = best = 0
    for seed in range(12):
        problem = Problem.from_snapshot(random_traffic_snapshot(seed, 3))
        entries = problem.action_entries()
        choices = [[-1, *np.flatnonzero(entries == entry)] for entry in np.unique(entries)]
        masks = (np.isin(np.arange(problem.n_links), links) for links in itertools.product(*choices))
        if np.prod([len(each) for each in choices]) > 3000:
            continue
        most = max(problem.reward(mask, reward) for mask in masks if not problem.violations(mask))
        own = problem.reward(Search(reward=reward)(problem, np.random.default_rng(0)).allocation, reward)
        assert own <= most + 1e-9 * abs(most)
        found, best = found + (own >= most - 1e-3 * abs(most)), best + 1
    assert best >= 5
    assert found == best


def test_search_on_each_reward_beats_search_on_the_others_at_it():
    problem = Problem.from_snapshot(case("traffic-80")[0])
    answers = {name: Search(reward=name)(problem, np.random.default_rng(0)).allocation for name in REWARDS}
    for name in REWARDS:
        assert max(answers, key=lambda other: problem.reward(answers[other], name)) == name


def test_lookahead_sets_up_a_link_that_carries_nothing_yet_and_the_myopic_search_does_not():
    assert d2d_links(Lookahead("overlay"), pair(0)) == [[1, 2, "overlay"]]
    assert d2d_links(Search("overlay", reward="carried"), pair(0)) == []


def test_lookahead_takes_no_band_for_a_pair_that_is_about_to_part():
    assert d2d_links(Lookahead("overlay"), pair(6)) == []


@pytest.mark.slow
def test_the_forecast_is_what_a_static_cell_then_does():
    cell = {"n_users": 30, "cell_radius_m": 60, "speed_mps": 0, "file_bits": 100, "d2d_load_bps": 2e7}
    env = gym.make("MPD2D-Traffic-v0", **cell).unwrapped  # tiny files make the arrivals all but certain
    env.reset(seed=0)
    for _ in range(3):
        env.step(np.zeros(90, int))
    problem = env.problem()
    allocation = MaxWeight()(problem, np.random.default_rng(0)).allocation
    forecast = forecast_each(problem.tables(), outlook_of(problem), allocation[None])[0]
    for lost, kept in (("lost_bits", "kept_bits"), ("lost_next_bits", "kept_next_bits")):
        env.step(problem.action_for(allocation))
        assert forecast[lost].sum() > 0
        assert forecast[lost] == pytest.approx(env.outcome.traffic.lost_bits, abs=3e5)
        assert forecast[kept] == pytest.approx(env.outcome.traffic.backlog_bits, abs=5e5)


def test_as_many_d2d_flows_stay_as_the_outlook_expects():
    env, expected, stayed, flows = gym.make("MPD2D-Traffic-v0", max_neighbours=20).unwrapped, 0, 0, 0
    for seed in range(4):
        env.reset(seed=seed)
        for _ in range(40):
            problem = env.problem()
            d2d = kinds_of(problem.flows) == 2
            env.step(np.zeros(240, int))
            expected += outlook_of(problem).flows["stays"][d2d].sum()
            stayed += len(
                {*map(tuple, problem.flows[d2d].tolist())} & {*map(tuple, env.problem().flows.tolist())}
            )
            flows += d2d.sum()
    assert flows - expected == pytest.approx(flows - stayed, rel=0.12)


def parting_pairs(ages, **config):
    """Two pairs that go from 10 m to 15 m apart, in a range of 20 m. Only the first has a flow."""
    return Problem.from_snapshot(
        {
            "format": "mpd2d-snapshot/2",
            "config": {"deadline_s": 2 * ages} | config,
            "positions": [[100, 0], [110, 0], [-100, 0], [-110, 0]],
            "velocities": [[0, 0], [2.5, 0], [0, 0], [-2.5, 0]],
            "neighbours": [[1, 2], [3, 4]],
            "flows": [[0, 2], [3, 0], [2, 1]],
            "backlog": [[0] * ages] * 3,
        }
    )


def test_with_a_deadline_of_one_interval_the_next_arrivals_that_are_not_carried_count_as_lost():
    assert risks_of(parting_pairs(1))[:, 2].tolist() == [1, 1, 0.5]
    assert risks_of(parting_pairs(2))[:, 2].tolist() == [0.1, 0.75, 0.375]


@pytest.mark.parametrize(
    ("config", "with_flow", "without"),
    [({}, 0.5, 0.5), ({"d2d_flows": 0.1}, 1, 0.5), ({"neighbours": "in_range"}, 1, 1)],
    ids=str,
)
def test_both_hops_of_a_pair_stay_at_least_as_long_as_its_flow(config, with_flow, without):
    problem = parting_pairs(1, **config)
    links, hop_stays = problem.tables().links, outlook_of(problem).hop_stays
    stays = {(tx, rx): hop_stays[hop] for tx, rx, hop in links[["tx", "rx", "hop"]].tolist()}
    assert [stays[1, 2], stays[2, 1], stays[3, 4]] == [with_flow, with_flow, without]


def test_maxweight_serves_the_longer_queue_unless_its_bias_keeps_the_link_that_is_up():
    problem = Problem.from_snapshot(
        {
            "format": "mpd2d-snapshot/2",
            "config": {"link_setup_s": 2},
            "positions": [[100, 0], [105, 0], [100, 5]],
            "neighbours": [[1, 2], [1, 3]],
            "flows": [[1, 2], [1, 3]],
            "backlog": [[0, 0, 6e6], [0, 0, 4e6]],
            "links_were_on": [[1, 3, "outband"]],
        }
    )
    assert d2d_links(MaxWeight("wifi", bias=1), problem) == [[1, 2, "outband"]]
    assert d2d_links(MaxWeight("wifi"), problem) == [[1, 3, "outband"]]


def test_foresight_carries_more_than_max_weight_and_that_more_than_demm():
    def on_time_share(name):
        env, agent, rng = (
            gym.make("MPD2D-Traffic-v0").unwrapped,
            make_baseline(name),
            np.random.default_rng(0),
        )
        env.reset(seed=0)
        infos = [env.step(env.action_for(decide(agent, env.problem(), rng).allocation))[4] for _ in range(20)]
        return sum(info["delivered_mbps"] for info in infos) / sum(info["offered_mbps"] for info in infos)

    lookahead, maxweight, demm = map(on_time_share, ("lookahead:moves=300", "maxweight", "demm"))
    assert lookahead > maxweight + 0.02
    assert maxweight > demm + 0.1


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("search:reward=caried", "carried"),
        ("lookahead:moves=-1", "moves"),
        ("lookahead:fbd2d", "both radios"),
        ("maxweight:bias=0", "bias"),
        ("maxweight:bias=nan", "bias"),
    ],
)
def test_a_bad_option_is_named(name, message):
    with pytest.raises(InputError, match=message):
        make_baseline(name)


@pytest.mark.parametrize("env_id", ENVIRONMENTS)
@pytest.mark.parametrize(
    ("agent", "complete"), [(Lookahead(moves=300), False), (Search(reward="carried", moves=300), True)]
)
@pytest.mark.slow
def test_a_planner_decides_a_snapshot_as_it_decides_the_interval(env_id, agent, complete):
    env = gym.make(env_id).unwrapped
    env.reset(seed=0)
    for _ in range(3):
        problem, stored = env.problem(), Problem.from_snapshot(json.loads(json.dumps(env.snapshot(complete))))
        links = [each.links(agent(each, np.random.default_rng(0)).allocation) for each in (problem, stored)]
        assert links[0] == links[1]
        env.step(problem.action_for(links[0]))
