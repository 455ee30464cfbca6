"""Traffic through time: arrivals, what an interval inherits, the books, and the observation."""

import json
import math
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from scipy import stats

from examples.own_models import commute, wall
from mpd2d_baselines import decode
from mpd2d_env import InputError
from tests.reference.cells import as_set, case
from tests.reference.traffic import Books, TrafficModel

LOADS = {"downlink_load_bps": 0.9e6, "uplink_load_bps": 1.6e6, "d2d_load_bps": 6e6}
BUSY = {"n_users": 12, "cell_radius_m": 30, "speed_mps": 2, "n_intervals": 10, "bandwidth_hz": 3e6}
CHURN = {"mean_stay_s": 8, "arrival_rate_per_s": 3}
PLAZA = Path(__file__).parents[2] / "examples" / "plaza.csv"


def times(factor):
    return {name: factor * load for name, load in LOADS.items()}


def lost_mbps(problem, outcome):
    return outcome.info["lost_mbps"]


CELLS = {
    "walking": {},
    "no set-up": {"link_setup_s": 0},
    "partial set-up": {"link_setup_s": 0.3, "interval_s": 0.7, "deadline_s": 2.5, "file_bits": 1e5},
    "churn": CHURN,
    "flows that end": {"mean_flow_s": 5, "mean_flow_gap_s": 3},
    "capped": {"max_neighbours": 1, "d2d_flows": "all"},
    "shadowing": CHURN | {"shadowing_db": 8},
    "trace": {"trace": PLAZA, "n_users": 25, "trace_start_s": 35, "cell_radius_m": 175, "bandwidth_hz": 1e6},
    "own models": CHURN | {"path_loss": wall, "reward": lost_mbps},
    "own mobility": {"mobility": commute, "cell_radius_m": 40},
    "one interval to live": {"deadline_s": 0.1},
    "overload": times(100),
    "from a snapshot": {"n_users": 8},
    "several sites": CHURN | {"n_sites": 3, "cell_radius_m": 18, "wifi_range_m": 15},
    "a named channel": {"n_sites": 2, "cell_radius_m": 20, "channel": "umi"},
}


def started(seed=0, options=None, **parameters):
    env = gym.make("MPD2D-Traffic-v0", allow_unusual=True, **BUSY | parameters).unwrapped
    env.reset(seed=seed, options=options)
    env.action_space.seed(seed)
    return env


def habits(env):
    """Actions from random link scores that change slowly, so that links of every mode come up and go."""
    rng, n_nodes = env.action_space.np_random, env.config.n_users + 1
    liking = rng.normal(size=(n_nodes, n_nodes, 4))
    while True:
        problem = env.problem()
        scores = liking[*problem.candidates.T] + rng.normal(0, 0.5, problem.n_links)
        yield problem.action_for(decode(problem, scores))


@pytest.mark.parametrize("cell", CELLS)
def test_an_episode_follows_the_transcription_and_its_books_balance(cell):
    options = {"snapshot": case("traffic-8")[0]} if cell == "from a snapshot" else None
    env, books, infos = started(1, options, **CELLS[cell]), Books(), []
    actions, interval_s = habits(env), env.config.interval_s
    model, modes_kept = TrafficModel(env.snapshot()), set()
    assert options or not any(any(row[:-1]) for row in model.backlog.values())
    for _ in range(10):
        problem = env.problem()
        observation, reward, _, _, info = env.step(next(actions))
        links, following = as_set(env.links), TrafficModel(json.loads(json.dumps(env.snapshot())))
        staying = {user for user in model.users if following.snapshot["age"][user] > 0}
        expected = books.close_interval(model, links, staying, following.flows)
        assert {key: info[key] for key in expected} == pytest.approx(expected, rel=1e-9, abs=1e-9)
        own = env.config.reward is lost_mbps
        assert reward == pytest.approx(expected["lost_mbps"] if own else model.rewards(links)["carried"])
        assert (
            env.outcome.info
            == info
            == problem.score(env.links, env.problem()).info | {"repairs": info["repairs"]}
        )
        for flow, row in following.backlog.items():
            assert row[:-1] == pytest.approx(books.kept.get(flow, [0] * (len(row) - 1)), abs=1e-3)
            assert row[-1] % env.config.file_bits == 0
        still_there = {link for link in links & set(following.candidates) if set(link[:2]) <= staying}
        assert following.links_were_on == still_there
        modes_kept |= {mode for _, _, mode in links & model.links_were_on}
        assert observation in env.observation_space

        infos.append(info)
        offered, carried, lost = (
            sum(each[f"{key}_mbps"] for each in infos) * interval_s
            for key in ("offered", "delivered", "lost")
        )
        assert offered == pytest.approx(carried + lost + info["backlog_mbit"], rel=1e-12)
        model = following
    assert min(carried, lost) > 0
    assert modes_kept


