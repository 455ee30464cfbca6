"""An experiment plays what it recorded, and its figures mean what they say."""

import errno
import json
import os
import pickle
import re
import shutil
import sys
import time
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mpd2d_agents.training.recipes import settings_for
from mpd2d_env import InputError, MPD2DEnv, memory
from mpd2d_experiments import evaluate
from mpd2d_experiments.cli import main
from mpd2d_experiments.evaluation import page as report_page
from mpd2d_experiments.metrics.cell import CORE
from mpd2d_experiments.metrics.estimates import resampled_interval
from mpd2d_experiments.metrics.tables import _differences
from mpd2d_experiments.paper.judging import _resamples
from mpd2d_experiments.running.sources import WithSources, sources_of
from mpd2d_experiments.running.tasks import Runner

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
QUICK = {"episodes": 2, "optimum_every": 0, "jobs": 0}
FILES = {
    "sites.csv": ("x,y\n0,0\n300,0\n", "x,y\n0,0\n200,90\n"),
    "walk.csv": ("t,id,x,y\n0,a,0,0\n9,a,50,0\n0,b,5,5\n9,b,55,5\n", "t,id,x,y\n0,a,0,0\n9,a,0,9\n"),
    "held_helper.py": ("FACTOR = 1", "FACTOR = 20"),
    "held_reward.py": (
        "def reward(problem, outcome):\n    import held_helper\n    return held_helper.FACTOR",
        "",
    ),
    "held_agent.py": ("def agent(problem, rng):\n    return problem.legacy()", "agent = 5"),
}


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(report_page, "publish", lambda *_: [])
    yield
    for name in [name for name in sys.modules if name.startswith("held_")]:
        del sys.modules[name]


