import hashlib
import json
import pickle
import shutil

import gymnasium as gym
import numpy as np
import pytest
import safetensors.torch
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO

from mpd2d_agents import agent_from_model, load_trained
from mpd2d_agents.shipped import SHIPPED, WEIGHTS
from mpd2d_env import InputError


@pytest.fixture
def saved(tmp_path):
    for suffix in (".json", ".safetensors"):
        shutil.copy(WEIGHTS / f"gnn{suffix}", tmp_path / f"agent{suffix}")
    return tmp_path


def edit_card(folder, **changes):
    card = folder / "agent.json"
    card.write_text(json.dumps(json.loads(card.read_text()) | changes))


def replace_weights(folder, content):
    (folder / "agent.safetensors").write_bytes(content)
    edit_card(folder, sha256=hashlib.sha256(content).hexdigest())


def problem_of(**parameters):
    env = gym.make("MPD2D-v0", **parameters)
    env.reset(seed=0)
    return env.unwrapped.problem()


def test_the_shipped_weights_are_small_and_know_their_rewards():
    assert max(file.stat().st_size for file in WEIGHTS.iterdir()) < 1e6
    assert [load_trained(name).reward for name in SHIPPED[:3]] == ["dema", "delivered", "carried"]


def test_a_folder_or_either_file_names_an_agent_and_takes_options(saved):
    for path in (saved, saved / "agent.json", saved / "agent.safetensors"):
        agent = load_trained(f"{path}:samples=3:noise=0.25")
        assert (agent.samples, agent.noise) == (3, 0.25)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("gnn:samples=0", "samples: should be greater"),
        ("gnn:sample=2", "did you mean 'samples'"),
        ("gnn:overlay", "OPTION=VALUE"),
        ("gnn:samples=1:samples=2", "each once"),
        ("nowhere", "nor a file or folder"),
    ],
)
def test_bad_names_are_refused(name, message):
    with pytest.raises(InputError, match=message):
        load_trained(name)


def test_a_flipped_bit_is_found(saved):
    content = bytearray((saved / "agent.safetensors").read_bytes())
    content[-5] ^= 1
    (saved / "agent.safetensors").write_bytes(content)
    with pytest.raises(InputError, match="is damaged"):
        load_trained(saved)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": "mpd2d-agent/99"}, "this release reads 'mpd2d-agent/3'"),
        ({"policy": "transformer"}, "policy transformer for MPD2D-v0 is not known"),
        ({"policy": "shared"}, "another network"),
        ({"policy": "mlp", "parameters": {"n_users": 5000, "max_neighbours": 6}}, "another network"),
    ],
)
def test_a_foreign_card_is_refused(saved, changes, message):
    edit_card(saved, **changes)
    with pytest.raises(InputError, match=message):
        load_trained(saved)


def test_weights_without_a_card_are_refused(saved):
    (saved / "agent.json").unlink()
    with pytest.raises(InputError, match=r"agent\.json is missing"):
        load_trained(saved / "agent.safetensors")


def test_weights_that_are_not_finite_are_refused(saved):
    weights = safetensors.torch.load((saved / "agent.safetensors").read_bytes())
    replace_weights(saved, safetensors.torch.save({name: own * torch.nan for name, own in weights.items()}))
    with pytest.raises(InputError, match="finite"):
        load_trained(saved)


def test_a_pickle_in_place_of_the_weights_does_not_run(saved):
    class MakesAFolder:
        def __reduce__(self):
            return (saved / "ran").mkdir, ()

    replace_weights(saved, pickle.dumps(MakesAFolder()))
    with pytest.raises(InputError, match="no safetensors file"):
        load_trained(saved)
    assert not (saved / "ran").exists()


@pytest.mark.parametrize("algorithm", [PPO, MaskablePPO])
def test_an_sb3_zip_needs_consent_and_then_decides_as_its_model(tmp_path, algorithm):
    cell = {"n_users": 5, "cell_radius_m": 20}
    model = algorithm("MultiInputPolicy", gym.make("MPD2D-v0", **cell), seed=0)
    model.save(tmp_path / "model.zip")
    with pytest.raises(InputError, match="--allow-pickle"):
        load_trained(tmp_path / "model.zip")
    agent, problem = load_trained(tmp_path / "model.zip", allow_pickle=True), problem_of(**cell)
    masks = {"action_masks": problem.action_masks()} if algorithm is MaskablePPO else {}
    action, _ = model.predict(problem.observation(), deterministic=True, **masks)
    np.testing.assert_equal(agent(problem, None), problem.requested_by(action))
    with pytest.raises(InputError, match="needs the n_users"):
        agent(problem_of(n_users=6), None)


def test_a_damaged_zip_and_a_model_of_another_environment_are_refused(tmp_path):
    (tmp_path / "model.zip").write_text("not a zip")
    with pytest.raises(InputError, match="is no zip of PPO"):
        load_trained(tmp_path / "model.zip", allow_pickle=True)
    with pytest.raises(InputError, match="should be an MPD2D environment"):
        agent_from_model(PPO("MlpPolicy", "CartPole-v1"))
