"""The command, its report, and the folder that it keeps."""

import json
import re
import sys
from pathlib import Path

import pandas as pd
import pytest
from PIL import Image

from mpd2d_experiments.cli import main
from mpd2d_experiments.evaluation import page as report_page

TINY = ["--episodes", "2", "--set", "n_intervals=2", "--set", "n_users=8", "--jobs", "0"]


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["evaluate", *TINY, *map(str, arguments)])
    return stop.value.code


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield
    for module in ("mine", "helper"):
        sys.modules.pop(module, None)


@pytest.fixture
def _no_pictures(monkeypatch):
    monkeypatch.setattr(report_page, "publish", lambda *_: [])


def files_of(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.slow
def test_a_sweep_with_a_failure_and_unproved_optima_is_reported_in_full(capsys):
    Path("mine.py").write_text("def agent(problem, rng):\n    raise ValueError('<script>\\x1b[31m')\n")
    arguments = ["--agents", "milp,demm,mine:agent", "--sweep", "cell_radius_m=20,25", "--time-limit", 1e-9]
    assert run(*arguments, "--gif", "demm", "--out", "out") == 1
    printed, complaints = capsys.readouterr()
    assert (
        "failed: mine:agent, cell_radius_m=20.0, episode 0 (seed 0): ValueError: <script>?[31m" in complaints
    )
    assert "raise ValueError" in Path("out/failures.txt").read_text()

    episodes = pd.read_csv("out/episodes.csv")
    assert episodes["agent"].tolist() == ["milp", "milp", "demm", "demm", "mine:agent", "mine:agent"] * 2
    assert episodes["error"].notna().tolist() == (episodes["agent"] == "mine:agent").tolist()
    assert episodes["optima_unproved"].sum() > 0
    assert (episodes["share_of_bound"] < episodes["share_of_optimum"]).any()

    page = Path("out/report.html").read_text("utf-8")
    for text in (printed, page):
        assert "100.0*" in text
        assert "were not proved" in text
    assert page.count("<script>") == 1  # the replay's
    assert "&lt;script&gt;" in page
    sources = re.findall(r'(?:src|href)="(.{10})', page)
    assert sources == ["data:image"] * 14  # the charts
    with Image.open("out/episode-demm.gif") as animation:
        assert animation.n_frames == 2

    manifest = json.loads(Path("out/experiment.json").read_text())
    assert manifest["experiment"]["config"]["n_users"] == 8
    assert "numba" in manifest["versions"][0]


@pytest.mark.usefixtures("_no_pictures")
class TestFolders:
    def test_without_out_each_experiment_has_its_own_and_a_repeat_computes_nothing(self, capsys):
        assert run("--agents", "demm") == run("--agents", "dimm") == 0
        before = files_of("results")
        assert len(list(Path("results").iterdir())) == 2
        capsys.readouterr()
        assert run("--agents", "demm", "--json") == 0
        assert json.loads(capsys.readouterr().out)["agent"] == "demm"
        assert files_of("results") == before  # timings included

    def test_another_experiment_is_refused_by_its_difference_and_nothing_is_touched(self, capsys):
        run("--agents", "demm", "--out", "out")
        before = files_of("out")
        assert run("--agents", "demm", "--out", "out", "--set", "speed_mps=2") == 2
        assert "config speed_mps: 1.1111111111111112 there, 2.0 here" in capsys.readouterr().err
        assert files_of("out") == before

    @pytest.mark.parametrize(
        ("name", "content", "cause"),
        [
            ("thesis.tex", "", "other files"),
            ("experiment.json", '{"format": "mpd2d-experiment/2"}', "this release reads"),
            ("experiment.json", '{"form', "damaged"),
        ],
    )
    def test_a_foreign_one_is_refused(self, tmp_path, capsys, name, content, cause):
        (tmp_path / name).write_text(content)
        assert run("--agents", "demm", "--out", tmp_path) == 2
        assert cause in capsys.readouterr().err
        assert [path.name for path in tmp_path.iterdir()] == [name]

    def test_a_damaged_episode_is_played_again(self):
        run("--agents", "demm", "--out", "out")
        before = pd.read_csv("out/episodes.csv")
        next(Path("out/tasks").iterdir()).write_text('{"format": "mpd2d-res')
        assert run("--agents", "demm", "--out", "out") == 0
        assert pd.read_csv("out/episodes.csv")["delivered_mbps"].equals(before["delivered_mbps"])

    @pytest.mark.parametrize(
        ("edited", "addition"),
        [("mine.py", "Y = 2\n"), ("helper.py", "X = 1\n"), ("walk.csv", "9,b,5,5\n"), ("masts.csv", "5,5\n")],
    )
    def test_an_edited_agent_or_input_file_is_another_experiment(self, capsys, edited, addition):
        Path("mine.py").write_text("from helper import agent\n")
        Path("helper.py").write_text("def agent(problem, rng):\n    return problem.legacy()\n")
        Path("walk.csv").write_text("time,id,x,y\n0,a,0,0\n4,a,300,40\n0,b,200,9\n4,b,200,19\n")
        Path("masts.csv").write_text("100,0\n")
        arguments = ("--agents", "mine:agent", "--trace", "walk.csv", "--out", "out")
        arguments += ("--set", "sites=masts.csv") * (edited == "masts.csv")
        assert run(*arguments) == run(*arguments) == 0
        Path(edited).write_text(Path(edited).read_text() + addition)
        assert run(*arguments) == 2
        assert "different experiment (content" in capsys.readouterr().err

    def test_retrained_weights_are_another_experiment(self, monkeypatch):
        monkeypatch.setattr(
            "mpd2d_experiments.evaluation.agent_specs.load_agent",
            lambda *_: lambda problem, rng: problem.legacy(),
        )
        Path("=run").mkdir()
        for weights, code in ((b"old", 0), (b"old", 0), (b"new", 2)):
            Path("=run/agent.safetensors").write_bytes(weights)
            assert run("--agents", "=run", "--out", "out") == code
        assert pd.read_csv("out/summary.csv")["agent"].item() == "'=run"  # no formula to a spreadsheet