def mpd2d(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    return stop.value.code


def write_files(version):
    for name, versions in FILES.items():
        Path(name).write_text(versions[version])


@pytest.mark.parametrize("place", ["here", "workers", "cluster"])
def test_files_that_are_edited_during_a_run_change_no_episode(place, monkeypatch, request):
    options = QUICK | {"jobs": 1} if place == "workers" else dict(QUICK)
    if place == "cluster":
        cluster = pytest.importorskip("distributed").LocalCluster(
            n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        )
        request.addfinalizer(cluster.close)
        options |= {"jobs": None, "scheduler": cluster.scheduler_address}
    write_files(0)
    for suffix in ("json", "safetensors"):
        shutil.copy(ROOT / f"agents/mpd2d_agents/weights/gnn.{suffix}", f"agent.{suffix}")
    agents = ["held_agent:agent", *["agent.json:samples=1"] * (place == "here")]
    cell = {"sites": "sites.csv", "trace": "walk.csv", "n_users": 2, "reward": "held_reward:reward"}
    unedited = evaluate(agents, parameters=cell, **QUICK).episodes.drop(columns="decision_seconds")
    del sys.modules["held_helper"]
    complete = Runner.complete

    def edit_and_complete(*arguments):
        write_files(1)
        Path("agent.safetensors").write_bytes(b"")
        return complete(*arguments)

    monkeypatch.setattr(Runner, "complete", edit_and_complete)
    edited = evaluate(agents, parameters=cell, **options).episodes.drop(columns="decision_seconds")
    pd.testing.assert_frame_equal(edited, unedited)
    assert edited["env_reward"].tolist() == [1] * len(edited)


def test_a_table_that_is_edited_during_training_changes_no_weight():
    from mpd2d_agents.training.run import train

    cell = {"sites": "sites.csv", "n_users": 12, "n_intervals": 2, "d2d_range_m": 150}
    settings = settings_for(
        parameters=cell, cells=2, self_imitation_steps=8, validations=2, validation_episodes=1
    )
    write_files(0)
    unedited = train(settings, Path("unedited"))
    assert train(settings, Path("edited"), lambda *_: write_files(1)) == unedited
    assert Path("edited/agent.safetensors").read_bytes() == Path("unedited/agent.safetensors").read_bytes()


@pytest.mark.parametrize("has_init", [False, True])
def test_a_users_package_travels_with_the_work(has_init):
    Path("held_lab").mkdir()
    for name in ("agents", *["__init__"] * has_init):
        Path("held_lab", f"{name}.py").write_text("ANSWER = 7")
    work = WithSources(sources_of(["held_lab.agents"]), lambda: import_module("held_lab.agents").ANSWER)
    shutil.rmtree("held_lab")
    assert pickle.loads(pickle.dumps(work))() == 7


@pytest.mark.parametrize("home", ["modules/site-packages", "target"])
def test_a_library_is_not_read_as_the_users_code_wherever_it_is_installed(home, monkeypatch):
    Path(home, "held_library").mkdir(parents=True)
    Path(home, "held_library", "__init__.py").touch()
    if home == "target":
        Path(home, "held_library-1.dist-info").mkdir()
        Path(home, "held_library-1.dist-info", "RECORD").write_text("held_library/__init__.py,,\n")
    Path("held_agent.py").write_text("import held_library, held_helper, json")
    Path("target").mkdir(exist_ok=True)
    Path("target", "held_helper.py").touch()
    for folder in (home, "target"):
        monkeypatch.syspath_prepend(Path(folder).absolute())
    assert sources_of(["held_agent"]).keys() == {"held_agent", "held_helper"}


@pytest.mark.parametrize("episodes", [2, 5])
def test_a_paired_difference_of_zero_is_excluded_one_time_in_twenty(episodes):
    rng, trials = np.random.default_rng(0), 1500
    of_the_seed = 10 * rng.normal(size=(episodes, trials))
    by_agent = {
        agent: [pd.DataFrame(of_the_seed + rng.normal(size=(episodes, trials)))]
        for agent in ("demm", "cellular")
    }
    differences = _differences(by_agent, range(trials), "demm")
    assert ((differences["low"] > 0) | (differences["high"] < 0)).mean() == pytest.approx(0.05, abs=0.017)


@pytest.mark.parametrize("seeds", [2, 5, 50])
def test_the_interval_of_a_claim_covers_the_truth_nineteen_times_in_twenty(seeds):
    means = _resamples(seeds) @ np.random.default_rng(0).normal(size=(seeds, 3000)) / seeds
    intervals = [resampled_interval(column[0], column[1:], seeds) for column in means.T]
    assert np.mean([low < 0 < high for _, low, high in intervals]) == pytest.approx(0.95, abs=0.015)


def test_the_differences_of_an_evaluation_are_those_of_a_paired_t_test():
    evaluation = evaluate("cellular,demm", parameters={"n_intervals": 2}, **QUICK | {"episodes": 4})
    paired = stats.ttest_rel(*evaluation.episodes["delivered_mbps"].to_numpy().reshape(2, 4))
    row = evaluation.differences.set_index("metric").loc["delivered_mbps"]
    assert (row["low"], row["high"]) == pytest.approx(tuple(paired.confidence_interval()))


def test_the_time_that_an_agent_takes_to_set_itself_up_is_no_decision_time():
    class Lazy:
        is_ready = False

        def __call__(self, problem, rng):
            time.sleep(0 if self.is_ready else 0.01)
            self.is_ready = True
            return problem.legacy()

    seconds = evaluate([Lazy, "demm"], parameters={"n_intervals": 3}, **QUICK).intervals["decision_seconds"]
    assert seconds.isna().tolist() == [True, False, False] * 2 + [False] * 6


@pytest.mark.filterwarnings("ignore::mpd2d_env.InputWarning")
@pytest.mark.parametrize("traffic", ["saturated", "files"])
def test_flows_without_a_usable_rate_are_counted_and_explained(traffic):
    cell = {
        "sites": ROOT / "tests/env/masts/dense_centre.csv",
        "n_users": 60,
        "n_intervals": 1,
        "traffic": traffic,
    }
    evaluation = evaluate("cellular", parameters=cell, **QUICK | {"episodes": 1})
    (env := MPD2DEnv(**cell)).reset(seed=0)
    sends = env.problem().backlog_bits.any(axis=1) if traffic == "files" else slice(None)
    env.step(np.zeros_like(env.action_space.nvec))
    share = np.mean(env.outcome.delivered_mbps[sends] == 0)
    assert evaluation.summary["unserved_share"].item() == pytest.approx(share)
    assert share > 0.3
    (note,) = CORE.notes(evaluation.summary)
    assert re.match(rf"{100 * share:.0f}% of the flows .* jam each other", note)


def test_the_papers_cell_serves_every_flow():
    assert evaluate("demm", parameters={"n_intervals": 2}, **QUICK).summary["unserved_share"].item() == 0


def test_scenarios_are_laid_over_each_other_in_order(capsys):
    Path("a.toml").write_text("n_users = 9\nn_intervals = 3")
    Path("b.yaml").write_text("n_users: 11\nspeed_mps: 2")
    Path("c.json").write_text('{"speed_mps": -1}')
    assert mpd2d("config", "--format=json", "--config=a.toml", "--config=b.yaml") == 0
    assert (
        json.loads(capsys.readouterr().out).items()
        >= {"n_users": 11, "n_intervals": 3, "speed_mps": 2}.items()
    )
    assert mpd2d("config", "--config=b.yaml", "--config=c.json", "--config=a.toml") == 2
    assert "c.json: speed_mps" in capsys.readouterr().err


def test_an_option_of_which_only_the_last_counts_is_noted(capsys):
    assert (
        mpd2d("config", "--env", "MPD2D-Dense-v0", "--env=MPD2D-v0", "--set=n_users=3", "--set=n_users=4")
        == 0
    )
    assert capsys.readouterr().err == "note: --env is given more than once, and the last counts\n"


def test_a_full_disk_is_named_by_the_file_that_was_to_be_written(monkeypatch, capsys):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    assert mpd2d("config", "--out", "cell.toml") == 2
    assert capsys.readouterr().err == f"error: cell.toml: {os.strerror(errno.ENOSPC)}\n"
    assert list(Path().iterdir()) == []


def test_a_cell_whose_observation_does_not_fit_the_machine_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "machine_bytes", lambda: 4 << 30)
    with pytest.raises(InputError, match=r"GiB of memory and this process can have 4: lower .*deadline_s"):
        MPD2DEnv(n_users=5000, max_neighbours=64, traffic="files", deadline_s=2000)
    MPD2DEnv(n_users=5000, max_neighbours=64, traffic="files")
