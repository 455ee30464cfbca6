"""What `evaluate` says about the consumed energy, the relays, and why an agent lost."""

import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from mpd2d_baselines import make_baseline
from mpd2d_experiments import evaluate, load_evaluation
from mpd2d_experiments.evaluation import page as report_page
from mpd2d_experiments.evaluation.episode import play
from mpd2d_experiments.metrics.traffic import CAUSES, D2D_MODES, D2D_ROUTES, PARTS, ROUTES
from mpd2d_experiments.report.traffic_charts import demand_by_fate

CITY = "MPD2D-City-v0"
SMALL = {"n_users": 40, "cell_radius_m": 40, "n_intervals": 8, "bandwidth_hz": 5e6}
CHURN = SMALL | {
    "mean_stay_s": 20,
    "arrival_rate_per_s": 2,
    "mean_flow_s": 10,
    "speed_mps": 4,
    "d2d_flows": 0.5,
}
AGENTS = ["demm", "random"]
RELEASE_2 = Path(__file__).parents[1] / "releases/2/files/ids"


def quick(agents, env, parameters, **options):
    return evaluate(agents, env, parameters=parameters, episodes=1, optimum_every=0, jobs=0, **options)


def by_hand(agent, env, parameters):
    return list(play(gym.make(env, **parameters).unwrapped, make_baseline(agent), 0))


@pytest.fixture(scope="module")
def city():
    return quick(AGENTS, CITY, CHURN)


@pytest.mark.parametrize(("env", "parameters"), [("MPD2D-v0", SMALL), (CITY, CHURN)])
def test_energy_and_relaying_are_the_outcomes_in_all_and_for_each_user(env, parameters):
    evaluation, steps = quick("demm", env, parameters), by_hand("demm", env, parameters)
    joules, relayed_mbps, own_mbps = (
        np.array([getattr(step.outcome, name) for step in steps])
        for name in ("consumed_j", "relayed_mbps", "user_delivered_mbps")
    )
    bits = 2e6 * sum(step.outcome.delivered_mbps.sum() for step in steps)
    episode = evaluation.episodes.iloc[0]
    assert episode["consumed_j"] == pytest.approx(joules.sum(axis=1).mean())
    assert episode["relayed_mbps"] == pytest.approx(relayed_mbps.sum(axis=1).mean()) != 0
    assert episode["bits_per_consumed_j"] == pytest.approx(bits / joules.sum(), rel=1e-12)
    assert evaluation.users["consumed_j"].sum() == pytest.approx(joules.sum())
    for user in evaluation.users.itertuples():
        stay = slice(user.first_interval - 1, user.first_interval - 1 + user.intervals), user.slot
        assert (user.consumed_j, user.relayed_mbit, user.bits_per_consumed_j) == pytest.approx(
            (
                joules[stay].sum(),
                2 * relayed_mbps[stay].sum(),
                2e6 * own_mbps[stay].sum() / joules[stay].sum(),
            )
        )


def test_the_routes_modes_and_causes_add_up_in_every_interval(city):
    rows = city.intervals
    wholes = {
        "delivered_mbps": [f"{route}_mbps" for route in ROUTES],
        "lost_mbps": [f"lost_{cause}_mbps" for cause in CAUSES],
        **{f"{route}_mbps": [f"{route}_{mode}_mbps" for mode in D2D_MODES] for route in D2D_ROUTES},
    }
    for whole, parts in wholes.items():
        np.testing.assert_allclose(rows[parts].sum(axis=1), rows[whole], atol=1e-9, err_msg=whole)


def test_an_episodes_demand_is_carried_lost_or_still_in_the_last_backlog(city):
    shares = city.episodes.set_index("agent")[[part.name for part in PARTS]]
    assert (shares > 0).all(axis=None)
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    np.testing.assert_allclose(shares.iloc[:, : len(ROUTES)].sum(axis=1), city.episodes["on_time_share"])
    by_agent = city.intervals.groupby("agent", sort=False)
    waiting = by_agent["backlog_mbit"].last() / (2 * by_agent["offered_mbps"].sum())
    np.testing.assert_allclose(shares["waiting_share"], waiting)


def test_an_agents_own_repairs_reach_the_tables_by_constraint():
    agents = ["demm:overlay", "demm-distributed:overlay", "random"]
    rows = quick(agents, CITY, {"n_intervals": 6, "n_users": 200}).intervals
    by_constraint = rows[["repairs_technology", "repairs_interference", "repairs_flow"]]
    assert by_constraint.sum(axis=1).tolist() == rows["repairs"].tolist()
    assert (rows.groupby("agent")["repairs_interference"].sum() > 0).all()


def test_the_chart_has_a_whole_bar_for_each_agent_and_its_new_links(city):
    demand, _, links = demand_by_fate(city.summary).axes
    ends = [[bar.get_x() + bar.get_width() for bar in panel.containers[-1]] for panel in (demand, links)]
    np.testing.assert_allclose(ends, [[100] * len(AGENTS), city.summary["new_links"]])
    assert [label.get_text() for label in demand.get_yticklabels()] == AGENTS


@pytest.mark.parametrize("env", ["MPD2D-v0", "MPD2D-Traffic-v0", "MPD2D-Sites-v0"])
def test_the_released_columns_remain_and_old_folders_get_no_new_ones(env, tmp_path, monkeypatch):
    monkeypatch.setattr(report_page, "publish", lambda *_: [])
    quick("cellular", env, {"n_users": 8, "n_intervals": 2}, out=tmp_path)
    for name in ("summary", "episodes", "intervals", "users"):
        if (then := RELEASE_2 / env / f"{name}.csv").exists():
            released, now = (
                [column for column in pd.read_csv(path) if not column.startswith(("error", "unserved_share"))]
                for path in (then, tmp_path / then.name)
            )
            assert {*released, "consumed_j"} <= set(now)
    with warnings.catch_warnings(action="error"):
        old = load_evaluation(RELEASE_2 / env)
    assert not {"consumed_j", "waiting_share"} & {*old.summary, *old.users}
    assert old.users.empty == (env != "MPD2D-Traffic-v0")
