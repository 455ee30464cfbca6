"""`mpd2d report` and `rebuild_report`: what they write and say, and what they leave alone."""

import errno
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import filelock
import pandas as pd
import pytest
from PIL import Image

from mpd2d_experiments import rebuild_report, rebuilding
from mpd2d_experiments.evaluation import page as report_page
from mpd2d_experiments.paper import reproduction
from mpd2d_experiments.report import style
from mpd2d_experiments.running import folder as folders

pytestmark = pytest.mark.slow

WITHOUT_EXTRAS = """
import sys
import mpd2d_env
mpd2d_env.MPD2DEnv.__init__ = None
from mpd2d_experiments import rebuild_report
rebuild_report("leaderboard", "board")
rebuild_report("failed", gif="greedy")
assert not {"torch", "mip", "safetensors"} & sys.modules.keys()
"""


@pytest.fixture(autouse=True)
def _no_pictures(monkeypatch):
    """Drawing takes most of the time. The test that runs in a process of its own draws."""
    monkeypatch.setattr(report_page, "_charts", lambda findings: ())
    for module in (style, reproduction):
        monkeypatch.setattr(module, "save", lambda figure, path, *_, **__: None)


def test_a_moved_folder_is_rebuilt_without_an_environment_its_trace_its_models_or_extras(copy_of, content_of):
    board, folder = copy_of("leaderboard"), copy_of("failed")
    before = content_of(folder)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-c", WITHOUT_EXTRAS], env=environment, check=True)
    after = content_of(folder)
    assert {name: after.pop(name) for name in before} == before
    charts = {f"{name}.png" for name in ("ranking", "jain", "modes", "flows", "quality")}
    assert after.keys() == {"report.html", "episode-greedy.gif", *charts}
    page = after["report.html"].decode()
    assert page.count('src="data:image/png') == 5
    assert "picky, episode 2 (seed 7): ValueError: no answer &lt;today&gt;" in page
    assert "<code>reward=my_models:reward</code>" in page
    with Image.open(folder / "episode-greedy.gif") as animation:
        assert animation.n_frames == 3

    def numbers(path):
        page = path.read_text("utf-8").replace("| Share (%)", "| Fixed-state share (%)")  # its present name
        page = page.replace("| Decision (ms)", "| CPU time (ms)")
        page = page.replace(
            "--algorithm maskable-ppo --steps 12 --cells 2", "--cells 2 --steps 12"
        )  # the same
        return re.findall(r"^\|.*", page, re.MULTILINE)

    assert numbers(Path("board/leaderboard.md")) == numbers(board / "leaderboard.md") != []


def test_out_gets_fresh_tables_and_json_is_the_summary(copy_of, content_of, mpd2d):
    folder = copy_of("sweep")
    before = content_of(folder)
    code, printed, said = mpd2d("report", folder, "--out", "fresh", "--json")
    assert (code, said) == (0, "")
    then = pd.read_csv(folder / "summary.csv")
    assert [json.loads(line)["env_reward"] for line in printed.splitlines()] == pytest.approx(
        then["env_reward"]
    )
    pd.testing.assert_frame_equal(pd.read_csv("fresh/summary.csv"), then, check_like=True)
    assert "differences from ours" in Path("fresh/report.html").read_text("utf-8")
    assert content_of(folder) == before


def test_a_running_evaluation_is_reported_as_unfinished_and_gets_no_tables(copy_of, mpd2d):
    folder = copy_of("unfinished")
    (draft := folder / "tasks" / ".draft-1.json").write_text('{"format"')
    with filelock.FileLock(folder / ".lock"):
        code, printed, said = mpd2d("report", folder)
    assert code == 0
    assert "missing: dimm, episode 1 (seed 6)" in said
    for text in (printed, (folder / "report.html").read_text("utf-8")):
        assert "mine (2 missing)" in text
        assert "Unfinished: 5 of 9 episodes are missing" in text
        assert "failed" not in text.lower()
    assert draft.exists()
    assert not list(folder.glob("*.csv"))


def test_a_folder_without_any_episode_has_a_report(copy_of):
    shutil.rmtree(copy_of("unfinished") / "tasks")
    for _ in ("into a new folder", "over its own earlier report"):
        made = rebuild_report("unfinished", "fresh", gif=["demm"])
    assert made.tables["summary"]["missing"].tolist() == [3, 3, 3]
    assert "Missing episodes: 9" in Path("fresh/report.html").read_text("utf-8")
    assert made.left_out[0].startswith("episode-demm.gif")


def test_only_a_table_that_is_gone_is_written_into_a_finished_folder(files, copy_of):
    folder = copy_of("failed")
    (folder / "summary.csv").write_text("with my remarks")
    (folder / "intervals.csv").unlink()
    rebuild_report(folder, out=folder.absolute())
    assert (folder / "summary.csv").read_text() == "with my remarks"
    pd.testing.assert_frame_equal(
        *(pd.read_csv(at / "intervals.csv") for at in (folder, files / "failed")), check_like=True
    )


@pytest.mark.parametrize("lost", ["*-episode1.json", "*"])
def test_the_first_report_is_kept_once_results_are_lost(copy_of, lost):
    folder = copy_of("failed")
    (folder / "report.html").write_text("the whole report")
    for path in folder.glob(f"tasks/{lost}"):
        path.unlink()
    assert "kept as report-original.html" in rebuild_report(folder).notes[-1]
    rebuild_report(folder)
    assert (folder / "report-original.html").read_text() == "the whole report"


