"""What `evaluate`, `report` and `solve` say about several sites."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import mpd2d_env.problem
from mpd2d_baselines import Decision, decide, make_baseline
from mpd2d_env import InputError
from mpd2d_env.drawing import Film
from mpd2d_env.seeds import agent_generator
from mpd2d_env.tasks import config_for
from mpd2d_experiments import evaluate, load_evaluation
from mpd2d_experiments.cli import main
from mpd2d_experiments.evaluation import episode
from mpd2d_experiments.evaluation import page as report_page
from mpd2d_experiments.metrics.sites import SITES
from mpd2d_experiments.report.style import styles_for

SMALL = {"n_users": 24, "cell_radius_m": 40, "n_intervals": 6, "speed_mps": 10}
CHURN = {"traffic": "files", "mean_stay_s": 8, "arrival_rate_per_s": 3, "uplink_load_bps": 1e4}
CASES = Path(__file__).parents[1] / "cases"


def quick(agents="demm", **options):
    return evaluate(agents, **{"episodes": 1, "jobs": 0, "optimum_every": 0, "parameters": SMALL} | options)


@pytest.fixture
def _no_pictures(monkeypatch):
    monkeypatch.setattr(report_page, "publish", lambda *_: [])


@pytest.mark.parametrize("more", [{}, CHURN], ids=["saturated", "traffic and churn"])
def test_the_figures_are_those_of_the_episode_played_by_hand(more):
    cell = SMALL | {"n_sites": 3} | more
    evaluation = quick(parameters=cell)
    env, agent, rng = gym.make("MPD2D-v0", **cell).unwrapped, make_baseline("demm"), agent_generator(0)
    env.reset(seed=0)
    all_mbps, idle = [], 0
    for row in evaluation.intervals.itertuples():
        problem = env.problem()
        info = env.step(problem.action_for(decide(agent, problem, rng).allocation))[-1]
        users, mbps, rates = [list(problem.serving).count(site) for site in range(3)], [0, 0, 0], []
        for f, (source, destination) in enumerate(problem.flows):
            mbps[problem.serving[source or destination]] += env.outcome.delivered_mbps[f]
            if not more or problem.backlog_bits[f].any():
                rates.append(env.outcome.delivered_mbps[f])
        idle += len(problem.flows) - len(rates)
        all_mbps.append(mbps)
        assert (row.handovers, row.busiest_site_users) == (info["handovers"], max(users))
        assert row.edge_mbps == pytest.approx(np.quantile(rates, 0.05))
        assert (row.mean_site_mbps, row.busiest_site_mbps) == pytest.approx((sum(mbps) / 3, max(mbps)))
    assert bool(idle) == bool(more)
    by_site, episode = evaluation.sites, evaluation.episodes.iloc[0]
    assert by_site["delivered_mbps"].tolist() == pytest.approx(np.mean(all_mbps, axis=0))
    assert by_site[["x_m", "y_m"]].to_numpy().tolist() == problem.sites_m.tolist()
    assert by_site["users"].sum() == pytest.approx(episode["users_present"])
    assert episode["handovers"] > 0
    for name in ("handovers", "flows", *(["offered_mbps"] if more else [])):
        assert by_site[name].sum() == pytest.approx(episode[name])


def test_a_users_distance_is_from_its_own_site():
    far_apart = SMALL | {"traffic": "files", "sites": [[900, 0], [-900, 0]], "n_intervals": 1}
    assert quick(parameters=far_apart).users["distance_m"].max() <= 40


@pytest.mark.usefixtures("_no_pictures")
def test_one_site_has_the_cell_edge_rate_and_the_rest_only_in_a_sweep_with_several(tmp_path):
    alone, swept = quick(out=tmp_path), quick(sweep={"n_sites": [1, 3]})
    assert {metric.name for metric in SITES.metrics} & {*alone.summary, *alone.intervals} == {"edge_mbps"}
    assert not (tmp_path / "sites.csv").exists()
    assert swept.sites["n_sites"].tolist() == [1, 3, 3, 3]
    assert swept.summary["edge_mbps"][0] == alone.summary["edge_mbps"][0] > 0
    assert swept.summary["busiest_site_mbps"][0] == pytest.approx(alone.summary["delivered_mbps"][0])


@pytest.mark.usefixtures("_no_pictures")
def test_the_tables_alone_give_the_same_evaluation(tmp_path):
    sweep = {"sites": [[[0, 0]], [[0, 0], [70, 0]]], "traffic": ["saturated", "files"]}
    first = quick(sweep=sweep, out=tmp_path)
    shutil.rmtree(tmp_path / "tasks")
    with pytest.warns(RuntimeWarning, match="read from the CSV tables"):
        again = load_evaluation(tmp_path)
    for name in ("summary", "sites"):
        pd.testing.assert_frame_equal(getattr(again, name), getattr(first, name), check_dtype=False)


@pytest.mark.draws
def test_the_report_has_the_figures_the_chart_and_the_sites_in_its_picture(tmp_path, monkeypatch):
    scenes = []
    monkeypatch.setattr(
        Film, "frame", lambda _, scene, title: scenes.append(scene) or np.zeros((1, 1, 3), np.uint8)
    )
    evaluation = quick("demm,cellular", parameters=SMALL | {"n_sites": 3}, out=tmp_path, gif="demm")
    page = (tmp_path / "report.html").read_text()
    assert f"<td>{evaluation.summary['edge_mbps'][0]:.3f}<" in page
    assert "<h3>Load per site</h3>" in page
    assert (page.count("Cell edge<"), page.count("Handovers<")) == (2, 1)  # no agent changes the handovers
    assert (len(scenes[0].sites_m), set(scenes[0].serving[1:])) == (3, {0, 1, 2})


def test_solve_gives_the_sites_loads_beside_the_rows_of_other_snapshots(capsys):
    def solve(*names):
        with pytest.raises(SystemExit):
            main(["solve", "--agent", "demm", *(n if n[0] == "-" else str(CASES / n) for n in names)])
        return capsys.readouterr().out

    verdict = json.loads(solve("sites-7-140.json", "--json"))
    assert (len(verdict["site_users"]), sum(verdict["site_users"])) == (7, 140)
    assert sum(verdict["site_delivered_mbps"]) == pytest.approx(sum(verdict["delivered_mbps"]))
    assert verdict["edge_mbps"] == pytest.approx(np.quantile(verdict["delivered_mbps"], 0.05))
    table = solve("sites-7-140.json", min(CASES.glob("traffic-[!s]*[0-9].json")).name)
    assert "cell edge" in table
    assert "offered" in table


TWO_SITES = {"sites": [[0, 0], [60, 0]]}


def test_a_sweep_of_n_sites_beside_given_sites_is_refused():
    with pytest.raises(InputError, match="sweep: n_sites has no effect"):
        quick(env="MPD2D-Sites-v0", parameters=SMALL | TWO_SITES, sweep={"n_sites": [1, 7]})


def test_n_sites_beside_given_sites_is_refused_unless_it_is_the_ids_own(recwarn):
    config_for("MPD2D-Sites-v0", TWO_SITES)
    assert not recwarn
    with pytest.raises(InputError, match="n_sites has no effect"):
        config_for("MPD2D-Sites-v0", TWO_SITES | {"n_sites": 19})


@pytest.mark.usefixtures("_no_pictures")
def test_an_evaluation_tabulates_drawn_gains_only_once_before_the_first_decision(monkeypatch):
    events = []
    monkeypatch.setattr(mpd2d_env.problem, "tabulate_gains", lambda *_: events.append("table"))

    def legacy(agent, problem, rng):
        events.append("decision")
        return Decision(problem.legacy())

    monkeypatch.setattr(episode, "decide", legacy)
    quick(parameters=SMALL | CHURN | {"n_sites": 3, "channel": "umi"})
    assert events == ["table"] + ["decision"] * 6


def test_a_spare_style_avoids_the_colours_of_named_agents():
    styles = styles_for(["demm-distributed", "demm-distributed:horizon_m=0", "greedy", "demm"])
    assert len({style["color"] for style in styles.values()}) == 4
