"""What `evaluate` measures. The episodes run in this process; test_engine.py has the workers."""

import importlib.util
import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from mpd2d_baselines import CpSat, Milp
from mpd2d_baselines.exact.agent import fastest_exact
from mpd2d_env import InputError
from mpd2d_experiments import evaluate
from mpd2d_experiments.evaluation.agent_specs import installed
from mpd2d_experiments.evaluation.page import _mark
from mpd2d_experiments.running import identity
from mpd2d_experiments.running.identity import object_identity
from mpd2d_experiments.studies.mode_selection import AGENTS

SMALL = {"n_users": 14, "cell_radius_m": 45, "n_intervals": 4}


def quick(agents, **options):
    return evaluate(agents, **{"episodes": 3, "parameters": SMALL, "optimum_every": 0, "jobs": 0} | options)


def legacy(problem, rng):
    return problem.legacy()


def test_an_episode_is_the_environment_played_by_hand_on_its_seed():
    evaluation = quick([legacy], seed=7, episodes=2, optimum_every=1)
    env = gym.make("MPD2D-v0", reward="log", **SMALL)
    env.reset(seed=8)
    played = []
    for _ in range(4):
        problem = env.unwrapped.problem()
        optimum = problem.objective(Milp()(problem, np.random.default_rng(0)).allocation)
        _, reward, _, _, info = env.step(np.zeros(env.action_space.shape, int))
        played.append(info | {"reward_log": reward, "share_of_optimum": info["objective"] / optimum})
    row = evaluation.episodes.iloc[1]
    assert row["seed"] == 8
    for name in ("planned_mbps", "delivered_mbps", "energy_j", "jain_all", "reward_log", "share_of_optimum"):
        assert row[name] == pytest.approx(np.mean([info[name] for info in played]), rel=1e-6)


def test_an_episode_depends_on_its_seed_and_not_on_its_place_or_on_the_judge():
    alone = quick("random", seed=2, episodes=1).episodes
    among = quick("demm,random", optimum_every=2).episodes
    assert among["planned_mbps"].iloc[-1] == alone["planned_mbps"].item()
    assert among["planned_mbps"].iloc[-2] != alone["planned_mbps"].item()


def test_intervals_are_students_and_differences_are_paired_with_demm():
    evaluation = quick("cellular,demm", episodes=6)
    cellular, demm = evaluation.episodes["delivered_mbps"].to_numpy().reshape(2, 6)
    summary = evaluation.summary.set_index("agent").loc["demm"]
    expected = stats.ttest_1samp(demm, 0).confidence_interval()
    assert (summary["delivered_mbps_low"], summary["delivered_mbps_high"]) == pytest.approx(tuple(expected))
    row = evaluation.differences.set_index("metric").loc["delivered_mbps"]
    assert (row["agent"], row["reference"]) == ("cellular", "demm")
    assert row["difference"] == pytest.approx(np.mean(cellular - demm))
    assert (row["low"], row["high"]) == pytest.approx(
        tuple(stats.ttest_rel(cellular, demm).confidence_interval())
    )


def test_the_milp_is_its_own_optimum_and_others_are_judged_on_intervals_that_take_turns():
    evaluation = quick("milp,demm", episodes=2, optimum_every=2)
    milp, demm = (own for _, own in evaluation.intervals.groupby("agent", sort=False))
    assert milp["share_of_optimum"].tolist() == [1] * 8
    assert demm["optima"].tolist() == [1, 0, 1, 0, 0, 1, 0, 1]
    assert demm["share_of_optimum"].notna().tolist() == (demm["optima"] == 1).tolist()
    assert demm["share_of_optimum"].max() <= 1 + 1e-7


def test_what_does_not_exist_is_missing_and_not_0_or_1():
    evaluation = quick("demm", parameters=SMALL | {"d2d_range_m": 0}, episodes=1)
    absent = ["jain_d2d", "share_of_optimum", "planned_mbps_low"]
    assert evaluation.summary[absent].isna().all(axis=None)
    assert evaluation.summary["jain_rest"].item() == pytest.approx(evaluation.summary["jain_all"].item())


def test_a_sweep_gives_each_combination_as_if_it_ran_alone():
    swept = quick("demm", sweep={"n_users": np.array([6, 9]), "d2d_flows": ["all", 0.3]}).summary
    alone = quick("demm", parameters=SMALL | {"n_users": 9, "d2d_flows": "all"}).summary
    assert swept[["n_users", "d2d_flows"]].to_numpy().tolist() == [[6, "all"], [6, 0.3], [9, "all"], [9, 0.3]]
    assert swept["delivered_mbps"][2] == alone["delivered_mbps"].item()


