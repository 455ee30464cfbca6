"""Writes the stored files, and what this release reads from them. README.md says how to run it."""

import contextlib
import io
import json
import os
import re
import shutil
import sys
import warnings
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from safetensors.numpy import load_file

import mpd2d_env
from mpd2d_agents import load_trained
from mpd2d_agents.shipped import WEIGHTS
from mpd2d_agents.training.recipes import settings_for
from mpd2d_agents.training.run import train
from mpd2d_baselines import Demm, decide
from mpd2d_env import MPD2DEnv, Problem
from mpd2d_env.settings.presets import ENVIRONMENTS
from mpd2d_experiments import evaluate, rank
from mpd2d_experiments.cli import main
from mpd2d_experiments.options import read_scenario
from mpd2d_experiments.ranking import plan

CHECKOUT = Path(mpd2d_env.__file__).parents[1]
CELL = {"n_users": 8, "cell_radius_m": 30, "n_intervals": 3}
CROWDED_CELL = {"n_users": 30, "cell_radius_m": 45}
TINY_CELL = CELL | {"n_users": 5, "max_neighbours": 3, "cell_radius_m": 15}  # mlp grows with the cell
TRAINING = {"parameters": CELL, "cells": 2, "steps": 12, "validations": 2, "validation_episodes": 1}
CITY, SPECTRUM = "MPD2D-City-v0", "MPD2D-Spectrum-v0"
TOWN = {"n_users": 24, "cell_radius_m": 40, "n_intervals": 3}
PAIRS = {"n_pairs": 4, "n_steps": 5}
RUNS = {  # Each leaves to its default something that decides the result.
    "city-ippo": {"env": CITY, "parameters": TOWN, "algorithm": "ippo", "steps": 12},
    "city-guide": {"env": CITY, "parameters": TOWN, "steps": 12},
    "pairs-ippo": {"env": SPECTRUM, "parameters": PAIRS, "steps": 20},
    "pairs-subchannel": {"env": SPECTRUM, "parameters": PAIRS, "policy": "subchannel", "steps": 20},
    "dense": {"env": "MPD2D-Dense-v0", "parameters": {"n_intervals": 3}, "self_imitation_steps": 12},
    "flows": {"parameters": CELL | {"mean_flow_s": 2, "reward": "log"}, "self_imitation_steps": 12},
    "odd": {"parameters": CELL | {"uplink_load_bps": 2e6, "wifi_rate_bps": 54}, "self_imitation_steps": 12},
}


def command(*words: str) -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        try:
            main(words)
        except SystemExit as stop:
            if stop.code:
                raise


def remove(folder: str, *patterns: str) -> None:
    for path in [path for pattern in patterns for path in Path(folder).glob(pattern)]:
        shutil.rmtree(path) if path.is_dir() else path.unlink()


def small(env_id: str) -> dict[str, Any]:
    """The changes that make an id's cell small and crowded. Every id is stored, also a new one."""
    has_churn = "initial_users" in ENVIRONMENTS[env_id]
    return CELL | {"n_users": 16, "cell_radius_m": 15} | ({"initial_users": 12} if has_churn else {})


def snapshots() -> dict[str, Any]:
    cells = {
        "plain": {"overlay_portion": 0.4},
        "absent": {"initial_users": 5, "mean_stay_s": 20, "arrival_rate_per_s": 0.2},
        "gains": {"shadowing_db": 6, "memory": "ema"},
    }
    cells |= {env_id: parameters | small(env_id) for env_id, parameters in ENVIRONMENTS.items()}
    expected = {}
    for name, parameters in cells.items():
        env, rng = MPD2DEnv(**CELL | parameters), np.random.default_rng(0)
        env.reset(seed=3)
        for _ in range(2):
            env.step(env.problem().action_for(decide(Demm(), env.problem(), rng).allocation))
        problem = env.problem()
        Path(f"snapshots/{name}.json").write_text(json.dumps(env.snapshot()))
        outcome = problem.score(links := problem.links(decide(Demm(), problem, rng).allocation))
        expected[name] = {
            "links": links,
            "candidates": problem.candidates.tolist(),
            "present": problem.present.tolist(),
            "objective": outcome.objective,
            "satisfaction": outcome.satisfaction.tolist(),
            "delivered_mbps": outcome.delivered_mbps.tolist(),
        }
    return expected


