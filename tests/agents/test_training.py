import json
import re
import shlex
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from mpd2d_agents import load_trained, train_agent
from mpd2d_agents.networks.shared import SharedAgent
from mpd2d_agents.training.recipes import command_for, discount_of, settings_for
from mpd2d_agents.training.run import train
from mpd2d_baselines import Random, decide
from mpd2d_env import InputError, MPD2DEnv, MPD2DVectorEnv
from mpd2d_experiments.cli import main

pytestmark = pytest.mark.slow

TINY_CELL = {"n_users": 6, "cell_radius_m": 25, "n_intervals": 4, "max_neighbours": 2}
TINY = {"parameters": TINY_CELL, "cells": 2, "validations": 2, "validation_episodes": 1}
ALL_STAGES = {"policy": "gnn", "imitation_steps": 16, "self_imitation_steps": 16}
ONE_ROUND = "--set n_users=4 --set n_intervals=2 --cells 2 --steps 4 --validation-episodes 1"


def run(words, *more):
    with pytest.raises(SystemExit) as stop:
        main(["train", *shlex.split(words), *map(str, more)])
    return stop.value.code


def contents(folder):
    return [(folder / name).read_bytes() for name in ("agent.safetensors", "agent.json", "progress.csv")]


def interrupt_at(steps):
    def listener(stage, done, total, history):
        if done == steps:
            raise KeyboardInterrupt

    return listener


@pytest.mark.parametrize(
    ("options", "stops"),
    [
        ({"steps": 24}, [8]),
        ({"steps": 24, "policy": "mlp", "algorithm": "ppo"}, [16]),
        (ALL_STAGES, [8, 24]),
        ({"self_imitation_steps": 24}, [8, 16]),
        ({"steps": 24, "algorithm": "ippo"}, [8]),
        ({"steps": 16, "env": "MPD2D-City-v0"}, [8]),
    ],
    ids=["shared", "mlp", "gnn", "shared-scores", "ippo", "guide"],
)
def test_an_interrupted_run_ends_as_an_unbroken_one(tmp_path, options, stops):
    settings = settings_for(**TINY | options)
    train(settings, tmp_path / "whole")
    for steps in stops:
        with pytest.raises(KeyboardInterrupt):
            train(settings, tmp_path / "broken", interrupt_at(steps))
    seen = []
    train(settings, tmp_path / "broken", lambda stage, done, *_: seen.append(done))
    assert seen[0] == stops[-1]
    assert contents(tmp_path / "broken") == contents(tmp_path / "whole")


RUN_OF_RELEASE_2 = """\
{
  "format": "mpd2d-training/1",
  "env": "MPD2D-v0",
  "parameters": {
    "n_users": 6,
    "cell_radius_m": 25,
    "n_intervals": 4,
    "max_neighbours": 2
  },
  "mix": [],
  "policy": "gnn",
  "algorithm": "ppo",
  "imitation_steps": 0,
  "self_imitation_steps": 16,
  "steps": 0,
  "teacher": "search",
  "start_from": null,
  "cells": 2,
  "learning_rate": null,
  "discount": null,
  "validations": 2,
  "validation_episodes": 2,
  "seed": 0
}
"""


def test_a_graph_policys_run_that_release_2_recorded_as_ppo_goes_on(tmp_path):
    options = TINY | {"policy": "gnn", "self_imitation_steps": 16, "validation_episodes": 2}
    train(settings := settings_for(**options), tmp_path / "whole")
    with pytest.raises(KeyboardInterrupt):
        train(settings, tmp_path / "old", interrupt_at(8))
    (tmp_path / "old" / "run.json").write_text(RUN_OF_RELEASE_2)
    words = command_for(settings).removeprefix("mpd2d train")
    assert run(f"{words} --imitation-steps 8", "--out", tmp_path / "old") == 2
    assert run(words, "--out", tmp_path / "old") == 0
    assert contents(tmp_path / "old") == contents(tmp_path / "whole")
    assert (tmp_path / "old" / "run.json").read_text() == RUN_OF_RELEASE_2
    assert json.loads((tmp_path / "whole" / "run.json").read_text())["algorithm"] is None


def test_another_seed_gives_other_weights(tmp_path):
    for seed in (0, 1):
        train(settings_for(**TINY, steps=8, seed=seed), tmp_path / str(seed))
    assert contents(tmp_path / "0")[0] != contents(tmp_path / "1")[0]


@pytest.mark.parametrize(
    ("options", "reward", "metric", "rise"),
    [
        ({"policy": "gnn", "imitation_steps": 40}, "dema", "share_of_search", 0.05),
        ({"policy": "gnn", "self_imitation_steps": 80}, "delivered", "reward", 0.1),
    ],
    ids=["imitation", "self-imitation"],
)
def test_a_short_run_of_the_graph_policy_improves_on_its_start(tmp_path, options, reward, metric, rise):
    cell = {"n_users": 16, "cell_radius_m": 45, "n_intervals": 5, "reward": reward}
    settings = settings_for(parameters=cell, cells=8, validations=1, validation_episodes=6, **options)
    first, last = train(settings, tmp_path)
    assert last[metric] > first[metric] + rise