def test_the_backlog_of_a_flow_that_ends_is_lost_at_once_but_kept_by_a_problem_alone():
    env = started(**times(100), mean_flow_s=4)
    problem = env.problem()
    env.step(env.action_for(problem.legacy()))
    goes_on = [flow in env.problem().flows.tolist() for flow in problem.flows.tolist()]
    played, alone = env.outcome.traffic, problem.score(problem.legacy()).traffic
    assert set(goes_on) == {True, False}
    assert (alone.backlog_bits.all(), alone.lost_bits.any()) == (True, False)
    assert played.backlog_bits.tolist() == np.where(goes_on, alone.backlog_bits, 0).tolist()
    assert played.lost_bits.tolist() == np.where(goes_on, 0, alone.backlog_bits).tolist()
    with pytest.raises(InputError, match=r"following: .* 12 users, got one of 5"):
        problem.score(problem.legacy(), started(n_users=5).problem())


def test_whoever_takes_over_a_slot_inherits_no_backlog_link_or_total(tmp_path):
    def after_two_steps(successor):
        rows = [
            ("a", 0, 50),
            ("a", 9, 50),
            ("b", 0, 53),
            ("b", 2, 53),
            (successor, 4, 53),
            (successor, 9, 53),
        ]
        trace = tmp_path / f"{successor}.csv"
        trace.write_text("id,time,x,y\n" + "".join(f"{who},{t},{x},{x}\n" for who, t, x in rows))
        cell = {"n_users": 2, "cell_radius_m": 175, "d2d_flows": "all", "deadline_s": 4, "trace_enb": "0,0"}
        env = started(trace=trace, n_intervals=4, **cell, **times(100))
        for _ in range(2):
            env.step(np.ones(6, int))
        return env.problem()

    for successor, inherits in (("b", True), ("c", False)):
        problem = after_two_steps(successor)
        user, its_flows = problem.tables().nodes[2], (problem.flows == 2).any(axis=1)
        assert problem.present.all()
        assert set(problem.backlog_bits[its_flows, 0] > 0) == {inherits}
        assert problem.backlog_bits[~its_flows, 0].all()
        assert (problem.links_were_on.any(), user.carried_bits > 0, user.lost_bits > 0) == (inherits,) * 3


def test_a_reset_forgets_the_episode_before():
    used, fresh = started(5, **CHURN), started(**CHURN)
    for action, _ in zip(habits(used), range(5), strict=False):
        used.step(action)
    observation, info = used.reset(seed=0)
    assert not any(info.values())
    assert data_equivalence(observation, fresh.problem().observation(), exact=True)
    assert data_equivalence(used.step(action), fresh.step(action), exact=True)


def arrivals(env, actions):
    """Each interval's new bits by flow."""
    for action, _ in zip(actions, range(env.config.n_intervals), strict=False):
        problem = env.problem()
        yield dict(zip(map(tuple, problem.flows.tolist()), problem.backlog_bits[:, -1].tolist(), strict=True))
        env.step(action)


def test_every_agent_meets_the_same_arrivals_and_another_seed_gives_others():
    def met(seed, busy, **changes):
        env = started(seed, **CHURN, mean_flow_s=9, **changes)
        return list(arrivals(env, habits(env) if busy else np.zeros((10, 36), int)))

    assert met(0, True) == met(0, False) == met(0, True, deadline_s=20, link_setup_s=0) != met(1, False)
    for fewer, all_ in zip(met(0, False, d2d_flows="none"), met(0, False), strict=True):
        assert fewer.items() <= all_.items()


