"""`mpd2d train --seeds` makes the runs of one agent, and a callback can follow or end a run."""

from pathlib import Path

import pytest

from mpd2d_agents import train_agent
from mpd2d_experiments import evaluate
from tests.agents.test_training import contents, run

pytestmark = pytest.mark.slow
CELL = {"n_pairs": 3, "n_steps": 4}
OPTIONS = {
    "env": "MPD2D-Spectrum-v0",
    "policy": "subchannel",
    "steps": 16,
    "cells": 2,
    "validation_episodes": 1,
}
FLAGS = " ".join(
    [
        *(f"--{name.replace('_', '-')} {value}" for name, value in OPTIONS.items()),
        "--set n_pairs=3 --set n_steps=4",
    ]
)


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_seeds_are_the_single_runs_and_are_evaluated_as_one_agent(capsys):
    assert run(f"{FLAGS} --seed 4 --seeds 2 --out mine") == 0
    assert "--agents mine,local" in capsys.readouterr().out
    train_agent("alone", **OPTIONS, parameters=CELL, seed=5)
    assert contents(Path("alone")) == contents(Path("mine/seed-5")) != contents(Path("mine/seed-4"))
    summary = evaluate("mine", OPTIONS["env"], episodes=2, parameters=CELL, optimum_every=0, jobs=0).summary
    assert summary[["agent", "runs", "knowledge"]].to_numpy().tolist() == [["mine", 2, "local"]]
    for words in ("--out mine", "--seeds 2 --out alone", "--seeds 0", "--seeds 1,1", "--seeds a"):
        assert run(f"{FLAGS} {words}") == 2


def test_a_callback_gets_each_validation_and_can_end_the_run():
    class PrunedError(Exception):
        pass

    def prune(row):
        if row["steps"]:
            raise PrunedError

    with pytest.raises(PrunedError):
        train_agent("run", **OPTIONS, parameters=CELL, callback=prune)
    assert '"steps": 8' in Path("run/agent.json").read_text()
    rows = []
    train_agent("run", **OPTIONS, parameters=CELL, callback=rows.append)
    assert [row["steps"] for row in rows] == [0, 8, 16]
    assert all(row["geomean_mbps"] > 0 for row in rows)
