from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from mpd2d_experiments.cli import main
from mpd2d_experiments.recording import record_dataset

minari = pytest.importorskip("minari")

SMALL = ["--set=n_users=8", "--set=cell_radius_m=30", "--set=n_intervals=4", "--episodes=2"]
CELLS = {
    "walking": SMALL,
    "churn": [*SMALL, "--env=MPD2D-Churn-v0", "--set=initial_users=5", "--agent=random"],
    "traffic": [*SMALL, "--env=MPD2D-Traffic-v0", "--set=deadline_s=4", "--set=link_setup_s=1"],
    "set-up": [*SMALL, "--set=link_setup_s=1"],
    "trace": ["--trace=plaza.csv", "--set=n_intervals=4", "--episodes=2"],
    "table of sites": [*SMALL, "--set=sites=sites.csv"],
}


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    return tmp_path


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["record", *map(str, arguments)])
    return stop.value.code


@pytest.mark.parametrize("cell", CELLS)
def test_the_recovered_environment_replays_the_recorded_episodes(root, monkeypatch, cell):
    monkeypatch.chdir(Path(__file__).parents[2] / "examples")
    assert run("mpd2d/test-v0", "--seed=7", *CELLS[cell]) == 0
    monkeypatch.chdir(root)
    assert list(minari.list_local_datasets()) == ["mpd2d/test-v0"]
    dataset = minari.load_dataset("mpd2d/test-v0")
    env = dataset.recover_environment()
    assert (dataset.total_episodes, dataset.total_steps) == (2, 8)
    assert (dataset.observation_space, dataset.action_space) == (env.observation_space, env.action_space)
    assert [about["seed"] for about in dataset.storage.get_episode_metadata([0, 1])] == [7, 8]
    for seed, episode in enumerate(dataset, 7):
        assert env.reset(seed=seed)[1].keys() == episode.infos.keys() - {"action_mask"}
        for step, action in enumerate(episode.actions):
            assert (episode.infos["action_mask"][step] == env.unwrapped.action_masks()).all()
            observation, reward, _, truncated, info = env.step(action)
            assert (reward, truncated) == (episode.rewards[step], episode.truncations[step])
            assert info == {key: episode.infos[key][step + 1] for key in info}
            np.testing.assert_equal(
                observation, {key: all_[step + 1] for key, all_ in episode.observations.items()}
            )


def test_an_existing_data_set_is_left_as_it_was(root, capsys, monkeypatch):
    monkeypatch.chdir(root)
    assert run("test-v0", "--out", "sets", *SMALL) == 0
    before = {path: path.read_bytes() for path in root.rglob("*") if path.is_file()}
    assert run("test-v0", "--out", "sets", "--seed=5", *SMALL) == 2
    assert "exists already" in capsys.readouterr().err
    assert run("test-v0/inner-v0", "--out", "sets", *SMALL) == 2
    assert before == {path: path.read_bytes() for path in root.rglob("*") if path.is_file()} != {}


@pytest.mark.parametrize("dataset_id", ["plain", "../up-v0", "a b-v0", "data/a-v0"])
def test_a_malformed_id_is_refused(root, capsys, dataset_id):
    assert run(dataset_id) == 2
    assert "should be like mpd2d/demm-v0" in capsys.readouterr().err


def test_an_interrupted_recording_leaves_nothing_behind(root):
    def seeds():
        yield 0
        raise KeyboardInterrupt

    config = {"n_users": 3, "n_intervals": 2}
    with pytest.raises(KeyboardInterrupt):
        record_dataset(
            "mpd2d/test-v0", lambda problem, _: problem.legacy(), "legacy", "MPD2D-v0", config, seeds()
        )
    assert not list(root.iterdir())


def test_a_full_disk_is_named_before_hdf5_meets_it(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=1000))
    with pytest.raises(SystemExit, match="2"):
        main(["record", "full-v0"])
    assert capsys.readouterr().err.startswith(f"error: {tmp_path / 'full-v0'}: ")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(("env_id", "agent"), [("MPD2D-Power-v0", "greedy"), ("MPD2D-V2X-v0", "local")])
def test_sub_channels_are_recorded_too(root, env_id, agent):
    assert run("mpd2d/pairs-v0", "--env", env_id, "--agent", agent, "--episodes=2", "--set=n_steps=3") == 0
    dataset = minari.load_dataset("mpd2d/pairs-v0")
    (env := dataset.recover_environment()).reset(seed=1)
    assert [env.step(action)[1] for action in dataset[1].actions] == dataset[1].rewards.tolist()
