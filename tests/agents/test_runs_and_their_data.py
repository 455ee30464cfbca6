"""An evaluation knows what a training run has met, and whether several runs are one agent."""

import gzip
import shutil
from pathlib import Path

import numpy as np
import pytest

from mpd2d_agents import train_agent
from mpd2d_env import InputError, InputWarning
from mpd2d_experiments import evaluate

pytestmark = pytest.mark.slow

PLAZA = Path(__file__).parents[2] / "examples" / "plaza.csv"
CELL = {"n_users": 25, "n_intervals": 2}
SHORT = {"cells": 2, "validations": 2, "validation_episodes": 1}
QUICK = {"episodes": 1, "optimum_every": 0, "jobs": 0}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_run_is_evaluated_on_its_trace_only_if_that_is_meant():
    agent = train_agent("run", parameters=CELL | {"trace": PLAZA}, self_imitation_steps=4, **SHORT)
    train_agent("later", parameters=CELL, start_from="run", self_imitation_steps=4, **SHORT)
    for suffix in ("json", "safetensors"):
        shutil.copy(f"run/agent.{suffix}", f"copied.{suffix}")
    renamed = CELL | {"trace": "test.csv"}
    Path("test.csv").write_bytes(gzip.compress(PLAZA.read_bytes()))
    for each in ("run", "copied.json", "later", agent):
        with pytest.raises(InputError, match=r"mine was trained on test\.csv.*on_training_data=True"):
            evaluate({"mine": each}, parameters=renamed, **QUICK)
    with pytest.warns(InputWarning):
        assert (
            "on which it was trained"
            in evaluate("run", parameters=renamed, on_training_data=True, **QUICK).notes[0]
        )
    Path("other.csv").write_text("time,id,x,y\n0,a,0,0\n9,a,5,0\n0,b,300,200\n9,b,300,205\n")
    assert (
        evaluate("run", parameters=CELL | {"trace": "other.csv", "trace_enb": (0, 0)}, **QUICK).summary[
            "episodes"
        ][0]
        == 1
    )


def test_a_run_is_not_evaluated_on_a_file_of_networks_that_was_in_its_mix():
    for name, seed in (("train", 0), ("test", 1)):
        np.savez(name, np.random.default_rng(seed).uniform(1e-12, 1e-9, (6, 3, 3)))
    cell, env = {"n_uplinks": 1, "n_pairs": 2, "n_steps": 2}, "MPD2D-Spectrum-v0"
    train_agent(
        "run", env=env, parameters=cell, policy="subchannel", mix=[{"layout": "train.npz"}], steps=8, **SHORT
    )
    with pytest.raises(InputError, match=r"trained on train\.npz"):
        evaluate("run", env, parameters=cell, sweep={"layout": ["test.npz", "train.npz"]}, **QUICK)
    train, test = (np.load(f"{name}.npz")["arr_0"] for name in ("train", "test"))
    np.savez("both", train=train, test=test)
    for layout in ("both.npz:train", train[2:].astype(np.float32)):
        with pytest.raises(InputError, match="was trained on"):
            evaluate("run", env, parameters=cell | {"layout": layout}, **QUICK)
    assert (
        evaluate("run", env, parameters=cell | {"layout": "both.npz:test"}, **QUICK).summary["episodes"][0]
        == 1
    )


def test_only_finished_runs_with_the_same_settings_are_pooled():
    def kill(row):
        if row["steps"]:
            raise KeyboardInterrupt

    options = {"parameters": CELL, "self_imitation_steps": 8} | SHORT
    train_agent("runs/seed-0", **options)
    with pytest.raises(KeyboardInterrupt):
        train_agent("runs/seed-1", seed=1, callback=kill, **options)
    for agents in ("runs", "mine=runs/seed-*", "mine=runs/seed-0,mine=runs/seed-1/agent.json"):
        with pytest.raises(InputError, match="seed-1 has had only 4 of its 8 steps"):
            evaluate(agents, parameters=CELL, **QUICK)
    with pytest.warns(InputWarning, match="only 4 of its 8 steps"):
        evaluate("runs/seed-1", parameters=CELL, **QUICK)

    train_agent("runs/seed-1", seed=1, **options)
    assert evaluate("runs", parameters=CELL, **QUICK).summary["runs"][0] == 2
    train_agent("runs/seed-2", seed=2, learning_rate=0.1, **options)
    with pytest.raises(InputError, match=r"learning_rate = None and runs/seed-2 has 0\.1"):
        evaluate("runs", parameters=CELL, **QUICK)
    train_agent("later", seed=3, start_from="runs/seed-0", **options)
    with pytest.raises(InputError, match="has a start_from = False"):
        evaluate({"mine": ["runs/seed-1", "later"]}, parameters=CELL, **QUICK)
    Path("runs/seed-2/agent.json").unlink()  # as if it had been killed in its first round
    with pytest.raises(InputError, match="seed-2 has had only 0 of"):
        evaluate("runs", parameters=CELL, **QUICK)
