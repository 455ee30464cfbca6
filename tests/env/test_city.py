"""The city's radio, the consumed energy, and the reasons for losses and repairs."""

import itertools
import json
import math

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from mpd2d_env import InputError, Problem
from tests.reference.cells import as_set, case, random_city_snapshot, with_sites
from tests.reference.model import WIFI_SHARES
from tests.reference.traffic import TrafficModel

SMALL = {"n_users": 24, "cell_radius_m": 30, "bandwidth_hz": 2e6}


def close(value):
    return pytest.approx(value, rel=1e-8, abs=1e-8)


def played(env_id="MPD2D-City-v0", steps=5, **parameters):
    """A cell, and the problem, outcome and info of each of its first intervals under random actions."""
    env, intervals = gym.make(env_id, **SMALL | parameters).unwrapped, []
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(steps):
        problem, info = env.problem(), env.step(env.action_space.sample() % 3)[4]
        intervals.append((problem, env.outcome, info))
    return env, intervals


@pytest.mark.parametrize("seed", [*range(40), *with_sites(40)])
def test_the_kernels_equal_the_plain_transcription(seed):
    snapshot, rng = random_city_snapshot(seed, 2 + seed % 13), np.random.default_rng(seed)
    problem, model = Problem.from_snapshot(snapshot), TrafficModel(snapshot)
    for density in (0.2, 0.8):
        allocation = problem.repair(rng.random(problem.n_links) < density)
        links, outcome = as_set(problem.links(allocation)), problem.score(allocation)
        accounts = model.accounts(links)
        assert outcome.rewards == close(model.rewards(links))
        assert outcome.energy_j == close(model.plan(links).energy_j)
        assert outcome.consumed_j == close(accounts.consumed_j)
        assert outcome.relayed_mbps == close(accounts.relayed_mbps)
        for route, by_mode in accounts.delivered_by.items():
            assert outcome.delivered_by[route] == close(by_mode)


def wifi_share(loss_db, **config):
    gain = 10 ** (-loss_db / 10)
    problem = Problem.from_snapshot(
        {
            "format": "mpd2d-snapshot/2" if config else "mpd2d-snapshot/1",
            "config": config | {"wifi_activation_s": 0},
            "positions": [[0, 10], [0, 20]],
            "neighbours": [[1, 2]],
            "flows": [[1, 2]],
            "gains": [[0, 1e-9, 1e-9], [1e-9, 0, gain], [1e-9, gain, 0]],
        }
    )
    outcome = problem.score([[1, 2, "outband"]])
    assert outcome.planned_mbps["outband"] == close(outcome.delivered_mbps[0])
    return outcome.delivered_mbps[0] / 60


def test_a_wifi_signal_on_a_step_of_the_table_reaches_that_step():
    radio, shares = {"wifi_power_dbm": 16, "wifi_carrier_hz": 800e6}, [*WIFI_SHARES.values(), 0]
    assert [wifi_share(16 - dbm, **radio) for dbm in WIFI_SHARES] == close(shares[:-1])
    assert [wifi_share(16.001 - dbm, **radio) for dbm in WIFI_SHARES] == close(shares[1:])


def test_without_a_power_only_a_wall_stops_wifi():
    assert [wifi_share(300), wifi_share(math.inf)] == [1, 0]


def test_a_cell_without_any_wifi_rate_is_played_like_any_other():
    _, intervals = played(wifi_power_dbm=-60, wifi_carrier_hz=3e11)
    assert any(mode == "outband" for _, outcome, _ in intervals for *_, mode in outcome.links)
    for _, outcome, info in intervals:
        assert np.isfinite(list(info.values())).all()
        assert info["outband_mbps"] == outcome.delivered_by["direct"]["outband"] == 0


