from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from mpd2d_baselines import Dimm, Milp
from mpd2d_env import InputError
from mpd2d_experiments import rebuild_report
from mpd2d_experiments.cli import main
from mpd2d_experiments.metrics.estimates import Estimate
from mpd2d_experiments.paper import chart, filters, reproduction, sites, trials, verdicts
from mpd2d_experiments.paper.claims import CLAIMS
from mpd2d_experiments.paper.figures import FIGURES
from mpd2d_experiments.paper.judging import Claim, Expectation, about, judge
from mpd2d_experiments.paper.reproduction import outputs_named
from mpd2d_experiments.paper.runs import Sampling, Survey, first, mobile, network, ring
from mpd2d_experiments.paper.trials import Batch, Trial, generator_for


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["paper", "--runs", "3", "--jobs", "0", *map(str, arguments)])
    return stop.value.code


@pytest.fixture(scope="module")
def cheap_runs():
    """Real measures of every kind of trial, from DEMM in place of the solver and a few users."""
    known = {}

    def runs(trial, measure):
        parameters = dict(trial.parameters)
        if trial.parameter("n_intervals") == 1:
            parameters |= {"n_users": 12, "cell_radius_m": 40}
        stand_in = Trial.of("demm", **parameters)
        if trial.is_network:
            stand_in = network("demm-distributed", 1)
        if stand_in not in known:
            known[stand_in] = Batch(stand_in, range(2), None)()
        return np.array(known[stand_in][measure], float)

    return runs


def test_every_figure_has_finite_means_inside_their_intervals(cheap_runs):
    for name, figure in FIGURES.items():
        table = chart.table_of(figure(cheap_runs)).dropna()
        assert len(table) > 0, name
        assert table["mean"].between(table["low"], table["high"]).all(), name


@pytest.mark.slow
def test_every_claim_is_judged_under_every_variant(cheap_runs):
    table = verdicts.sensitivity(cheap_runs)
    assert len(table) == len(CLAIMS) * len(verdicts.VARIANTS)
    assert set(table["verdict"]) == {"size", "direction", "no"}
    usual = table[table["variant"] == "defaults"].drop(columns="variant")
    pd.testing.assert_frame_equal(usual, verdicts.claims(cheap_runs))
    changing = (table.groupby("claim")["verdict"].nunique() > 1).sum()
    assert len(verdicts.sensitivity_rows(table)) == 1 + changing


@pytest.mark.slow
def test_a_figure_runs_alone_and_its_numbers_are_the_environments(tmp_path, capsys):
    assert run("--figure", "5a", "--seed", 5, "--out", tmp_path) == 0
    assert {path.name for path in tmp_path.glob("figure-*")} == {
        f"figure-5a.{s}" for s in ("csv", "pdf", "png")
    }
    assert run("--figure", "4B", "--seed", 5, "--out", tmp_path) == 0
    assert "8 of 64 tasks are already done" in capsys.readouterr().err
    env, delivered = gym.make("MPD2D-v0", n_users=60, downlink_share=0.5), []
    for seed in (5, 6, 7):
        env.reset(seed=seed)
        delivered.append(env.step(np.zeros(180, int))[4]["delivered_mbps"])
    table = pd.read_csv(tmp_path / "figure-4b.csv").set_index(["panel", "series", "x"])
    assert table.loc[("Delivered", "Cellular", 60), "mean"] == pytest.approx(np.mean(delivered))
    assert run("--figure", "5a", "--out", tmp_path) == 2