def test_a_short_run_of_the_shared_policy_beats_random_once_saved_and_loaded(tmp_path):
    cell = {"n_users": 8, "cell_radius_m": 40, "n_intervals": 2}
    train(settings_for(parameters=cell, steps=1536, validations=1, validation_episodes=1), tmp_path)
    env, agent, rng, ratios = MPD2DEnv(**cell), load_trained(tmp_path), np.random.default_rng(0), []
    for seed in range(40):
        env.reset(seed=seed)
        problem = env.problem()
        ours, chance = (problem.objective(decide(one, problem, rng).allocation) for one in (agent, Random()))
        ratios.append(ours / chance)
    assert np.mean(ratios) > 1.1


@pytest.mark.parametrize(
    ("options", "cell"),
    [
        ({"steps": 8, "algorithm": "ppo"}, {"reward": "log"}),
        ({"steps": 8, "policy": "mlp"}, {"initial_users": 3, "arrival_rate_per_s": 1, "n_sites": 2}),
        (ALL_STAGES, {"reward": "log", "shadowing_db": 4, "n_sites": 2}),
        (ALL_STAGES, {"n_users": 1, "downlink_share": 0, "n_intervals": 1}),
        ({"self_imitation_steps": 8}, {"reward": "log", "shadowing_db": 4, "n_sites": 2}),
        ({"self_imitation_steps": 8, "cells": 17}, {"initial_users": 3, "arrival_rate_per_s": 1}),
        ({"self_imitation_steps": 8}, {"n_users": 1, "downlink_share": 0, "n_intervals": 1}),
    ],
    ids=["log", "mlp-churn", "gnn-log", "no-links", "scores-log", "scores-churn", "scores-no-links"],
)
def test_the_saved_agent_decides_in_its_own_cell(tmp_path, options, cell):
    train(settings_for(**TINY | options | {"parameters": TINY_CELL | cell}), tmp_path)
    env = gym.make("MPD2D-v0", **TINY_CELL | cell)
    env.reset(seed=0)
    problem = env.unwrapped.problem()
    assert not problem.violations(decide(load_trained(tmp_path), problem, env.np_random).allocation)


def test_training_and_validation_never_start_from_an_evaluation_seed(tmp_path, monkeypatch):
    seeds = []
    for kind in (MPD2DEnv, MPD2DVectorEnv):

        def reset(self, *, seed=None, options=None, original=kind.reset):
            seeds.extend(seed if isinstance(seed, list) else [seed])
            return original(self, seed=seed, options=options)

        monkeypatch.setattr(kind, "reset", reset)
    train(settings_for(**TINY | ALL_STAGES), tmp_path)
    given = {seed for seed in seeds if seed is not None}  # The others go on from one of these.
    assert {seed for seed in given if seed < 2**64} == {2**63}
    assert len(given) == 1 + 4 * 2


def test_the_discount_suits_the_reward():
    rewards = ("dema", "log", "delivered")
    assert [discount_of(settings_for(parameters={"reward": reward}, steps=1)) for reward in rewards] == [
        0,
        0.9,
        0,
    ]


def test_the_command_reports_beside_demm_and_its_card_repeats_the_run(tmp_path, capsys):
    assert run(ONE_ROUND, "--seed", 3, "--out", tmp_path / "a") == 0
    assert "DEMM" in capsys.readouterr().out
    logged = EventAccumulator(str(tmp_path / "a" / "tensorboard")).Reload().Tags()["scalars"]
    assert {"ppo/reward", "validation/reward", "validation/demm_reward"} <= set(logged)
    (command,) = json.loads((tmp_path / "a" / "agent.json").read_text())["commands"]
    assert run(command.removeprefix("mpd2d train"), "--out", tmp_path / "b") == 0
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


def test_a_run_can_start_from_another(tmp_path):
    earlier = train(settings_for(**TINY, steps=16), tmp_path / "a")
    later = train(settings_for(**TINY, steps=8, seed=1, start_from=str(tmp_path / "a")), tmp_path / "b")
    assert later[0]["reward"] == earlier[-1]["reward"]
    assert len(json.loads((tmp_path / "b" / "agent.json").read_text())["commands"]) == 2