@pytest.mark.parametrize(
    "wrong",
    [{"lte_overhead": 1}, {"lte_overhead": -0.1}, {"wifi_carrier_hz": 0}]
    + [{"wifi_power_dbm": power} for power in (math.nan, math.inf, "high", True)],
    ids=str,
)
def test_a_wrong_radio_is_refused_by_name(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        gym.make("MPD2D-City-v0", **wrong)


def test_only_the_extended_view_adds_to_the_observation_and_the_info():
    (city, intervals), (plain, plain_intervals) = played(), played(extended_view=False)
    (_, outcome, info), plain_info = intervals[-1], plain_intervals[-1][2]
    added = {"consumed_j": close(outcome.consumed_j.sum()), "relayed_mbps": close(outcome.relayed_mbps.sum())}
    assert info == plain_info | added
    assert not added.keys() & plain_info.keys()
    seen, plain_seen = city.problem().observation(), plain.problem().observation()
    assert data_equivalence({key: seen.pop(key) for key in plain_seen}, plain_seen, exact=True)

    problem, expected = city.problem(), {key: np.zeros_like(row) for key, row in seen.items()}
    slots = (plain_seen["neighbour"] * 24).round().reshape(24, 6).tolist()
    for (tx, rx, mode), bits in zip(problem.candidates.tolist(), problem.link_capacities(), strict=True):
        kind = "downlink" if tx == 0 else ("uplink", "inband", "inband", "outband")[mode]
        place = 6 * (tx - 1) + slots[tx - 1].index(rx) if mode else tx + rx - 1
        expected[f"{kind}_capacity"][place] = math.log1p(bits / 1e6) / 10
    assert all(seen[key] == pytest.approx(expected[key], abs=1e-6) and seen[key].any() for key in seen)


def test_a_snapshot_carries_the_radio_only_where_it_is_set_and_an_episode_takes_it():
    city, _ = played()
    plain, _ = played(lte_overhead=0, wifi_power_dbm=None)
    snapshot = json.loads(json.dumps(city.snapshot()))
    assert (snapshot["config"]["lte_overhead"], snapshot["config"]["wifi_power_dbm"]) == (0.2, 16)
    assert not {"lte_overhead", "wifi_power_dbm", "wifi_carrier_hz"} & plain.snapshot()["config"].keys()
    seen = city.problem().observation() | {"progress": np.zeros(1, np.float32)}
    assert data_equivalence(Problem.from_snapshot(snapshot).observation(), seen)
    for env, other in ((plain, snapshot), (city, plain.snapshot())):
        env.reset(options={"snapshot": other})
        assert env.snapshot() == other
    with pytest.raises(InputError, match="mpd2d-snapshot/2' for a snapshot with lte_overhead"):
        Problem.from_snapshot(case("pair-4")[0] | {"config": {"lte_overhead": 0.1}})


def test_lost_bits_are_split_by_their_cause():
    churn = {"mean_stay_s": 20, "arrival_rate_per_s": 1, "mean_flow_s": 20, "speed_mps": 4, "d2d_flows": 0.5}
    _, intervals = played(steps=12, **churn)
    totals = dict.fromkeys(("expired", "parted", "left", "ended"), 0)
    for (problem, outcome, _), (following, *_) in itertools.pairwise(intervals):
        alone, pairs = problem.score(outcome.links).traffic, following.snapshot()["neighbours"]
        expected = {cause: np.zeros(len(problem.flows)) for cause in totals} | {"expired": alone.lost_bits}
        for f, flow in enumerate(problem.flows.tolist()):
            if not following.ages[flow].all():
                expected["left"][f] = alone.backlog_bits[f]
            elif flow not in following.flows.tolist():
                expected["ended" if 0 in flow or sorted(flow) in pairs else "parted"][f] = alone.backlog_bits[
                    f
                ]
        for traffic in (outcome.traffic, problem.score(outcome.links, following).traffic):
            assert all(traffic.lost_by[cause] == pytest.approx(expected[cause], abs=1e-3) for cause in totals)
        totals = {cause: totals[cause] + expected[cause].sum() for cause in totals}
    assert min(totals.values()) > 0


def test_repairs_are_counted_by_the_constraint_that_forces_them():
    pairs = [[1, 2], [3, 4], [1, 4]]
    snapshot = {"format": "mpd2d-snapshot/1", "neighbours": pairs, "flows": pairs[:2]}
    problem = Problem.from_snapshot(snapshot | {"positions": [[50, 0], [50, 9], [51, 0], [51, 9]]})

    def repairs(*links):
        counts = problem.repairs(links)
        assert sum(counts.values()) == (problem.repair(links) != problem.allocation(links)).sum()
        return tuple(counts[kind] for kind in ("technology", "interference", "flow"))

    assert repairs([1, 2, "overlay"], [3, 4, "outband"]) == (0, 0, 0)
    assert repairs([1, 2, "overlay"], [1, 0, "cellular"], [3, 4, "outband"]) == (1, 0, 0)
    assert repairs([1, 2, "overlay"], [3, 4, "overlay"], [3, 4, "outband"]) == (0, 1, 0)
    assert repairs([1, 2, "overlay"]) == (0, 0, 2)
    problem = Problem.from_snapshot(problem.snapshot() | {"flows": [[1, 2], [1, 0]]})
    assert repairs([1, 2, "overlay"]) == (
        0,
        0,
        3,
    )  # the uplink evicts the link, so the downlink is needed too
