"""Several training runs are one agent, whose intervals keep their coverage."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mpd2d_env import InputError
from mpd2d_experiments import evaluate, load_evaluation, rebuild_report
from mpd2d_experiments.evaluation import page as report_page
from mpd2d_experiments.evaluation.agent_specs import runs_by_label
from mpd2d_experiments.metrics.estimates import (
    difference_over_runs,
    interquartile_mean,
    mean_interval,
    mean_over_runs,
    probability_of_improvement,
)

SMALL = {"env": "MPD2D-Traffic-v0", "parameters": {"n_users": 30, "n_intervals": 3}, "episodes": 3, "jobs": 0}


@pytest.mark.parametrize(("n_runs", "n_episodes", "spread"), [(3, 5, 3.0), (2, 12, 1.0), (5, 8, 0.2)])
def test_intervals_cover_the_truth_when_runs_and_episodes_both_vary(n_runs, n_episodes, spread):
    rng, covered = np.random.default_rng(0), []
    chance = stats.norm.cdf(1 / np.sqrt(2 * (spread**2 + 0.25)))
    for _ in range(150):
        episodes = rng.normal(0, 1, n_episodes)
        ours, theirs = (
            mean + episodes + rng.normal(0, spread, (n_runs, 1)) + rng.normal(0, 0.5, (n_runs, n_episodes))
            for mean in (1, 0)
        )
        estimates = (
            mean_over_runs(ours),
            interquartile_mean(ours),
            difference_over_runs(ours, theirs),
        )
        _, low, high = probability_of_improvement(ours, theirs)
        covered.append([*(each.low <= 1 <= each.high for each in estimates), low <= chance <= high])
    assert (np.mean(covered, axis=0) >= 0.92).all()


def test_the_statistics_are_the_usual_ones():
    rng = np.random.default_rng(0)
    ours, theirs = rng.integers(5, size=(4, 6)).astype(float), rng.integers(5, size=(3, 6)).astype(float)
    assert mean_over_runs(ours[:1]) == pytest.approx(mean_interval(ours[0]))
    assert difference_over_runs(ours[:1], theirs[:1]) == pytest.approx(mean_interval(ours[0] - theirs[0]))
    assert interquartile_mean(ours).mean == pytest.approx(np.sort(ours.ravel())[6:-6].mean())
    by_episode = stats.mannwhitneyu(ours, theirs, axis=0).statistic / 12
    assert probability_of_improvement(ours, theirs).mean == pytest.approx(by_episode.mean())
    assert probability_of_improvement(ours + 9, theirs) == pytest.approx((1, 0.61, 1), abs=0.005)
    ours[0], ours[1:, 0] = np.nan, np.nan
    assert mean_over_runs(ours) == pytest.approx(mean_over_runs(ours[1:, 1:]))


def test_runs_are_named_by_a_label_a_pattern_or_a_folder_of_seeds(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("a/seed-10", "a/seed-2", "lr=0.1", "b[1]-x", "b[1]-y"):
        Path(folder).mkdir(parents=True)
        Path(folder, "agent.json").touch()
    assert runs_by_label("a:samples=1,lr=0.1,b[1]-*,x=demm:rho=0.3,x=dimm,milp:solver=highs") == {
        "a:samples=1": ["a/seed-2:samples=1", "a/seed-10:samples=1"],
        "lr=0.1": ["lr=0.1"],
        "b[1]-*": ["b[1]-x", "b[1]-y"],
        "x": ["demm:rho=0.3", "dimm"],
        "milp:solver=highs": ["milp:solver=highs"],
    }
    for name in ("c-1.json", "c-1.safetensors", "c-2.zip"):
        Path(name).touch()
    assert runs_by_label("x=c-*") == {"x": ["c-1.json", "c-2.zip"]}
    assert runs_by_label("lr=0.1/typo") == {"lr=0.1/typo": ["lr=0.1/typo"]}
    for agents, message in (
        ("x=a/seed-2,x=./a/seed-2/agent.json", "once"),
        ("demm,demm=dimm", "twice"),
        ("lr=1=demm", "a label cannot"),
        ("x=demm,x=demm", "each run once"),
        ({"x": []}, "at least one"),
        ("d*", "matches"),
    ):
        with pytest.raises(InputError, match=message):
            runs_by_label(agents)


@pytest.mark.slow
def test_runs_under_one_label_are_one_row_that_can_be_rebuilt(tmp_path, monkeypatch):
    monkeypatch.setattr(report_page, "_charts", lambda findings: ())
    apart = evaluate("direct,sticky,cellular", **SMALL).episodes.pivot(
        index="agent", columns="seed", values="on_time_share"
    )
    agents = {"demm": "demm", "=rules": ["direct", "sticky"], "cellular": "cellular"}
    result = evaluate(agents, **SMALL, reference="cellular", out=tmp_path / "out")
    ours, theirs = apart.loc[["direct", "sticky"]].to_numpy(), apart.loc[["cellular"]].to_numpy()
    row = result.summary.set_index("agent").loc["=rules"]
    assert (row["runs"], row["episodes"]) == (2, 6)
    for name, estimate in (
        ("on_time_share", mean_over_runs(ours)),
        ("on_time_share_iqm", interquartile_mean(ours)),
        ("probability_of_improvement", probability_of_improvement(ours, theirs)),
    ):
        assert row[[name, f"{name}_low", f"{name}_high"]].tolist() == pytest.approx(estimate)
    lead = result.differences.set_index(["agent", "metric"]).loc["=rules", "on_time_share"]
    assert lead[["difference", "low", "high"]].tolist() == pytest.approx(difference_over_runs(ours, theirs))
    assert result.episodes.groupby("agent")["run"].max().to_dict() == {"=rules": 2, "cellular": 1, "demm": 1}

    again = rebuild_report(tmp_path / "out", tmp_path / "again", reference="=rules")
    assert set(again.tables["differences"]["reference"]) == {"=rules"}
    shutil.rmtree(tmp_path / "out" / "tasks")
    with pytest.warns(RuntimeWarning, match="CSV tables"):
        from_tables = load_evaluation(tmp_path / "out")
    for name in ("summary", "episodes", "differences", "users"):
        pd.testing.assert_frame_equal(getattr(from_tables, name), getattr(result, name))


def test_an_unknown_reference_is_refused_before_anything_is_played(tmp_path):
    with pytest.raises(InputError, match="unknown reference 'dem'"):
        evaluate("demm", **SMALL, reference="dem", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
