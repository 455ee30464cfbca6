"""What `evaluate` measures and reports in cells with traffic."""

import json
import re
import shutil
import warnings

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from mpd2d_baselines import decide, make_baseline
from mpd2d_env import Config, InputError
from mpd2d_env.drawing import Film
from mpd2d_env.registration import MODE_SELECTION
from mpd2d_env.seeds import agent_generator
from mpd2d_experiments import evaluate, load_evaluation
from mpd2d_experiments.cli import main
from mpd2d_experiments.evaluation import page as report_page
from mpd2d_experiments.report import traffic_charts
from mpd2d_experiments.studies import STUDIES
from mpd2d_experiments.studies.mode_selection import warm_up

ENV = "MPD2D-Traffic-v0"
SMALL = {"n_users": 12, "cell_radius_m": 40, "n_intervals": 5, "bandwidth_hz": 2e6}
CHURN = SMALL | {"n_intervals": 8, "mean_stay_s": 6, "arrival_rate_per_s": 4, "mean_flow_s": 8}
TABLES = ("summary", "episodes", "intervals", "differences", "flow_rates", "users")


def quick(agents="demm", **options):
    return evaluate(agents, **{"env": ENV, "episodes": 1, "parameters": SMALL, "jobs": 0} | options)


def command(*arguments):
    settings = [f"--set={name}={value}" for name, value in SMALL.items()]
    with pytest.raises(SystemExit) as stop:
        main(["evaluate", "--env", ENV, "--episodes", "1", "--jobs", "0", *settings, *map(str, arguments)])
    return stop.value.code


@pytest.fixture
def _no_pictures(monkeypatch):
    monkeypatch.setattr(report_page, "publish", lambda *_: [])


@pytest.fixture(scope="module")
def churn():
    """An evaluation, and its episode played by hand: each interval's snapshot, outcome and info."""
    env, agent, rng = gym.make(ENV, **CHURN).unwrapped, make_baseline("demm"), agent_generator(3)
    env.reset(seed=3)
    played = []
    for _ in range(CHURN["n_intervals"]):
        problem = env.problem()
        info = env.step(problem.action_for(decide(agent, problem, rng).allocation))[-1]
        played.append((problem, env.outcome, info))
    return quick(parameters=CHURN, seed=3), played


def test_the_intervals_are_the_environments_info_with_the_losses_of_flows_that_end(churn):
    evaluation, played = churn
    for name in ("offered_mbps", "lost_mbps", "backlog_mbit", "delay_s", "new_links", "jain_on_time"):
        assert evaluation.intervals[name].tolist() == [info[name] for *_, info in played]
    expired_mbps = sum(problem.score(outcome.links).info["lost_mbps"] for problem, outcome, _ in played)
    assert evaluation.intervals["lost_mbps"].sum() > 1.01 * expired_mbps


@pytest.mark.parametrize(
    ("kind", "has"),
    [
        ("", lambda source, destination: True),
        ("downlink_", lambda source, destination: source == 0),
        ("uplink_", lambda source, destination: destination == 0),
        ("d2d_", lambda source, destination: source != 0 and destination != 0),
    ],
)
def test_every_bit_counts_alike_in_an_episodes_share_and_delay(churn, kind, has):
    evaluation, played = churn
    offered = carried = waited = 0
    for _, outcome, _ in played:
        for f, flow in enumerate(outcome.flows):
            if has(*flow):
                offered += outcome.traffic.offered_bits[f]
                carried += outcome.traffic.carried_bits[f]
                waited += outcome.traffic.carried_bits[f] * outcome.traffic.delay_s[f]
    row = evaluation.episodes.iloc[0]
    assert row[f"{kind}on_time_share"] == pytest.approx(carried / offered)
    assert row[f"{kind}delay_s"] == pytest.approx(waited / carried)
    assert row[f"{kind}delay_s"] != pytest.approx(evaluation.intervals[f"{kind}delay_s"].mean())


def test_someone_who_takes_over_a_slot_is_another_user_and_the_last_users_give_the_index(churn):
    evaluation, played = churn
    users = evaluation.users.assign(last=lambda rows: rows["first_interval"] + rows["intervals"] - 1)
    at_once = users.merge(users, on="slot").query("first_interval_y == last_x + 1")
    assert len(at_once), "a slot should change hands without standing empty"
    shares = [played[user.last - 1][1].traffic.user_on_time_share[user.slot] for user in users.itertuples()]
    assert users["on_time_share"].tolist() == pytest.approx(shares, nan_ok=True)
    last = users[users["last"] == len(played)]["on_time_share"].dropna()
    index = last.sum() ** 2 / (len(last) * (last**2).sum())
    assert evaluation.summary["jain_on_time"].item() == pytest.approx(index)