def scenarios() -> dict[str, Any]:
    changes = ["--env=MPD2D-Churn-v0", "--set=d2d_flows=0.3", "--set=memory=none", "--set=carrier_hz=1.8e9"]
    for language in ("toml", "yaml", "json"):
        command("config", "--out", f"scenarios/churn.{language}", *changes)
    for name, env_id in (("city", CITY), ("pairs", SPECTRUM)):
        command("config", "--out", f"scenarios/{name}.toml", "--env", env_id)
    for name in ("plaza.toml", "plaza.csv"):
        shutil.copy(CHECKOUT / "examples" / name, "scenarios")
    env = MPD2DEnv(**read_scenario("scenarios/plaza.toml"))
    env.reset(seed=0)
    problem = env.problem()
    return {
        "churn": read_scenario("scenarios/churn.toml"),
        "plaza_positions_m": problem.positions_m[problem.present].tolist(),
    }


def energy_saved(problem: Problem, outcome: mpd2d_env.Outcome) -> float:
    return -outcome.energy_j


def picky(problem: Problem, rng: np.random.Generator) -> Any:
    if rng.random() < 0.25:
        raise ValueError("no answer <today>")
    return problem.legacy()


def experiments() -> dict[str, Any]:
    options: dict[str, Any] = {"episodes": 3, "seed": 5, "parameters": CELL, "optimum_every": 0, "jobs": 0}
    agents = {"=legacy": "cellular", "demm": "random", "ours": "demm"}  # the reference is "ours"
    sweep = {"n_users": [6, 8], "mean_flow_s": [None, 10]}
    own = {"episodes": 2, "optimum_every": 2, "parameters": CELL | {"reward": energy_saved}}
    evaluate(agents, sweep=sweep, out="sweep", **options | own)

    Path("my_models.py").write_text("def reward(problem, outcome):\n    return outcome.objective\n")
    own = {"parameters": {"n_intervals": 3, "trace": "scenarios/plaza.csv", "reward": "my_models:reward"}}
    with warnings.catch_warnings(action="ignore"):
        failures = evaluate(["greedy", picky], out="failed", **options | own).failures
    tracebacks = Path("failed/failures.txt")
    tracebacks.write_text(re.sub(r'File ".*/', 'File "', tracebacks.read_text()))

    def interrupting(problem: Problem, rng: np.random.Generator) -> Any:
        if len(list(Path("unfinished/tasks").iterdir())) == 4:
            raise KeyboardInterrupt
        return problem.legacy()

    with contextlib.suppress(KeyboardInterrupt):
        evaluate({"demm": "demm", "mine": interrupting, "dimm": "dimm"}, out="unfinished", **options)

    kinds = set()  # of evaluation: one that has the same tables and columns as another adds nothing
    for env_id in ENVIRONMENTS:
        own = {"episodes": 2, "parameters": small(env_id), "out": (out := Path("ids", env_id))}
        kind = tuple(evaluate("demm,greedy", env_id, **options | own).summary)
        shutil.rmtree(out) if kind in kinds else kinds.add(kind)

    evaluate("local,search", SPECTRUM, **options | {"parameters": PAIRS, "out": Path("ids", SPECTRUM)})

    command("paper", "--figure=5a,A7b", "--runs=2", "--jobs=0", "--out=paper")
    boards = (
        plan.Board("MPD2D-v0", 2, agents=("milp", "gnn", plan.SHARED), parameters=CELL),
        plan.Board("MPD2D-Static-v0", 2, agents=("search", "demm"), parameters=CELL),
        plan.Board(CITY, 2, agents=("relay", "demm"), parameters=TOWN),
        plan.Board(SPECTRUM, 2, agents=("search", "local"), parameters=PAIRS),
    )
    plan.PLAN = plan.Plan(boards, (plan.TrainingGroup(plan.SHARED, TRAINING, 2),))
    command("leaderboard", "--jobs=0", "--out=leaderboard")
    for board, agent in zip(boards[1:], ("greedy", "direct", "matching"), strict=True):
        own = {"parameters": board.parameters, "suite": "leaderboard/suite", "jobs": 0}
        rank(agent, board.env, out=Path("rankings", board.env), **own)
    return {"failures": failures}


def interrupt(stage: str, done: int, total: int, history: list[Any]) -> None:
    if done:
        raise KeyboardInterrupt


def sizes_in(folder: str) -> dict[str, float]:
    return {name: float(abs(array).sum()) for name, array in load_file(f"{folder}/agent.safetensors").items()}