def test_the_histogram_counts_every_flow_of_every_interval_where_users_come_and_go():
    evaluation = quick("demm", env="MPD2D-Churn-v0", parameters={"n_intervals": 6})
    assert evaluation.intervals["users_present"].nunique() > 1
    assert evaluation.flow_rates["count"].sum() == evaluation.intervals["flows"].sum()


def test_an_agent_with_state_starts_every_episode_afresh():
    class Tiring:
        calls = 0

        def __call__(self, problem, rng):
            self.calls += 1
            assert self.calls <= SMALL["n_intervals"]
            return problem.legacy()

    assert quick({"object": Tiring(), "class": Tiring}).summary["episodes"].tolist() == [3, 3]


@pytest.mark.slow
def test_an_sb3_model_is_an_agent_known_by_its_weights(tmp_path):
    sb3 = pytest.importorskip("stable_baselines3")
    env = gym.make("MPD2D-v0", **SMALL)
    one, same, other = (
        sb3.PPO("MultiInputPolicy", env, seed=seed, policy_kwargs={"ortho_init": False}) for seed in (0, 0, 1)
    )
    assert quick([one], episodes=1).summary[["agent", "failed"]].to_numpy().tolist() == [["PPO", 0]]
    assert object_identity(one) == object_identity(same) != object_identity(other)


def without(monkeypatch, *modules):
    find_spec = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name: None if name in modules else find_spec(name)
    )


def test_without_a_solver_it_says_so_and_goes_on(monkeypatch):
    without(monkeypatch, "mip", "ortools")
    assert not {"milp", "cpsat"} & {*installed(AGENTS)}
    with pytest.warns(UserWarning, match=r"\.\[milp\]"):
        summary = quick("demm", optimum_every=1).summary
    assert summary["optima"].item() == 0


@pytest.mark.parametrize(("missing", "solver"), [("mip", CpSat), ("ortools", Milp)])
@pytest.mark.slow
def test_either_solver_alone_gives_the_same_shares(monkeypatch, missing, solver):
    with_both = quick("random", optimum_every=1).intervals["share_of_optimum"]
    assert type(fastest_exact()) is CpSat
    without(monkeypatch, missing)
    assert (type(fastest_exact()), installed(AGENTS)[0]) == (solver, solver.__name__.lower())
    assert quick("random", optimum_every=1).intervals["share_of_optimum"].tolist() == pytest.approx(
        with_both.tolist()
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"agents": "demn"}, "did you mean 'demm'"),
        ({"agents": "demm,demm"}, "twice"),
        ({"agents": []}, "at least one"),
        ({"agents": [len]}, r"function of \(problem, rng\)"),
        ({"episodes": 0}, "episodes"),
        ({"episodes": 10**9}, "1,000,000"),
        ({"time_limit_s": float("nan")}, "time limit"),
        ({"jobs": -1}, "jobs"),
        ({"scheduler": "somewhere"}, "only one"),
        ({"sweep": {"n_user": [1]}}, "did you mean 'n_users'"),
        ({"sweep": {"n_users": 5}}, "list of values"),
        ({"sweep": {"n_users": [5, 5]}}, "twice"),
        ({"parameters": {"trace": "nowhere.csv"}}, "nowhere.csv"),
        ({"gif": ["dimm"]}, "GIF"),
    ],
)
def test_bad_input_is_named_before_a_folder_is_made(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        quick(**{"agents": "demm", "out": tmp_path / "out"} | options)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_example_agent_beats_the_legacy_cell_without_repairs(capsys):
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples/own_agent.py"), run_name="__main__")
    own, _, cellular = example["evaluation"].summary.to_dict("records")
    assert cellular["share_of_optimum"] < own["share_of_optimum"] < 1
    assert own["repairs"] == 0
    assert "best_wifi_first" in capsys.readouterr().out


def test_the_versions_name_the_processor_where_the_system_tells_it(tmp_path, monkeypatch):
    monkeypatch.setattr(identity, "_CPU_INFO", tmp_path / "cpuinfo")
    monkeypatch.setattr(identity.platform, "processor", lambda: "")
    unnamed = identity.versions.__wrapped__()["platform"]
    (tmp_path / "cpuinfo").write_text("model\t\t: 17\nmodel name\t: Abacus 9\n")
    assert identity.versions.__wrapped__()["platform"] == f"{unnamed} (Abacus 9)"


def test_an_agent_that_lacks_episodes_is_marked_in_any_chart():
    figure = Figure()
    panel = figure.add_subplot()
    panel.barh(["whole", "broken"], [1, 2], label=["whole", "broken"])
    figure.legend()
    _mark(figure, {"broken"})
    for texts in (figure.legends[0].get_texts(), panel.get_yticklabels()):
        assert [text.get_text() for text in texts] == ["whole", "broken (lacks episodes)"]