def test_load_scales_all_three_loads_from_nothing_to_a_hundredfold():
    with warnings.catch_warnings(action="error"):
        swept = quick("demm,cellular", sweep={"load": [0, 100]}, parameters=SMALL | {"d2d_load_bps": 1e6})
    loads = {"downlink_load_bps": 90e6, "uplink_load_bps": 160e6, "d2d_load_bps": 100e6}
    alone = quick(parameters=SMALL | loads).summary.iloc[0]
    idle, flooded = (row for _, row in swept.summary.query("agent == 'demm'").iterrows())
    assert idle[["on_time_share", "delay_s", "jain_on_time", "d2d_on_time_share"]].isna().all()
    assert idle[["offered_mbps", "lost_mbps", "backlog_mbit"]].tolist() == [0, 0, 0]
    assert swept.intervals.query("load == 0")[["delay_s", "jain_on_time"]].isna().all(axis=None)
    assert 0 < flooded["on_time_share"] == alone["on_time_share"] < 0.2
    demm, cellular = swept.episodes.query("load == 100").to_dict("records")
    differences = swept.differences.query("load == 100").set_index("metric")["difference"]
    for name in ("on_time_share", "delay_s", "jain_on_time", "uplink_on_time_share", "d2d_delay_s"):
        assert differences[name] == cellular[name] - demm[name]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sweep": {"load": [-1]}}, "load should be a factor"),
        ({"sweep": {"load": ["high"]}}, "load should be a factor"),
        ({"sweep": {"load": [float("nan")]}}, "load should be a factor"),
        ({"sweep": {"load": [1, 1.0]}}, "twice"),
        ({"sweep": {"load": [1e12]}}, r"load=1e\+12: downlink_load_bps"),
        ({"sweep": {"load": [1]}, "env": "MPD2D-v0"}, "needs MPD2D-Traffic-v0 or traffic=files"),
    ],
)
def test_a_bad_load_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        quick(**options)


def test_setting_the_load_points_to_the_sweep(capsys):
    assert command("--set", "load=2") == 2
    assert "--sweep load=2" in capsys.readouterr().err


@pytest.mark.usefixtures("_no_pictures")
def test_the_optimum_has_to_be_asked_for_even_at_its_usual_default(tmp_path, capsys):
    assert quick().summary["optima"].item() == 0
    assert quick(sweep={"traffic": ["saturated", "files"]}).summary["optima"].tolist() == [0, 0]
    assert quick(optimum_every=5).summary["optima"].item() == 1
    assert quick(env="MPD2D-v0").summary["optima"].item() == 1
    for optima, asked in enumerate([[], ["--optimum-every", 5]]):
        assert command("--agents", "demm", "--json", "--out", tmp_path / str(optima), *asked) == 0
        assert json.loads(capsys.readouterr().out)["optima"] == optima


def test_the_default_agents_are_those_that_can_play_every_setting():
    saturated, files = Config.of(), Config.of(traffic="files")
    expected = (
        "gnn-traffic",
        "lookahead",
        "maxweight",
        *("relay", "sticky", "direct"),
        "search:reward=carried",
        "demm",
        "cellular",
        "random",
    )
    assert STUDIES[MODE_SELECTION].default_agents([files]) == expected
    assert STUDIES[MODE_SELECTION].default_agents([files.replace(n_sites=3)]) == ("gnn-city", *expected[1:])
    assert ("milp", *STUDIES[MODE_SELECTION].default_agents([saturated, files])) == STUDIES[
        MODE_SELECTION
    ].default_agents([saturated])


def test_an_agent_is_warmed_up_on_a_cell_like_the_real_one_and_may_refuse_it():
    class NeedsTraffic:
        fits_any_cell = True

        def __call__(self, problem, rng):
            if not problem.config.has_traffic:
                raise InputError("needs traffic")
            self.met = problem.backlog_bits.shape[1], problem.config.has_set_up
            return problem.legacy()

    warm_up(agent := NeedsTraffic())
    warm_up(agent, Config.of(traffic="files", interval_s=10, deadline_s=70, link_setup_s=10))
    assert agent.met == (7, True)