def runs() -> dict[str, Any]:
    """Interrupt each of `RUNS` half-way, and have the agent that it has so far decide an interval."""
    expected = {}
    for name, own in RUNS.items():
        options = own | {"cells": 2, "validations": 2, "validation_episodes": 1}
        with contextlib.suppress(KeyboardInterrupt):
            train(settings := settings_for(**options), Path("runs", name), interrupt)
        train(settings, Path("unbroken", name))
        (env := gym.make(settings.env, **settings.parameters).unwrapped).reset(seed=0)
        agent = load_trained(f"runs/{name}")
        expected[name] = {
            "options": options,
            "config": env.config.model_dump(),
            "policy": settings.policy,
            "allocation": decide(agent, env.problem(), np.random.default_rng(0)).allocation.tolist(),
            "weight_sizes": sizes_in(f"unbroken/{name}"),
        }
    return expected


def step_of_pairs() -> dict[str, Any]:
    (env := gym.make(SPECTRUM, **PAIRS).unwrapped).reset(seed=3)
    env.step(action := np.arange(PAIRS["n_pairs"]) * 3)
    Path("snapshots/pairs.json").write_text(json.dumps(env.snapshot()))
    choices = env.problem().requested_by(action)
    return {"choices": choices.tolist(), "objective": env.problem().objective(choices)}


def training() -> dict[str, Any]:
    with contextlib.suppress(KeyboardInterrupt):
        train(settings_for(**TRAINING), Path("training"), interrupt)
    train(settings_for(**TRAINING), Path("unbroken"))
    sizes = sizes_in("unbroken")
    longer = {"parameters": CROWDED_CELL, "cells": 16, "steps": 6400}  # until it chooses D2D links
    train(settings_for(**TRAINING | longer), Path("agents/shared"))
    train(settings_for(**TRAINING | {"policy": "mlp", "parameters": TINY_CELL}), Path("agents/mlp"))
    for policy in ("shared", "mlp"):
        for suffix in ("json", "safetensors"):
            shutil.move(f"agents/{policy}/agent.{suffix}", f"agents/{policy}.{suffix}")
    remove("agents", "shared", "mlp")
    for suffix in ("json", "safetensors"):
        shutil.copy(WEIGHTS / f"gnn.{suffix}", "agents")

    for snapshot, cell in (("crowded", CROWDED_CELL), ("tiny", TINY_CELL)):
        (env := MPD2DEnv(**cell)).reset(seed=0)
        Path(f"snapshots/{snapshot}.json").write_text(json.dumps(env.snapshot()))
    decisions, kinds = {}, set()
    deciders = {"shared.json": "crowded", "mlp.json": "tiny", "gnn.json:samples=1": "crowded"}
    for env_id in ENVIRONMENTS:  # what each trains by default, unless another id has given such an agent
        if env_id == CITY:  # `runs` has its agents.
            continue
        budget = {"cells": 4, "self_imitation_steps": 480, "validations": 1, "validation_episodes": 1}
        settings = settings_for(env=env_id, parameters=small(env_id), **budget)
        if (kind := (settings.policy, settings.algorithm)) not in kinds:
            kinds.add(kind)
            train(settings, run := Path("agents", env_id))
            for suffix in ("json", "safetensors"):
                shutil.move(run / f"agent.{suffix}", f"{run}.{suffix}")
            shutil.rmtree(run)
            deciders[f"{env_id}.json"] = env_id
    for name, snapshot in deciders.items():
        problem = Problem.from_snapshot(f"snapshots/{snapshot}.json")
        decision = decide(load_trained(f"agents/{name}"), problem, np.random.default_rng(0))
        decisions[name] = {"snapshot": snapshot, "links": problem.links(decision.allocation)}
    return {"agents": decisions, "trained_weight_sizes": sizes}


def make(folder: Path) -> None:
    for part in ("snapshots", "scenarios"):
        (folder / part).mkdir(parents=True)
    os.chdir(folder)
    expected = {"snapshots": snapshots(), "scenarios": scenarios(), **training(), **experiments()}
    expected |= {"runs": runs(), "step_of_pairs": step_of_pairs()}
    cell = [f"--set={name}={value}" for name, value in CELL.items()]
    command("record", "demm-v0", "--episodes=1", "--seed=7", "--out=recordings", *cell)
    remove(".", "my_models.py", "__pycache__", "**/.lock", "**/*.png", "**/*.pdf", "**/report.html")
    remove(".", "unbroken", "leaderboard/runs", "leaderboard/images")
    remove(".", "**/tensorboard")
    Path("expected.json").write_text(json.dumps(expected) + "\n")
    Path(".gitattributes").write_text("* -text\n")


if __name__ == "__main__":
    make(Path(sys.argv[1]).absolute())
