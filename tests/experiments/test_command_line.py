"""What every command has in common: versions, numbers, names, notes and Ctrl-C."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import mpd2d_env
from mpd2d_agents.names import kind_of, locate
from mpd2d_baselines import Search, make_baseline
from mpd2d_env import InputError
from mpd2d_experiments import evaluate
from mpd2d_experiments.cli import main
from tests.reference.cells import CASES

pytestmark = pytest.mark.slow

SMALL = ["--set", "n_intervals=2", "--set", "n_users=5", "--optimum-every", "0", "--json"]


def run(*words):
    with pytest.raises(SystemExit) as ending:
        main(list(map(str, words)))
    return ending.value.code


def test_the_version_is_printed(capsys):
    assert run("--version") == 0
    assert capsys.readouterr().out == f"mpd2d {mpd2d_env.__version__}\n"


def test_whole_numbers_can_have_an_exponent_and_ids_a_module(tmp_path, capsys):
    words = [
        "--env",
        "mpd2d_env:MPD2D-v0",
        "--agents",
        "search:moves=1e2",
        "--jobs",
        "0",
        "--out",
        tmp_path / "1e1",
    ]
    assert run("evaluate", *words, "--episodes", "2e0", "--seed=1.5e3", *SMALL) == 0
    assert pd.read_csv(tmp_path / "1e1" / "episodes.csv")["seed"].tolist() == [1500, 1501]
    assert make_baseline("search:moves=1e5") == Search(moves=100_000)
    assert run("train", "--steps", "1.55e1") == 2
    assert "--steps" in capsys.readouterr().err


@pytest.mark.skipif(os.name != "posix", reason="makes a folder whose name has a colon")
@pytest.mark.parametrize("path", [r"C:\runs\mine", "C:/runs/mine"])
def test_a_windows_drive_is_part_of_an_agents_path(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError) as raised:
        kind_of(f"{path}:samples=1")
    assert str(raised.value) == f"agent: there is no file or folder '{path}'"
    Path(path).mkdir(parents=True)
    assert kind_of(path) == kind_of(f"{path}:samples=1") == "trained"
    assert locate(f"{path}:samples=1") == (Path(path), {"samples": "1"})


def test_a_warning_is_one_note_however_many_workers_meet_it(tmp_path, capfd):
    words = ["--agents", "fbd2d", "--episodes", "2", "--jobs", "1", "--out", tmp_path]
    assert run("evaluate", *words, "--set=channel=umi", "--set=carrier_hz=28e9", *SMALL) == 0
    assert [line for line in capfd.readouterr().err.splitlines() if "GHz" in line or "Warning" in line] == [
        "note: channel=umi holds from 0.5 to 6 GHz. At carrier_hz=2.8e+10 its formulas are used beyond that."
    ]


COUNTING = """
class Counter:
    calls = 0

    def __call__(self, problem, rng):
        self.calls += 1
        assert self.calls == problem.interval + 1
        return problem.legacy()

class Resetting(Counter):
    def reset(self):
        self.calls = 0

counter, resetting = Counter(), Resetting()
"""


@pytest.mark.parametrize("name", ["counting:Counter", "counting:counter", "counting:resetting"])
def test_no_agent_carries_its_state_into_the_next_episode(name, tmp_path, monkeypatch, capsys):
    (tmp_path / "counting.py").write_text(COUNTING)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "sets"))
    assert evaluate(name, episodes=2, parameters={"n_intervals": 2}, optimum_every=0, jobs=0).failures == []
    assert run("record", "ours/counted-v0", "--agent", name, "--episodes", "2", "--set", "n_intervals=2") == 0
    capsys.readouterr()
    assert run("solve", CASES / "pair-4.json", CASES / "pair-4.json", "--agent", name, "--json") == 0
    assert [json.loads(line)["violations"] for line in capsys.readouterr().out.splitlines()] == [[], []]


ENDLESS = """
import sys, threading
from mpd2d_baselines import Search

def search(problem, rng):
    Search(moves=1)(problem, rng)
    threading.Timer(0.2, print, ["searching"], {"file": sys.stderr, "flush": True}).start()
    return Search(moves=10**12)(problem, rng)
"""


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c_ends_a_command_inside_compiled_code(tmp_path):
    (tmp_path / "endless.py").write_text(ENDLESS)
    words = [
        sys.executable,
        "-m",
        "mpd2d_experiments",
        "solve",
        CASES / "crowd-60.json",
        "--agent",
        "endless:search",
    ]
    with subprocess.Popen(words, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as command:
        try:
            assert next(line for line in command.stderr if "compiling" not in line) == "searching\n"
            command.send_signal(signal.SIGINT)
            assert (command.wait(60), command.stderr.read()) == (130, "Interrupted.\n")
        finally:
            command.kill()
