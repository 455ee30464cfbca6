"""All that each release stored gives what it gave then. A release's own folder says what there is."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mpd2d_baselines import decide
from mpd2d_env import Config, InputWarning, MPD2DEnv, Problem
from mpd2d_env.spectrum import SpectrumProblem
from mpd2d_env.tasks import config_for
from mpd2d_experiments import rank, rebuild_report
from mpd2d_experiments.evaluation import page as report_page
from mpd2d_experiments.options import read_scenario
from mpd2d_experiments.ranking.suite import Suite
from tests.releases.conftest import RELEASES, assert_same_figures

for_every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


def for_every(names_in):
    """Parametrises a test with each release, and each name that the function finds in its files."""
    pairs = [(release, name) for release in RELEASES for name in names_in(release / "files")]
    return pytest.mark.parametrize(
        ("release", "name"), pairs, ids=[f"{at.name}-{name}" for at, name in pairs]
    )


def expected_of(kind):
    return lambda files: json.loads((files / "expected.json").read_text()).get(kind, ())


@for_every(expected_of("snapshots"))
def test_a_snapshot_scores_as_it_did_and_loses_nothing(files, expected, name):
    path, then = files / "snapshots" / f"{name}.json", expected["snapshots"][name]
    problem = Problem.from_snapshot(path)
    assert sorted(problem.candidates.tolist()) == sorted(then["candidates"])
    assert problem.present.tolist() == then["present"]
    outcome = problem.score(then["links"])
    for figure in ("objective", "satisfaction", "delivered_mbps"):
        assert getattr(outcome, figure) == pytest.approx(then[figure], rel=1e-9)
    stored, again = json.loads(path.read_text()), problem.snapshot()
    assert again["config"].items() >= stored.pop("config").items()
    del stored["format"]
    assert {key: again[key] for key in stored} == stored


@for_every_release
@pytest.mark.parametrize("language", ["toml", "yaml", "json"])
def test_a_scenario_gives_the_same_parameters(files, expected, language):
    config = Config.of(**read_scenario(files / "scenarios" / f"churn.{language}"))
    then = expected["scenarios"]["churn"]
    assert {name: getattr(config, name) for name in then} == then


@for_every_release
def test_a_scenario_finds_its_trace_and_its_users_stand_where_they_did(files, expected):
    env = MPD2DEnv(**read_scenario(files / "scenarios" / "plaza.toml"))
    env.reset(seed=0)
    problem = env.problem()
    np.testing.assert_allclose(
        problem.positions_m[problem.present], expected["scenarios"]["plaza_positions_m"]
    )


@for_every(expected_of("agents"))
def test_a_trained_agent_decides_as_it_did(files, expected, name):
    from mpd2d_agents import load_trained

    then = expected["agents"][name]
    problem = Problem.from_snapshot(files / "snapshots" / f"{then['snapshot']}.json")
    decision = decide(load_trained(files / "agents" / name), problem, np.random.default_rng(0))
    assert problem.links(decision.allocation) == then["links"] != problem.links(problem.legacy())


@for_every_release
def test_an_interrupted_training_goes_on_to_the_weights_of_an_unbroken_one(copy_of, mpd2d, expected):
    from safetensors.numpy import load_file
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    run = copy_of("training")
    before = pd.read_csv(run / "progress.csv")
    cell = ["--set=n_users=8", "--set=cell_radius_m=30", "--set=n_intervals=3"]
    budget = ["--cells=2", "--steps=12", "--validations=2", "--validation-episodes=1"]
    assert mpd2d("train", "--out", run, *cell, *budget)[0] == 0
    after = pd.read_csv(run / "progress.csv")
    assert after["steps"].tolist() == [0, 6, 12]
    pd.testing.assert_frame_equal(after[:2][before.columns], before)
    logged = EventAccumulator(str(run / "tensorboard")).Reload().Scalars("validation/reward")
    assert [event.step for event in logged] == [12]  # it did not start again
    sizes = {name: abs(array).sum() for name, array in load_file(run / "agent.safetensors").items()}
    assert sizes == pytest.approx(expected["trained_weight_sizes"], rel=1e-3, abs=1e-3)


@for_every_release
def test_a_recording_loads_and_replays(copy_of, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(copy_of("recordings").absolute()))
    dataset = minari.load_dataset("demm-v0")
    env, (episode,) = dataset.recover_environment(), dataset
    assert (dataset.observation_space, dataset.action_space) == (env.observation_space, env.action_space)
    assert len(episode.actions) == 3
    env.reset(seed=7)
    for step, action in enumerate(episode.actions):
        assert (episode.infos["action_mask"][step] == env.unwrapped.action_masks()).all()
        observation, reward, *_ = env.step(action)
        assert reward == pytest.approx(episode.rewards[step], rel=1e-9)
        for key, values in episode.observations.items():
            np.testing.assert_allclose(observation[key], values[step + 1], atol=1e-6)


@for_every(
    lambda files: sorted(path.parent.relative_to(files).as_posix() for path in files.rglob("intervals.csv"))
)
@pytest.mark.parametrize("removed", ["*.csv", "tasks/*"])
def test_an_evaluation_gives_its_tables_again(files, copy_of, monkeypatch, name, removed):
    monkeypatch.setattr(report_page, "publish", lambda *_: [])  # drawing takes most of the time
    for path in copy_of(name).glob(removed):
        path.unlink()
    rebuild_report(name, "fresh")
    for then in (files / name).glob("*.csv"):
        assert_same_figures(pd.read_csv(Path("fresh", then.name)), pd.read_csv(then))


@for_every_release
@pytest.mark.slow
def test_the_papers_figures_and_the_leaderboard_give_their_numbers_again(files, copy_of, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path, **__: Path(path).touch())
    figures = rebuild_report(copy_of("paper"), "figures").tables
    for then in (files / "paper").glob("*.csv"):
        pd.testing.assert_frame_equal(figures[then.stem], pd.read_csv(then))
    rebuild_report(copy_of("leaderboard"), "board")
    now, then = (Path(at, "leaderboard.md").read_text("utf-8") for at in ("board", files / "leaderboard"))
    assert re.findall(r"^\| `.*", now, re.MULTILINE) == re.findall(r"^\| `.*", then, re.MULTILINE) != []


@for_every(expected_of("runs"))
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mpd2d_env.InputWarning")
def test_a_run_goes_on_with_the_defaults_that_it_began_with(copy_of, expected, name):
    from safetensors.numpy import load_file

    from mpd2d_agents import load_trained, train_agent
    from mpd2d_agents.training.recipes import settings_in

    run, then = copy_of(f"runs/{name}"), expected["runs"][name]
    settings = settings_in(run, then["options"])
    assert settings.policy == then["policy"]
    assert settings.config().model_dump(mode="json").items() >= then["config"].items()
    (env := settings.family.make(settings.config())).reset(seed=0)
    decision = decide(load_trained(run), env.problem(), np.random.default_rng(0))
    assert decision.allocation.tolist() == then["allocation"]

    train_agent(run, **then["options"])
    assert len(pd.read_csv(run / "progress.csv")) == 3
    sizes = {name: abs(array).sum() for name, array in load_file(run / "agent.safetensors").items()}
    if then["policy"] != "guide":  # A guide no longer learns corrections.
        assert sizes == pytest.approx(then["weight_sizes"], rel=1e-3, abs=1e-3)


@for_every(lambda files: sorted(path.name for path in files.glob("rankings/*")))
@pytest.mark.slow
def test_a_ranking_gives_its_tables_again_and_its_suite_still_ranks(files, copy_of, name):
    folder, suite = copy_of(f"rankings/{name}"), files / "leaderboard" / "suite"
    rebuild_report(folder, "fresh")
    for then in folder.glob("*.csv"):
        assert_same_figures(pd.read_csv(Path("fresh", then.name)), pd.read_csv(then))
    board = next(record.board for record in Suite.read(suite).records() if record.board.env == name)
    again = rank(
        "cellular" if "Spectrum" not in name else "local",
        name,
        parameters=board.parameters,
        suite=suite,
        jobs=0,
    )
    assert again.suite == pd.read_csv(folder / "summary.csv")["suite"][0]
    assert set(again.episodes["seed"]) == {0, 1}
    if "Spectrum" in name:
        rewards = again.summary.set_index("agent")["env_reward"]
        assert rewards["local (yours)"] == pytest.approx(rewards["local"])


@pytest.mark.parametrize("release", RELEASES[2:], ids=lambda release: release.name)
def test_the_scenarios_and_the_step_of_the_city_and_of_pairs_are_as_they_were(files, expected):
    city, pairs = (
        config_for(env_id, read_scenario(files / "scenarios" / f"{name}.toml", env_id))
        for name, env_id in (("city", "MPD2D-City-v0"), ("pairs", "MPD2D-Spectrum-v0"))
    )
    assert (city.wifi_range_m, pairs.reward) == (30, "dema")
    problem, then = (
        SpectrumProblem.from_snapshot(files / "snapshots" / "pairs.json"),
        expected["step_of_pairs"],
    )
    assert problem.objective(then["choices"]) == pytest.approx(then["objective"], rel=1e-12)


@for_every_release
def test_a_stored_listing_opens_with_a_value_that_would_now_be_refused(files):
    odd = {"wifi_rate_bps": 54, "n_hotspots": 7}
    recorded = json.loads(
        json.loads((files / "recordings/demm-v0/data/metadata.json").read_text())["env_spec"]
    )
    snapshot = json.loads((files / "snapshots" / "plain.json").read_text())
    for stored in (read_scenario(files / "scenarios" / "churn.toml"), recorded["kwargs"]):
        with pytest.warns(InputWarning, match="as it was stored"):
            assert MPD2DEnv(**stored | odd).config.wifi_rate_bps == 54
    with pytest.warns(InputWarning, match="as it was stored"):
        assert (
            Problem.from_snapshot(snapshot | {"config": snapshot["config"] | odd}).config.wifi_rate_bps == 54
        )