def test_a_failed_trial_holds_back_only_the_figures_that_need_it(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(Batch, "__call__", lambda batch: 1 / 0)
    assert run("--figure", "5b,A.7b", "--out", tmp_path) == 1
    assert capsys.readouterr().err.count("seeds 0 to 2: ZeroDivisionError") == 1
    assert [path.name for path in Path(tmp_path).glob("*.csv")] == ["figure-A7b.csv"]


@pytest.mark.parametrize(
    ("paper", "ours", "verdict", "firm"),
    [
        (about(100, ""), Estimate(90, 80, 100), "size", True),
        (about(100, ""), Estimate(76, 60, 90), "size", False),
        (about(100, ""), Estimate(20, 10, 30), "direction", True),
        (about(100, ""), Estimate(300, 200, 400), "direction", True),
        (about(100, ""), Estimate(5, -1, 11), "no", False),
        (about(-1, ""), Estimate(5, 4, 6), "no", True),
        (about(4, "", neutral=1), Estimate(3.2, 3.1, 3.22), "direction", True),
        (Expectation("", (0, 1)), Estimate(5, 4, 6), "no", True),
        (Expectation("", sign=1), Estimate(5, 4, 6), "direction", True),
    ],
)
def test_verdicts_follow_the_rule(paper, ours, verdict, firm):
    assert (paper.verdict(ours), paper.is_firm(ours)) == (verdict, firm)


def test_a_claims_interval_is_paired_by_seed_and_carries_unproved_optima():
    noise = np.random.default_rng(0).normal(0, 100, (30, 1))
    ahead, behind = Trial.of("milp"), Trial.of("demm")

    def runs(trial, measure):
        return np.eye(30, 1) * (trial == ahead) if measure == "time_limited" else noise + (trial == ahead)

    row = judge(Claim("", "", "", about(1, ""), lambda mean: mean(ahead) - mean(behind)), runs)
    assert (row["low"], row["high"]) == pytest.approx((1, 1))
    assert (row["verdict"], row["unproved"]) == ("size", 1)


def test_a_variant_changes_only_the_trials_that_it_can_affect():
    literal, slow = verdicts.VARIANTS["literal DEMM"], verdicts.VARIANTS["μ = 1.05"]
    assert literal.of(first("overlay", 40)).agent == "overlay:literal=true"
    assert literal.of(first("milp", 40)) == slow.of(first("milp", 40)) == first("milp", 40)
    assert slow.of(mobile("demm")).parameter("dema_mu") == 1.05


def test_the_figure_of_sites_has_the_environments_shares_and_resumes(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(reproduction, "save", lambda *_, **__: None)
    for name, value in {"SITES": (1, 2), "MANY": 2, "HORIZONS_M": (0, 100)}.items():
        monkeypatch.setattr(sites, name, value)
    monkeypatch.setattr(reproduction, "OUTPUTS", ("sites",))
    assert run("--figure", "sites", "--out", tmp_path) == 0
    table = pd.read_csv(tmp_path / "figure-sites.csv")
    assert table.groupby("panel", sort=False)["x_label"].first().tolist()[1:] == [
        "Sites, with 40 users each",
        "Horizon (m)",
    ]
    env, shares = gym.make("MPD2D-Sites-v0", n_sites=2, n_users=80).unwrapped, []
    for seed in (0, 1):
        env.reset(seed=seed)
        problem = env.problem()
        z, best = (problem.objective(a(problem, generator_for(seed)).allocation) for a in (Dimm(), Milp()))
        shares.append(100 * z / best)
    at_two = table[table["x"] == 2].set_index(["panel", "series"])["mean"]
    assert at_two["Quality", "DIMM"] == pytest.approx(np.mean(shares), rel=1e-5)
    parts = at_two["Decision time"][["its slowest site", "its sites together", "Distributed DEMM"]]
    assert 0 < parts.iloc[0] < parts.iloc[1] < parts.iloc[2]
    assert run("--figure", "sites", "--out", tmp_path) == 0
    assert "9 of 9 tasks are already done" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("powers", "verdicts_then"),
    [
        ({"dimm": 2, "demm": 1, "demm-distributed": 0}, "size size size size size direction size"),
        ({"dimm": 1, "demm": 2, "demm-distributed": 1}, "size size no no no no no"),
    ],
)
def test_the_claims_on_sites_follow_how_time_grows(powers, verdicts_then):
    def runs(trial, measure):
        value = 0 if measure == "time_limited" else 1
        if measure.endswith("_ms"):
            value = trial.parameter("n_sites") ** powers[trial.agent]
        elif measure.endswith("_growth"):
            value = (trial.parameter("n_sites") / sites.FEW) ** powers[trial.agent]
        return np.full((3, 1), float(value))

    table = verdicts.claims(runs, sites.CLAIMS)
    assert " ".join(table["verdict"]) == verdicts_then
    assert len(verdicts.claim_rows(table, sites.CLAIMS)) == 1 + len(sites.CLAIMS)


def test_a_folder_from_before_the_range_for_wifi_gives_its_sensitivity(tmp_path, monkeypatch):
    monkeypatch.setattr(verdicts, "CLAIMS", CLAIMS[6:7])
    monkeypatch.setattr(verdicts.claims, "__defaults__", (verdicts.CLAIMS,))
    monkeypatch.setattr(reproduction, "OUTPUTS", ("sensitivity",))
    first = dict(list(verdicts.VARIANTS.items())[:-1])
    with monkeypatch.context() as then:
        then.setattr(verdicts.sensitivity, "__defaults__", (first,))
        assert run("--figure", "sensitivity", "--out", tmp_path / "old") == 0
    table = rebuild_report(tmp_path / "old", tmp_path / "new").tables["sensitivity"]
    assert table["variant"].tolist() == list(first)
    pd.testing.assert_frame_equal(table, pd.read_csv(tmp_path / "old" / "sensitivity.csv"))


def test_the_papers_scale_plays_each_seed_once_in_each_trial():
    FIGURES["2b"](survey := Survey())
    tasks = Sampling(runs=1000, seed=0, time_limit_s=None).tasks(survey.trials)
    assert len({task.key for task in tasks}) == len(tasks)
    for trial in (first("milp", 150), first("demm", 15)):
        seeds = sorted(seed for task in tasks if task.work.trial == trial for seed in task.work.seeds)
        assert seeds == list(range(1000))


def test_the_weights_of_figure_a7a_are_those_of_equations_7_and_a2():
    dema, ema = (line.y[:, 0] for line in filters.weights(Survey()).panels[0].curves)
    assert dema == pytest.approx(1.2 ** np.arange(9) * 0.2 / (1.2**9 - 1))
    assert ema == pytest.approx([(5 / 6) ** 8, *((5 / 6) ** np.arange(7, -1, -1) / 6)])


def test_the_ring_is_within_d2d_range_and_where_the_paper_puts_it():
    config = gym.make("MPD2D-v0", **dict(ring("milp").parameters)).unwrapped.config
    positions_m = trials.ring(config, None)[0]
    assert positions_m.mean(axis=0) == pytest.approx([175 - 2 * 20, 0])
    assert np.linalg.norm(positions_m[:, None] - positions_m, axis=2).max() < 20


def test_figures_are_named_as_in_the_paper():
    assert outputs_named(["3", "A.7c"]) == ["3a", "3b", "3c", "A7c"]
    assert outputs_named(["sites"]) == ["sites", "sites-claims"]
    assert outputs_named(["claims"]) == ["claims"]
    with pytest.raises(InputError, match="unknown figure '7'"):
        outputs_named(["7"])