@pytest.mark.parametrize("mean", [0.05, 3, 64, 64.5, 5000, 1e9])
def test_arrivals_are_poisson_and_independent(mean):
    cell = {"n_users": 500, "n_intervals": 20, "uplink_share": 1, "d2d_range_m": 0, "file_bits": 5000}
    env = started(**cell, downlink_load_bps=2500 * mean, uplink_load_bps=2500 * mean)
    files = np.array([list(each.values()) for each in arrivals(env, np.zeros((20, 1500), int))]) / 5000
    law = stats.poisson(mean)
    edges = np.unique(law.ppf([0.001, 0.01, *np.linspace(0.05, 0.95, 19), 0.99, 0.999]))
    counts = np.bincount(np.searchsorted(edges, files.ravel()), minlength=len(edges) + 1)
    assert (files == files.round()).all()
    assert stats.chisquare(counts, files.size * np.diff([0, *law.cdf(edges), 1])).pvalue > 1e-3
    for a, b in ((files[1:], files[:-1]), (files[:, 1:], files[:, :-1]), (files[:, :500], files[:, 500:])):
        assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 0.04


def test_each_kind_of_flow_has_its_own_load():
    env = started(file_bits=100, interval_s=3)
    first = next(arrivals(env, habits(env)))
    kinds = {flow: "downlink" if flow[0] == 0 else "uplink" if flow[1] == 0 else "d2d" for flow in first}
    assert len(set(kinds.values())) == 3
    assert first == pytest.approx({flow: 3 * LOADS[f"{kinds[flow]}_load_bps"] for flow in first}, rel=0.03)


def test_no_load_is_an_ordinary_case():
    env = started(**times(0))
    for action, _ in zip(habits(env), range(4), strict=False):
        _, reward, _, _, info = env.step(action)
        figures = ("offered_mbps", "delivered_mbps", "lost_mbps", "backlog_mbit", "delay_s", "jain_on_time")
        assert [reward, *(info[key] for key in figures)] == [0] * 7
    assert not env.outcome.traffic.delay_s.any()
    assert np.isnan(env.outcome.traffic.user_on_time_share).all()


def test_a_light_load_is_all_carried_at_once_and_an_overload_at_the_deadline():
    for factor, delay_s, share in ((0.01, 0, 1), (1000, 4, 0)):
        env = started(**times(factor), file_bits=1e4, speed_mps=0)
        for _ in range(5):
            info = env.step(np.zeros(36, int))[4]
        assert info["delay_s"] == pytest.approx(delay_s)
        assert env.outcome.traffic.user_on_time_share == pytest.approx([share] * 13, abs=0.005)
        if share:
            assert (info["lost_mbps"], info["backlog_mbit"], info["jain_on_time"]) == (0, 0, 1)


def test_saturated_flows_wait_for_a_new_link_too():
    env = started(**CHURN, traffic="saturated", link_setup_s=1.5)
    new_links = kept_links = 0
    for action, _ in zip(habits(env), range(8), strict=False):
        model = TrafficModel(env.snapshot())
        info, links = env.step(action)[4], as_set(env.links)
        assert env.outcome.delivered_mbps * 2e6 == pytest.approx(model.delivered_bits(links))
        assert info["new_links"] == len(model.new_links(links))
        new_links, kept_links = new_links + info["new_links"], kept_links + len(links & model.links_were_on)
    assert min(new_links, kept_links) > 0


def test_set_up_and_traffic_each_add_their_keys_and_leave_the_others_as_they_were():
    cells = [{"traffic": "saturated", "link_setup_s": 0}, {"traffic": "saturated"}, {"link_setup_s": 0}]
    plain, set_up, traffic = (started(**cell).step(np.ones(36, int)) for cell in cells)
    assert set_up[0].keys() - plain[0] == {"vx", "vy", "underlay_was_on", "overlay_was_on", "outband_was_on"}
    assert traffic[0].keys() - set_up[0] == {"downlink_backlog", "uplink_backlog", "d2d_backlog"}
    assert set_up[4].keys() - plain[4] == {"new_links"}
    assert traffic[4].keys() - set_up[4] == {
        "offered_mbps",
        "lost_mbps",
        "backlog_mbit",
        "delay_s",
        "jain_on_time",
    }
    for fewer, more in ((plain, set_up), (set_up, traffic)):
        assert all(np.array_equal(values, more[0][key]) for key, values in fewer[0].items())


