"""Default settings give the right value, and a mistake is refused whichever way it comes in."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from mpd2d_agents.training.recipes import settings_for
from mpd2d_baselines import decide, make_baseline
from mpd2d_baselines.spectrum import Local
from mpd2d_env import Config, InputError, InputWarning, Problem
from mpd2d_env.families import FAMILIES
from mpd2d_env.tasks import config_for
from mpd2d_experiments import evaluate, load_evaluation
from mpd2d_experiments.cli import main
from mpd2d_experiments.options import read_scenario
from mpd2d_experiments.ranking.plan import PLAN

EXAMPLES = Path(__file__).parents[2] / "examples"
QUICK = {"episodes": 1, "optimum_every": 0, "jobs": 0}
CELL = {"n_users": 6, "n_intervals": 2}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def mpd2d(arguments):
    with pytest.raises(SystemExit) as stop:
        main(arguments.split())
    return stop.value.code


def episode(agent, env_id, seed=0, **parameters):
    """Return the rewards and the infos of an episode."""
    env, rng = gym.make(env_id, **parameters).unwrapped, np.random.default_rng(0)
    env.reset(seed=seed)
    length = range(env.config.n_intervals)
    steps = [env.step(env.action_for(decide(agent, env.problem(), rng).allocation)) for _ in length]
    return np.array([step[1] for step in steps]), [step[4] for step in steps]


def test_no_seed_of_the_suite_can_come_from_a_32_bit_seed_or_from_training():
    assert all(2**32 + 10**9 < board.seeds[0] <= board.seeds[-1] < 2**53 for board in PLAN.boards)


@pytest.mark.parametrize("env_id", ["MPD2D-Spectrum-v0", "MPD2D-Spectrum-Dense-v0"])
def test_pairs_that_starve_themselves_earn_less_than_those_that_send(env_id):
    local = Local()

    def lazy(problem, rng):
        return local(problem, rng) if problem.interval % 20 == 19 else problem.radio.silence()

    assert episode(lazy, env_id)[0].sum() < 0 < episode(local, env_id)[0].sum()


@pytest.mark.parametrize(
    ("parameters", "floor"),
    [
        ({}, 1e4),
        ({"downlink_share": 0.5, "speed_mps": 0}, 1e4),
        ({"mean_flow_s": 30, "satisfaction_floor_bits": 1e4}, 1e4),
        ({"mean_flow_s": 30}, 1e6),
        ({"downlink_share": 0.5}, 1e6),
        ({"mean_stay_s": 30}, 1e6),
        ({"trace": EXAMPLES / "plaza.csv"}, 1e6),
        ({"n_sites": 3}, 1e6),
    ],
)
def test_the_floor_follows_the_cell_unless_it_is_given(parameters, floor):
    assert Config.of(**parameters).satisfaction_floor_bits == floor
    assert Config.of().replace(**parameters).satisfaction_floor_bits == floor
    assert mpd2d("config --out cell.toml") == 0
    assert Config.of(**read_scenario("cell.toml") | parameters).satisfaction_floor_bits == floor


@pytest.mark.parametrize("parameters", [{"mean_flow_s": 30}, {"downlink_share": 0.5}])
def test_a_flow_that_starts_does_not_swamp_the_reward(parameters):
    low = parameters | {"satisfaction_floor_bits": 1e4}
    usual, with_the_low_floor = (
        episode(make_baseline("demm"), "MPD2D-v0", **own)[0] for own in (parameters, low)
    )
    assert usual.max() < 10 < with_the_low_floor.max()


def test_a_snapshot_that_names_no_floor_has_that_of_its_format():
    snapshot = json.loads((EXAMPLES / "snapshot.json").read_text()) | {"absent": []}
    assert Problem.from_snapshot(snapshot).config.satisfaction_floor_bits == 1e4


def test_a_sweep_records_a_floor_that_differs_between_its_settings():
    evaluate("demm", parameters=CELL, sweep={"n_sites": [1, 3]}, out="out", **QUICK)
    stored = json.loads(Path("out/experiment.json").read_text())["experiment"]
    assert stored["by_setting"] == {"satisfaction_floor_bits": [1e4, 1e6]}
    assert "satisfaction_floor_bits" not in stored["config"]


def test_max_weight_leads_direct_by_three_points_in_the_city():
    def on_time(name, seed):
        infos = episode(make_baseline(name), "MPD2D-City-v0", seed)[1]
        return sum(info["delivered_mbps"] for info in infos) / sum(info["offered_mbps"] for info in infos)

    assert config_for("MPD2D-City-v0", {}).wifi_range_m == 40
    assert np.mean([on_time("maxweight", seed) - on_time("direct", seed) for seed in range(8)]) > 0.03


@pytest.mark.parametrize(
    ("env_id", "policy"),
    [
        ("MPD2D-v0", "shared"),
        ("MPD2D-Sites-v0", "shared"),
        ("MPD2D-Dense-v0", "gnn"),
        ("MPD2D-Crowd-v0", "gnn"),
    ],
)
def test_a_dense_cell_trains_the_graph_policy(env_id, policy):
    assert settings_for(env=env_id).policy == policy


@pytest.mark.parametrize("mistake", ["wifi_rate_bps=54", "uplink_load_bps=2e6"])
def test_a_mistake_is_refused_by_every_way_in_unless_it_is_meant(mistake, capsys):
    name, value = mistake.split("=")
    assert mpd2d("config --out whole.json") == 0
    Path("edited.json").write_text(json.dumps(read_scenario("whole.json") | {name: float(value)}))
    for arguments in (
        f"evaluate --set {mistake}",
        f"evaluate --config whole.json --set {mistake}",
        "evaluate --config edited.json",
        f"evaluate --sweep {name}={Config.model_fields[name].default},{value}",
        f"evaluate --set {mistake} --sweep n_users=5,6",
        f"train --set {mistake}",
        f"train --policy gnn --mix {mistake}",
        f"config --set {mistake}",
    ):
        assert mpd2d(arguments) == 2, arguments
        assert name in capsys.readouterr().err
    for make in (gym.make, gym.make_vec):
        with pytest.raises(InputError, match=name):
            make("MPD2D-v0", **read_scenario("edited.json"))
        make("MPD2D-v0", **read_scenario("edited.json") | {"allow_unusual": True})


def test_a_parameter_may_be_idle_in_some_settings_of_a_sweep():
    words = "--set uplink_load_bps=5e6 --set n_users=6 --set n_intervals=2 --sweep traffic=saturated,files"
    assert mpd2d(f"evaluate --agents demm --episodes 1 --jobs 0 --out out {words}") == 0
    assert load_evaluation("out").summary["episodes"].tolist() == [1, 1]


@pytest.mark.parametrize("env_id", [each for each in FAMILIES if each.startswith("MPD2D")])
@pytest.mark.filterwarnings("error")
def test_the_file_of_mpd2d_config_gives_the_cell_of_its_id(env_id):
    assert mpd2d(f"config --env {env_id} --out cell.yaml") == 0
    assert dict(config_for(env_id, read_scenario("cell.yaml", env_id))) == dict(config_for(env_id, {}))


@pytest.mark.slow
def test_a_note_on_an_input_is_stored_and_stands_in_the_report():
    Path("masts.csv").write_text("x,y\n0,0\n0,0\n300,0\n")
    for folder in ("first", "second"):  # The second reads the file again.
        with pytest.warns(InputWarning, match="masts.csv") as caught:
            evaluation = evaluate("demm", parameters=CELL | {"sites": "masts.csv"}, out=folder, **QUICK)
        assert evaluation.notes == [note := str(caught[0].message)]
    with pytest.warns(RuntimeWarning, match="masts.csv"):
        assert load_evaluation("second").notes == [note]
    assert note[:30] in Path("second/report.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["png", "pdf", "svg"])
def test_solve_replaces_its_own_pictures_and_no_other_file(suffix, capsys):
    solve = f"solve --agent demm --plot a.{suffix} {EXAMPLES / 'snapshot.json'}"
    assert [mpd2d(solve), mpd2d(solve)] == [0, 0]
    for name, arguments in (
        (f"a.{suffix}", solve),
        (f"a-2.{suffix}", f"{solve} {EXAMPLES / 'snapshot.json'}"),
    ):
        Path(name).write_text("mine")
        assert mpd2d(arguments) == 2
        assert f"{name} exists" in capsys.readouterr().err
        assert Path(name).read_text() == "mine"