def test_a_later_releases_parameters_and_figures_are_shown(copy_of, edit, mpd2d):
    folder = copy_of("unfinished")
    edit(folder / "experiment.json", lambda manifest: manifest["experiment"]["config"].update(n_sites=3))
    for path in folder.glob("tasks/*"):
        edit(path, lambda task: task["result"]["intervals"].update({"[b]<delay>": [1, 2, 4]}))
    printed, page = mpd2d("report", folder, "--all")[1], (folder / "report.html").read_text("utf-8")
    assert re.search(r"\[b\]<delay>.*2\.333", printed, re.DOTALL)
    for part in ("n_sites=3", "[b]&lt;delay&gt;", "2.333", "What do the agents do?"):
        assert part in page


def test_a_read_only_folder_is_told_to_use_out(copy_of, mpd2d, monkeypatch):
    def refuse(path, content):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(rebuilding, "write_atomically", refuse)
    code, _, said = mpd2d("report", copy_of("unfinished"))
    assert code == 2
    assert "(Read-only file system); name another folder with --out" in said


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("nowhere", "no such folder"),
        (".", "has no experiment.json, so it is no folder of .*did you mean failed or unfinished"),
        ("failed/tasks", "did you mean failed"),
        ("failed/summary.csv", "this is a file"),
        ("unfinished --out failed", "an experiment's own folder"),
        ("unfinished --out .", "summary.csv: exists, and is of no report of this experiment"),
        ("unfinished --gif dem", "did you mean 'demm'"),
    ],
)
def test_bad_arguments_are_named_and_nothing_is_written(copy_of, content_of, mpd2d, arguments, cause):
    copy_of("failed"), copy_of("unfinished")
    Path("summary.csv").write_text("my own")
    before = content_of(".")
    code, _, said = mpd2d("report", *arguments.split())
    assert code == 2
    assert re.search(cause, said)
    assert content_of(".") == before


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("experiment.json", lambda it: it.update(format="mpd2d-experiment/99"), "a later release wrote it"),
        ("tasks/setting0-agent1-episode0.json", lambda it: it.update(format="mpd2d-result/99"), "upgrade"),
        ("experiment.json", lambda it: it.pop("format"), "not an MPD2D experiment's"),
        ("experiment.json", lambda it: it["experiment"].update(command="tune"), "got 'tune'"),
        ("experiment.json", lambda it: it["experiment"].pop("agents"), "agents is missing"),
        ("experiment.json", lambda it: it["experiment"].update(episodes=10**12), "more than 1,000,000"),
    ],
)
def test_a_folder_that_cannot_be_read_says_why(copy_of, edit, mpd2d, name, change, cause):
    edit(copy_of("unfinished") / name, change)
    code, _, said = mpd2d("report", "unfinished")
    assert code == 2
    assert name.split("/")[-1] in said
    assert cause in said


def test_evaluate_refuses_another_releases_folder_and_points_here(copy_of, content_of, mpd2d, monkeypatch):
    monkeypatch.setattr(folders, "code_digest", lambda: "of a later release")
    before = content_of(copy_of("sweep"))
    code, _, said = mpd2d("evaluate", "--agents=demm", "--out=sweep")
    assert code == 2
    assert "`mpd2d report sweep` rebuilds its report" in said
    assert content_of("sweep") == before


def test_the_papers_figures_are_rebuilt_as_far_as_they_are_stored(files, copy_of, monkeypatch):
    monkeypatch.setattr(reproduction, "OUTPUTS", ("4c", "5a", "A7b", "claims"))
    for path in copy_of("paper").glob("figure-*.csv"):
        path.unlink()
    made = rebuild_report("paper", "fresh")
    assert list(made.tables) == ["figure-5a", "figure-A7b"]
    for name, table in made.tables.items():
        then = pd.read_csv(files / "paper" / f"{name}.csv")
        for now in (table, pd.read_csv(f"fresh/{name}.csv")):
            pd.testing.assert_frame_equal(now, then)
    assert made.left_out[0] == "figure-4c: 8 of its 16 tasks have a result"
    assert made.left_out[1].startswith("claims")


def test_an_unfinished_leaderboard_names_what_it_leaves_out(files, copy_of):
    folder = copy_of("leaderboard")
    (folder / "tasks" / "board0-seed1.json").unlink()
    (folder / "tasks" / "course0-seed0.json").write_text("")
    made = rebuild_report(folder)
    assert made.missing == [
        "training shared MaskablePPO, seed 0: tasks/course0-seed0.json is damaged",
        "MPD2D-v0 with n_users=8, cell_radius_m=30, n_intervals=3, seed 1",
    ]
    page, then = (at.joinpath("leaderboard.md").read_text("utf-8") for at in (folder, files / "leaderboard"))
    assert len(made.left_out) == 2
    assert all(f"- {line}" in page for line in made.left_out)
    assert re.findall("^## (.{12})", page, re.MULTILINE) == ["MPD2D-Static"]
    share = made.tables["summary"].set_index("agent")["fixed_state_share"]["demm"]
    assert all(f"| `demm` | {100 * share:.2f} ±" in text for text in (page, then))
    assert (folder / "leaderboard-original.md").read_text("utf-8") == then