def test_a_folder_with_a_built_in_agents_name_is_not_taken_for_that_agent(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert isinstance(train_agent("gnn-traffic", **TINY, steps=8), SharedAgent)
    assert run(ONE_ROUND, "--out", "demm") == 0
    assert "--agents ./demm,demm " in capsys.readouterr().out
    starts = [settings_for(start_from=start).start_from for start in (Path("gnn"), "gnn", Path("mine"))]
    assert starts == ["./gnn", "gnn", "mine"]


def own_reward(problem, outcome):
    return 1.0


def test_paths_numpy_values_and_functions_give_the_run_that_their_plain_forms_do(tmp_path):
    trace = tmp_path / "walk.csv"
    rich = {"n_users": np.int64(6), "trace": trace, "trace_enb": np.array([1, 2]), "reward": own_reward}
    plain = {"n_users": 6, "trace": str(trace), "trace_enb": [1, 2], "reward": f"{__name__}:own_reward"}
    assert command_for(settings_for(parameters=rich)) == command_for(settings_for(parameters=plain))
    assert "--mix n_users=8" in command_for(settings_for(policy="gnn", mix=[{"n_users": np.int64(8)}]))
    history = train(
        settings_for(**TINY | {"parameters": TINY_CELL | {"reward": own_reward}}, steps=8), tmp_path
    )
    assert history[-1]["reward"] == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameters": {"reward": lambda problem, outcome: 1.0}}, "parameters['reward']: a run records"),
        ({"policy": "gnn", "mix": [{"trace_enb": {1, 2}}]}, "mix[0]['trace_enb']: should be"),
    ],
    ids=["lambda", "set"],
)
def test_a_value_that_a_run_cannot_record_is_named(tmp_path, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        train_agent(tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


def test_a_folder_with_another_run_or_other_files_is_left_alone(tmp_path, capsys):
    run(ONE_ROUND, "--out", tmp_path / "run")
    before = contents(tmp_path / "run")
    assert run(ONE_ROUND, "--seed", 1, "--out", tmp_path / "run") == 2
    assert "another run, with seed = 0 and not 1" in capsys.readouterr().err
    assert contents(tmp_path / "run") == before
    assert run(ONE_ROUND, "--out", tmp_path) == 2
    assert [entry.name for entry in tmp_path.iterdir()] == ["run"]


def test_an_edited_table_of_sites_makes_another_run(tmp_path, capsys):
    (table := tmp_path / "masts.csv").write_text("0,0\n300,0\n")
    arguments = (ONE_ROUND, f"--set=sites={table}", "--out", tmp_path / "run")
    assert run(*arguments) == 0
    table.write_text("0,0\n400,0\n")
    assert run(*arguments) == 2
    assert "another run, with sites_sha256" in capsys.readouterr().err


def test_a_folder_in_use_is_refused(tmp_path):
    settings = settings_for(**TINY, steps=8)
    with pytest.raises(InputError, match="training in this folder now"):
        train(settings, tmp_path, lambda *_: train(settings, tmp_path))


def test_a_damaged_checkpoint_is_refused(tmp_path, capsys):
    run(ONE_ROUND, "--out", tmp_path)
    content = bytearray((tmp_path / "checkpoint.safetensors").read_bytes())
    content[len(content) // 2] ^= 1
    (tmp_path / "checkpoint.safetensors").write_bytes(content)
    assert run(ONE_ROUND, "--out", tmp_path) == 2
    assert "is damaged" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--policy gcn", "did you mean 'gnn'"),
        ("--algorithm sac", "unknown algorithm 'sac'"),
        ("--steps 0", "nothing to do"),
        ("--steps -1", "steps: should be greater"),
        ("--discount 2", "discount"),
        ("--imitation-steps 5", "it is for --policy gnn"),
        ("--self-imitation-steps 0", "give --self-imitation-steps above 0"),
        ("--self-imitation-steps 5 --steps 5", "--steps: this run of --policy shared --algorithm self-im"),
        ("--self-imitation-steps 5 --algorithm ppo", "or for --policy shared --algorithm self-imitation"),
        ("--algorithm self-imitation --discount 0.5", "--discount: this run of"),
        ("--algorithm self-imitation --policy mlp", "takes --algorithm maskable-ppo or ppo, and not"),
        ("--algorithm self-imitation --policy gnn", "takes no --algorithm, and not self-imitation"),
        ("--algorithm self-imitation --set link_setup_s=1", "neither traffic nor link set-up; for this cell"),
        (f"--algorithm self-imitation --set reward={__name__}:own_reward", "only for a built-in reward"),
        (f"--policy gnn --set reward={__name__}:own_reward", "one of the built-in rewards"),
        ("--mix n_users=9", "it is for --policy gnn"),
        ("--policy gnn --steps 5", "--steps: this run of --policy gnn does not take it"),
        ("--policy gnn --teacher demm", "no effect without --imitation-steps"),
        ("--policy gnn --algorithm maskable-ppo", "takes no --algorithm, and not maskable-ppo"),
        ("--policy gnn --mix reward=log", "cannot change the reward"),
        ("--policy gnn --imitation-steps 1 --teacher serch", "did you mean 'search'"),
        ("--policy gnn --mix n_user=3", "did you mean 'n_users'"),
        ("--policy gnn --mix 3", "NAME=VALUE"),
        ("--env MPD2D-Traffic-v0 --mix n_users=9 --cells 4", "give --cells above 4"),
        ("--start-from nowhere", "nowhere"),
        ("--trace nowhere.csv", "nowhere.csv"),
    ],
)
def test_bad_options_are_refused_before_a_folder_is_made(tmp_path, capsys, words, message):
    assert run(words, "--out", tmp_path / "run") == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "run").exists()
