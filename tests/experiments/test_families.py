"""A family that the commands have never heard of is evaluated, resumed, reported, solved and ranked."""

import dataclasses
import json
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from mpd2d_env import InputWarning, families
from mpd2d_env.registration import MODE_SELECTION
from mpd2d_env.seeds import FIRST_SUITE_SEED
from mpd2d_experiments import evaluate, load_evaluation, rebuild_report
from mpd2d_experiments.cli import main
from mpd2d_experiments.evaluation import page as report_page
from mpd2d_experiments.metrics.declaring import Metric, last
from mpd2d_experiments.metrics.traffic import TRAFFIC
from mpd2d_experiments.ranking import plan
from mpd2d_experiments.studies import STUDIES
from tests import toy_family

TOY = "tests.toy_family:Toy-v0"


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def mpd2d(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    return stop.value.code


def worths(seed):
    env = gym.make("Toy-v0")
    return np.array([env.reset(seed=seed)[0], *(env.step(np.ones(5, np.int8))[0] for _ in range(2))])


@pytest.mark.slow
def test_the_toy_is_evaluated_in_workers_resumed_and_reported(capsys):
    arguments = [
        "evaluate",
        "--env",
        TOY,
        "--episodes=2",
        "--sweep=n_lamps=5,9",
        "--optimum-every=1",
        "--out=out",
    ]
    assert mpd2d(*arguments, "--all", "--jobs=1") == 0
    printed = capsys.readouterr().out
    assert "Lamps lit" in printed
    assert toy_family.LIGHT.explanation in printed
    whole = load_evaluation("out")
    rows = whole.episodes.set_index(["n_lamps", "agent", "seed"]).loc[5]
    assert rows.loc[("all", 1), "light"] == pytest.approx(worths(1).sum(), abs=1e-5)
    assert rows.loc[("worthwhile", 0), "light"] == pytest.approx(worths(0).clip(0).sum(), abs=1e-5)
    assert rows.loc["worthwhile", "share_of_optimum"].tolist() == [1, 1]
    assert {*whole.differences["reference"]} == {"worthwhile"}
    assert whole.ledgers["lamps"].query("agent == 'all'")["times_lit"].tolist() == [3] * 2 * (5 + 9)

    Path("out/tasks/setting1-agent0-episode1.json").unlink()
    assert mpd2d(*arguments, "--jobs=0") == 0
    assert "7 of 8 tasks are already done" in capsys.readouterr().err
    shutil.rmtree("out/tasks")
    with pytest.warns(RuntimeWarning, match="from the CSV tables"):
        again = load_evaluation("out")
    pd.testing.assert_frame_equal(again.differences, whole.differences)
    pd.testing.assert_frame_equal(again.ledgers["lamps"], whole.ledgers["lamps"])
    assert "Light<small>lm" in Path("out/report.html").read_text("utf-8")
    assert Path("out/sweep.png").exists()


def test_a_folder_of_a_family_that_is_not_here_shows_its_columns_by_name(monkeypatch):
    then = evaluate(env="Toy-v0", episodes=2, jobs=0, out="out").summary
    monkeypatch.delitem(families.FAMILIES, "Toy-v0")
    with pytest.warns(InputWarning, match="'Toy-v0' is not known here.*--family"):
        assert rebuild_report("out", "fresh").tables["summary"]["lamps_lit"].equals(then["lamps_lit"])
    assert "lamps_lit" in Path("fresh/report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_family_in_a_users_module_serves_new_processes_and_an_edit_makes_a_new_experiment():
    def command(arguments):
        program = [sys.executable, "-c", "from mpd2d_experiments.cli import main; main()"]
        return subprocess.run([*program, *arguments.split()], capture_output=True, text=True, check=False)

    own = Path(shutil.copy(toy_family.__file__, "lamps.py"))
    evaluation = "evaluate --env lamps:Toy-v0 --episodes 2 --jobs 0 --out out --json"
    summary = command(evaluation).stdout
    assert '"light"' in summary
    assert command("report out --out fresh --family lamps --json").stdout == summary
    own.write_text(own.read_text().replace("uniform(-1, 2", "uniform(100, 200"))
    assert "a different experiment" in command(evaluation).stderr


def test_a_family_that_is_no_module_is_refused(capsys):
    assert mpd2d("solve", "lamps.json", "--family=nowhere") == 2
    assert "--family: there is no module 'nowhere'" in capsys.readouterr().err


def test_the_toy_plays_the_file_that_was_read_at_the_start(monkeypatch):
    def all_and_edit(problem, rng):
        Path("bonus.txt").write_text("1000")
        return np.ones(5, bool)

    monkeypatch.setattr(report_page, "publish", lambda *_: [])
    Path("bonus.txt").write_text("10")
    result = evaluate([all_and_edit], "Toy-v0", parameters={"bonus": "bonus.txt"}, episodes=2, jobs=0)
    assert result.episodes["light"].tolist() == pytest.approx([worths(seed).sum() + 150 for seed in (0, 1)])


def test_the_cause_is_shown_if_all_of_the_toys_episodes_fail(capsys):
    Path("failing.py").write_text("def fail(problem, rng):\n    raise RuntimeError('no light')")
    assert mpd2d("evaluate", "--env=Toy-v0", "--agents=failing:fail", "--jobs=0", "--episodes=1") == 1
    assert "no light" in capsys.readouterr().err


@pytest.mark.parametrize("env", ["this:MPD2D-Traffic-v0", "this:MPD2D-Later-v0"])
def test_a_stored_board_imports_nothing_and_may_have_an_unknown_id(env):
    assert plan.Board(env, 2).ranks_by_share == ("Later" in env)
    assert "this" not in sys.modules


def test_a_problem_of_the_toy_is_solved_and_scored(capsys):
    Path("lamps.json").write_text('{"format": "toy/1", "worth": [2, -1, 0.5]}')
    assert mpd2d("solve", "lamps.json", "--agent=worthwhile", "--json") == 0
    Path("answer.json").write_text(answer := capsys.readouterr().out)
    assert json.loads(answer).items() >= {"objective": 2.5, "allocation": [True, False, True]}.items()
    assert mpd2d("score", "lamps.json", "answer.json") == 0
    assert "2.500000" in capsys.readouterr().out


def test_the_toy_has_a_table_on_the_leaderboard(monkeypatch):
    monkeypatch.setattr(plan, "PLAN", plan.Plan((plan.Board("Toy-v0", 2, agents=("worthwhile", "all")),), ()))
    assert mpd2d("leaderboard", "--out=out", "--jobs=0") == 0
    page = Path("out/leaderboard.md").read_text("utf-8")
    assert "| Agent | Light (lm) | Against `worthwhile` | CPU time (ms) |" in page
    assert f"| `all` | {sum(worths(FIRST_SUITE_SEED + i).sum() for i in (0, 1)) / 2:.2f} ±" in page


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("evaluate --agents demm", "demm is made for mode selection"),
        ("evaluate --agents gnn", "this environment is one of lamps"),
        ("evaluate --set n_users=3", "unknown parameter 'n_users'"),
        ("record toy-v0", "demm is made for mode selection"),
    ],
)
def test_what_belongs_to_another_family_is_refused(capsys, arguments, cause):
    assert mpd2d(*arguments.split(), "--env=Toy-v0") == 2
    assert cause in capsys.readouterr().err


def test_a_new_metric_needs_only_its_declaration(monkeypatch, capsys):
    new = Metric(
        "oldest",
        lambda step: step.problem.interval,
        "Oldest",
        "age",
        1,
        10,
        of_episode=last,
        is_compared=True,
    )
    sets = [
        dataclasses.replace(each, metrics=(*each.metrics, new)) if each is TRAFFIC else each
        for each in STUDIES[MODE_SELECTION].metric_sets
    ]
    monkeypatch.setattr(STUDIES[MODE_SELECTION], "metric_sets", tuple(sets))
    monkeypatch.setattr(report_page, "publish", lambda *_: [])
    cell = ["--env=MPD2D-Traffic-v0", "--set=n_users=9", "--set=n_intervals=3", "--episodes=2", "--jobs=0"]
    assert mpd2d("evaluate", *cell, "--agents=demm,cellular", "--all", "--out=out") == 0
    printed, evaluation = capsys.readouterr().out, load_evaluation("out")
    assert all(part in printed for part in ("Oldest", "(age)", "20.0 ± 0.0"))
    assert evaluation.intervals["oldest"].tolist() == [0, 1, 2] * 4
    assert "oldest" in evaluation.differences["metric"].tolist()