@pytest.mark.usefixtures("_no_pictures")
def test_a_sweep_over_traffic_resumes_and_is_read_back_from_results_and_from_tables(tmp_path):
    options = {"sweep": {"traffic": ["saturated", "files"]}, "out": tmp_path, "env": "MPD2D-v0"}
    then = quick("demm,cellular", **options)
    assert then.summary["on_time_share"].notna().tolist() == [False, False, True, True]
    (tmp_path / "tasks/setting1-agent0-episode0.json").unlink()
    resumed = quick("demm,cellular", **options)
    pd.testing.assert_frame_equal(resumed.users, then.users)
    for _ in ("from the results", "from the tables"):
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            now = load_evaluation(tmp_path)
        for name in TABLES:
            tables = [getattr(each, name) for each in (now, resumed)]
            if name == "differences":  # A CSV file cannot tell a metric without values from an absent one.
                tables = [table.query("pairs > 0").reset_index(drop=True) for table in tables]
            pd.testing.assert_frame_equal(*tables, check_exact=True, obj=name)
        shutil.rmtree(tmp_path / "tasks", ignore_errors=True)


@pytest.mark.usefixtures("_no_pictures")
def test_without_traffic_there_is_no_figure_of_traffic(tmp_path):
    evaluation = quick(env="MPD2D-v0", optimum_every=0, out=tmp_path)
    names = [*evaluation.summary, *pd.read_csv(tmp_path / "users.csv")]
    assert not [name for name in names if re.search("on_time|delay|offered|new_links|lost|waiting", name)]


@pytest.mark.slow
@pytest.mark.draws
def test_the_command_leads_with_the_share_and_draws_it_against_the_offered_load(
    tmp_path, capsys, monkeypatch
):
    drawn, scenes, against_load, draw = [], [], traffic_charts.against_load, Film.frame
    monkeypatch.setattr(traffic_charts, "against_load", lambda *a: drawn.append(against_load(*a)) or drawn[0])
    monkeypatch.setattr(Film, "frame", lambda *a: scenes.append(a[1]) or draw(*a))
    assert (
        command("--agents", "demm,cellular", "--sweep", "load=2,0.5", "--gif", "demm", "--out", tmp_path) == 0
    )
    summary = pd.read_csv(tmp_path / "summary.csv")
    assert summary.columns[:5].tolist() == ["load", "agent", "episodes", "failed", "on_time_share"]
    demm = summary.query("agent == 'demm'")[::-1]
    printed, page = capsys.readouterr().out, (tmp_path / "report.html").read_text("utf-8")
    share = f"{100 * demm['on_time_share'].iloc[-1]:.1f}"
    assert re.search(r"^load=2.0:\s+demm +(\S+)", printed, re.MULTILINE)[1] == share
    assert (
        re.search(r"demm</th><td>(.*?)<", page)[1] == f"{100 * demm['on_time_share'].iloc[0]:.1f}"
    )  # the last load
    assert "wn-state share" not in printed + page
    curve = drawn[0].axes[0].get_lines()[0].get_xydata()
    assert curve == pytest.approx(np.array(demm[["offered_mbps", "on_time_share"]]) * [1, 100])
    assert {path.stem for path in tmp_path.glob("*.png")} >= {"load", "demand", "backlog", "users"}
    new_links = pd.read_csv(tmp_path / "intervals.csv").query("load == 0.5 and agent == 'demm'")["new_links"]
    assert [len(scene.new_links) for scene in scenes] == new_links.tolist() != [0] * 5
    last = pd.read_csv(tmp_path / "users.csv").query("load == 0.5 and agent == 'demm'")["on_time_share"]
    assert scenes[-1].on_time_share[1:] == pytest.approx(last.to_numpy(), abs=1e-3, nan_ok=True)
    stored = json.loads((tmp_path / "experiment.json").read_text())["experiment"]
    assert (stored["config"]["d2d_load_bps"], stored["sweep"]) == (6e6, [{"load": 2}, {"load": 0.5}])


@pytest.mark.parametrize(
    ("sweep", "rows"),
    [
        ({"d2d_load_bps": [1e6, 2e6]}, [""]),
        ({"link_setup_s": [0, 2], "n_users": [4, 6]}, ["link_setup_s=0.0", "link_setup_s=2.0"]),
        ({"link_setup_s": [0, 2], "load": [2]}, []),
    ],
)
def test_there_is_a_load_curve_for_each_setting_of_the_rest(tmp_path, monkeypatch, sweep, rows):
    found = []
    monkeypatch.setattr(report_page, "publish", lambda findings, *_: found.append(findings) or [])
    quick(sweep=sweep, out=tmp_path)
    series = traffic_charts.load_series(report_page._played(found[0]))
    assert {rest: len(summaries) for rest, summaries in series.items()} == dict.fromkeys(rows, 2)