def test_the_observation_holds_the_backlogs_the_links_that_were_on_and_the_velocities():
    env = started(n_users=20, cell_radius_m=45, deadline_s=8, sinr_threshold_db=0, mean_stay_s=60)
    for action, _ in zip(habits(env), range(5), strict=False):
        observation = env.step(action)[0]
    snapshot = env.snapshot()
    slots = np.rint(20 * observation["neighbour"]).reshape(20, 6).tolist()
    expected = {f"{mode}_was_on": np.zeros((20, 6)) for mode in ("underlay", "overlay", "outband")}
    expected |= {f"{kind}_backlog": np.zeros((20, 4)) for kind in ("downlink", "uplink")}
    expected["d2d_backlog"] = np.zeros((20, 6, 4))
    for tx, rx, mode in snapshot["links_were_on"]:
        expected[f"{mode}_was_on"][tx - 1, slots[tx - 1].index(rx)] = 1
    for (s, d), row in zip(snapshot["flows"], snapshot["backlog"], strict=True):
        kind = "downlink" if s == 0 else "uplink" if d == 0 else "d2d"
        place = (s - 1, slots[s - 1].index(d)) if kind == "d2d" else s + d - 1
        expected[f"{kind}_backlog"][place] = [math.log1p(bits / 1e6) / 10 for bits in row]
    expected["vx"], expected["vy"] = np.transpose(snapshot["velocities"]) / (2 + 1)
    for key, values in expected.items():
        assert values.any(), key
        assert observation[key] == pytest.approx(values.ravel(), abs=1e-6)


def test_a_walkers_velocity_is_that_of_the_coming_interval_unless_it_turns():
    env = started(n_users=50, cell_radius_m=175)
    for _ in range(3):
        before = env.problem()
        env.step(np.zeros(150, int))
        miss_m = np.linalg.norm(
            before.positions_m + 2 * before.velocities_mps - env.problem().positions_m, axis=1
        )
        assert np.linalg.norm(before.velocities_mps, axis=1) == pytest.approx([0] + [2] * 50)
        assert np.mean(miss_m < 1e-9) > 0.9


def test_a_velocity_on_a_track_is_that_of_the_last_interval_and_zero_on_arrival():
    def track(config, rng):
        return [[[10, 0]], [[14, 2]], [[math.nan] * 2], [[20, 0]], [[20, -6]]]

    env = started(n_users=1, mobility=track)
    velocities = []
    for _ in range(5):
        velocities.append(env.problem().velocities_mps[1].tolist())
        env.step(np.zeros(3, int))
    assert velocities == [[0, 0], [2, 1], [0, 0], [0, 0], [0, -3]]


@pytest.mark.parametrize(
    ("deadline_s", "interval_s", "n_ages"),
    [(6, 2, 3), (6.1, 2, 4), (1e-12, 2, 1), (2.1, 0.7, 3), (2000, 2, 1000)],
)
def test_a_deadline_is_rounded_up_to_whole_intervals(deadline_s, interval_s, n_ages):
    env = started(deadline_s=deadline_s, interval_s=interval_s, link_setup_s=0)
    assert env.problem().backlog_bits.shape[1] == n_ages
    assert env.step(np.zeros(36, int))[0]["uplink_backlog"].shape == (12 * n_ages,)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        *(({name: -1}, f"{name}: should be greater than or equal to 0, got -1") for name in LOADS),
        ({"d2d_load_bps": math.nan}, "d2d_load_bps: should be a finite number"),
        ({"d2d_load_bps": 1e15, "file_bits": 100}, "d2d_load_bps should give at most 1e\\+09 files"),
        ({"file_bits": 0}, "file_bits: should be greater than or equal to 1"),
        ({"link_setup_s": -1}, "link_setup_s: should be greater than or equal to 0"),
        ({"link_setup_s": 2.5}, r"link_setup_s should be at most interval_s \(2\), got 2.5"),
        ({"deadline_s": 0}, "deadline_s: should be greater than 0"),
        ({"deadline_s": 2001}, r"deadline_s should be at most 1,000 intervals \(2000 s\)"),
        ({"deadline_s": 1e308, "interval_s": 1e-3, "link_setup_s": 0}, "deadline_s should be at most 1,000"),
        ({"traffic": "ftp"}, "traffic: should be 'saturated' or 'files'"),
    ],
)
def test_a_bad_parameter_is_refused_by_name(parameters, message):
    with pytest.raises(InputError, match=message):
        gym.make("MPD2D-Traffic-v0", **parameters)


def test_backlogs_that_would_fill_the_memory_are_refused_before_they_are_made():
    with pytest.raises(InputError, match=r"GiB.*deadline_s"):
        gym.make_vec("MPD2D-Traffic-v0", 2000, deadline_s=2000)
