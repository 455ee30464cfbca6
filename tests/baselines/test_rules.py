"""The three rules for traffic, and what `maxweight` and `lookahead` make of relays."""

import gymnasium as gym
import numpy as np
import pytest

from mpd2d_baselines import decide, make_baseline
from mpd2d_baselines.planners.forecast import outlook_of
from mpd2d_env import InputError, Problem
from tests.reference.cells import random_city_snapshot, random_snapshot

CELLULAR, WIFI = [0, 1, "cellular"], [2, 1, "outband"]


def links_of(name, problem):
    return problem.links(make_baseline(name)(problem, np.random.default_rng(0)).allocation)


def behind_a_wall(bits=4e7, were_on=(), gain=1e-14):
    """User 1 has a poor downlink and a backlog, and its neighbour has the best downlink there is."""
    return Problem.from_snapshot(
        {
            "format": "mpd2d-snapshot/2",
            "config": {"link_setup_s": 2, "wifi_range_m": 30, "sinr_threshold_db": 60},
            "positions": [[100, 0], [110, 0]],
            "neighbours": [[1, 2]],
            "flows": [[0, 1]],
            "backlog": [[0, 0, bits]],
            "links_were_on": list(were_on),
            "gains": [[0, gain, 1e-8], [gain, 0, 1e-7], [1e-8, 1e-7, 0]],
        }
    )


@pytest.mark.parametrize("seed", range(10_000, 10_024))
def test_the_rules_and_the_planners_need_no_repair(seed):
    problem = Problem.from_snapshot(
        (random_city_snapshot if seed % 4 else random_snapshot)(seed, 1 + seed % 15)
    )
    for name in ("direct", "sticky", "sticky:underlay", "relay", "maxweight", "lookahead:moves=50"):
        assert decide(make_baseline(name), problem, np.random.default_rng(0)).repairs == 0, name


@pytest.mark.parametrize("name", ["relay", "maxweight", "lookahead"])
def test_a_user_keeps_its_own_link_until_the_hop_to_its_relay_is_up(name):
    assert {*map(tuple, links_of(name, behind_a_wall()))} >= {tuple(CELLULAR), tuple(WIFI)}
    if name != "lookahead":  # which finds that the band has time for both
        assert links_of(name, behind_a_wall(were_on=[WIFI])) == [[0, 2, "cellular"], WIFI]


def test_relay_starts_only_for_a_backlog_and_a_much_better_neighbour():
    for problem in (behind_a_wall(bits=0), behind_a_wall(gain=1e-12)):
        assert links_of("relay", problem) == [CELLULAR]
    assert links_of("direct", behind_a_wall()) == links_of("relay:factor=1000", behind_a_wall()) == [CELLULAR]
    with pytest.raises(InputError, match="factor"):
        make_baseline("relay:factor=0.5")


@pytest.mark.parametrize("name", ["direct", "sticky:wifi"])
def test_the_nearer_pair_is_served_unless_the_other_is_up(name):
    pairs = [[1, 2], [1, 3]]
    snapshot = {"format": "mpd2d-snapshot/2", "neighbours": pairs, "flows": pairs}
    snapshot |= {"positions": [[100, 0], [105, 0], [100, 7]]}
    for were_on, served in (([], 2), ([[1, 3, "outband"]], 3)):
        links = links_of(name, Problem.from_snapshot(snapshot | {"links_were_on": were_on}))
        assert [link for link in links if link[2] != "cellular"] == [[1, served, "outband"]]


def test_the_forecast_moves_shadowed_gains_and_wifi_rates_with_the_users():
    env = gym.make("MPD2D-City-v0", n_users=40, cell_radius_m=60, speed_mps=0.5).unwrapped
    env.reset(seed=0)
    problem = env.problem()
    env.step(np.zeros(120, int))
    foreseen, actual = outlook_of(problem).later, env.problem().tables()
    straight = np.flatnonzero(np.isclose(foreseen.nodes["x_m"], actual.nodes["x_m"]))[
        1:
    ]  # no waypoint reached
    assert foreseen.gains[straight][:, straight] == pytest.approx(
        actual.gains[straight][:, straight], rel=1e-6, abs=0
    )
    before, expected, after = (
        {
            (tx, rx): share
            for tx, rx, share in p.links[p.links["mode"] == 3][["tx", "rx", "rate_share"]].tolist()
        }
        for p in (problem.tables(), foreseen, actual)
    )
    hops = [hop for hop in before.keys() & after.keys() if set(hop) <= set(straight)]
    assert [expected[hop] for hop in hops] == [after[hop] for hop in hops] != [before[hop] for hop in hops]


@pytest.mark.parametrize(
    ("env_id", "cell", "rule"),
    [("MPD2D-City-v0", {}, "relay"), ("MPD2D-Traffic-v0", {"sinr_threshold_db": 0}, "maxweight:overlay")],
)
def test_maxweight_carries_more_than_a_simpler_rival(env_id, cell, rule):
    def carried(name):
        env, agent = gym.make(env_id, **cell).unwrapped, make_baseline(name)
        env.reset(seed=0)
        return sum(env.step(env.action_for(agent(env.problem(), None).allocation))[1] for _ in range(40))

    assert carried("maxweight") > carried(rule)
