"""`mpd2d rank` places a user's agents on a suite, and `mpd2d leaderboard` keeps that suite up to date."""

import gzip
import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from mpd2d_agents import agent_from_shared_policy
from mpd2d_baselines import CpSat, Demm
from mpd2d_env import InputError, InputWarning
from mpd2d_env.seeds import FIRST_SUITE_SEED, agent_generator
from mpd2d_experiments import evaluate, rank, rebuild_report
from mpd2d_experiments.cli import main
from mpd2d_experiments.ranking import our_rows, plan
from mpd2d_experiments.ranking.suite import Suite

pytestmark = pytest.mark.slow

CELL = {"n_users": 8, "cell_radius_m": 30, "n_intervals": 3}
SET = " ".join(f"--set {name}={value}" for name, value in CELL.items())
PLAN = plan.Plan(
    (
        plan.Board("MPD2D-v0", 3, agents=("cpsat", "demm", "random"), parameters=CELL, rival="demm"),
        plan.Board("MPD2D-Static-v0", 2, agents=("cellular", "wifi"), parameters=CELL),
        plan.Board("MPD2D-Spectrum-v0", 2, agents=("matching", "local"), parameters={"n_steps": 3}),
    ),
    (),
)


def mpd2d(arguments):
    with pytest.raises(SystemExit) as stop:
        main([*arguments.split(), *["--jobs=0"] * (not arguments.startswith("report"))])
    return stop.value.code


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("leaderboard")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plan, "PLAN", PLAN)
        assert mpd2d(f"leaderboard --out={folder}") == 0
    return folder


@pytest.fixture(autouse=True)
def _with_a_suite(original, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(original / "suite", "suite")


def ranked(agents, env="MPD2D-v0", parameters=CELL, **options):
    return rank(agents, env, parameters=parameters, suite="suite", jobs=0, **options)


def test_one_of_our_agents_gets_our_numbers_and_those_of_evaluate():
    summary = ranked("random").summary.set_index("agent")
    assert summary.index.tolist() == ["cpsat", "demm", "random", "random (yours)"]
    assert summary["rank"].tolist() == [1, 2, 3, 3]
    assert summary["is_yours"].tolist() == [False, False, False, True]
    same = [name for name in summary if name != "is_yours" and not name.endswith("_seconds")]
    ours, yours = summary.loc["random", same], summary.loc["random (yours)", same]
    pd.testing.assert_series_equal(yours, ours, check_names=False, check_exact=True)
    assert yours["difference"] == pytest.approx(
        yours["fixed_state_share"] - summary["fixed_state_share"]["demm"]
    )
    alone = evaluate(
        "random", episodes=3, seed=FIRST_SUITE_SEED, parameters=CELL, optimum_every=0, jobs=0
    ).summary.iloc[0]
    measured = [name for name in alone.dropna().index[1:] if not name.endswith("_seconds")]
    assert yours[measured].tolist() == pytest.approx(alone[measured].tolist())


def test_a_share_is_of_the_optimum_in_the_states_of_the_first_row():
    env, shares = gym.make("MPD2D-v0", **CELL).unwrapped, []
    for seed in PLAN.boards[0].seeds:
        env.reset(seed=seed)
        solver, rng = CpSat(), agent_generator(seed)  # Its draws decide between equally good optima.
        for _ in range(3):
            problem = env.problem()
            optimum = solver(problem, rng).allocation
            shares.append(problem.objective(problem.legacy()) / problem.objective(optimum))
            env.step(env.action_for(optimum))
    summary = ranked({"mine": lambda problem, rng: problem.legacy()}).summary.set_index("agent")
    assert summary["fixed_state_share"]["mine"] == pytest.approx(np.mean(shares))


def test_runs_are_one_agent_and_any_row_can_be_the_reference():
    ranking = ranked({"mine": ["demm", "random"]}, reference="mine")
    summary = ranking.summary.set_index("agent")
    shares = summary["fixed_state_share"]
    assert shares["mine"] == pytest.approx((shares["demm"] + shares["random"]) / 2)
    assert summary["runs"].to_dict() == {"cpsat": 1, "demm": 1, "mine": 2, "random": 1}
    assert summary["difference"]["cpsat"] == pytest.approx(1 - shares["mine"])
    assert summary["probability_of_improvement"]["cpsat"] > 0.5
    assert "> mine (2 runs)" in str(ranking)
    assert ranking.findings[0].startswith("mine is number 3 of 4 agents. It is ")


def test_an_agent_that_beats_the_best_known_z_is_told_so_and_one_that_equals_an_optimum_is_not():
    ranking = ranked("search", "MPD2D-Static-v0")
    assert (ranking.beaten["objective"] > ranking.beaten["best_known"]).all()
    assert (
        f"search beats the best known z in {len(ranking.beaten)} of the 6 fixed states" in ranking.findings[1]
    )
    assert ranking.summary["fixed_state_share"][0] > 1
    assert ranked("cpsat").beaten.empty


def test_an_agent_is_placed_among_those_that_know_as_much():
    ranking = ranked("random", "MPD2D-Spectrum-v0", {"n_steps": 3})
    assert ranking.findings[0].startswith("random is number 2 of 2 agents with local knowledge")
    assert "fixed_state_share" not in ranking.summary


def test_a_function_for_another_family_is_refused_at_once():
    with pytest.raises(InputError, match=r"mine cannot play MPD2D-v0 .*asks for known_gains"):
        ranked({"mine": lambda problem, rng: problem.known_gains}, out="out")
    assert not Path("out").exists()


def test_an_agent_that_fails_an_episode_has_no_place():
    def picky(problem, rng):
        raise ValueError("no answer")

    with pytest.warns(RuntimeWarning, match="3 episodes failed.*no answer"):
        ranking = ranked({"picky": picky})
    assert ranking.summary["rank"].isna().tolist() == [False, False, False, True]
    assert ranking.findings == ["picky has no place, because it lacks episodes or a value of the metric."]


def test_the_command_prints_rows_writes_for_a_paper_and_its_folder_stands_alone(capsys):
    assert mpd2d(f"rank a_&b=dimm {SET} --suite=suite --out=out --json --charts=svg --latex") == 0
    capsys.readouterr()
    assert mpd2d(f"rank a_&b=dimm {SET} --suite=suite --out=out --json --reference=random") == 0
    rows = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert {row["agent"] for row in rows} == {"cpsat", "a_&b", "demm", "random"}
    assert {row["suite"] for row in rows} == {Suite.read("suite").name}
    assert r"a\_\&b" in Path("out/summary.tex").read_text("utf-8")
    assert "Against random" in Path("out/summary.tex").read_text("utf-8")
    assert set(rebuild_report("out", "same").tables["summary"]["reference"]) == {"random"}
    assert "a_&amp;b" in Path("out/ranking.svg").read_text("utf-8")
    shutil.rmtree("suite")
    again = rebuild_report("out", "again", reference="cpsat").tables["summary"]
    assert again["fixed_state_share"].tolist() == pytest.approx([row["fixed_state_share"] for row in rows])
    assert again["difference"][1:].tolist() == pytest.approx((again["fixed_state_share"][1:] - 1).tolist())


def test_states_that_are_not_the_recorded_ones_are_refused():
    suite = Suite.read("suite")
    records = suite.records()
    records[0].replays[1].checksums[2] += 0.01
    Suite.write(Path("suite"), "1.0", records, [], suite.index.ablations)
    with pytest.raises(
        InputError, match=f"not the recorded ones: in interval 3 of seed {FIRST_SUITE_SEED + 1}"
    ):
        ranked("demm")


def edited(content):
    return gzip.compress(gzip.decompress(content).replace(b'"best":[', b'"best":[1', 1))


@pytest.mark.parametrize(
    ("file", "damage", "arguments", "cause"),
    [
        ("", None, "demm --env MPD2D-v9", "MPD2D-v9"),
        ("", None, "demm --env MPD2D-Dense-v0", "the leaderboard has no table of MPD2D-Dense-v0"),
        ("", None, "ippo-spectrum", "this environment is one of mode selection"),
        ("", None, "wmmse", "wmmse is made for"),
        ("", None, "demm gnn-traffic", "gnn-traffic cannot play MPD2D-v0 with"),
        ("", None, "demm --reference dem", "unknown reference 'dem'"),
        ("MPD2D-v0.*", lambda content: content[:99], "demm", "the suite is damaged"),
        ("MPD2D-v0.*", edited, "demm", "does not have the fingerprint"),
        ("suite.json", lambda content: b"{}", "demm", "the suite is damaged"),
        ("suite.json", lambda content: content.replace(b"suite/2", b"suite/3"), "demm", "upgrade MPD2D"),
    ],
)
def test_bad_input_is_refused_before_anything_is_played(file, damage, arguments, cause, capsys):
    for path in Path("suite").glob(file) if file else ():
        path.write_bytes(damage(path.read_bytes()))
    assert mpd2d(f"rank {arguments} {SET} --suite=suite --out=out") == 2
    assert cause in capsys.readouterr().err
    assert not Path("out").exists()


def test_an_update_measures_only_new_rows_and_those_named(original, monkeypatch):
    first, second, third = PLAN.boards
    monkeypatch.setattr(
        plan, "PLAN", plan.Plan((first, second._replace(agents=(*second.agents, "search")), third), ())
    )
    played, measure = [], our_rows.measure
    monkeypatch.setattr(
        our_rows,
        "measure",
        lambda episode, *states: played.append(episode.spec.label) or measure(episode, *states),
    )
    assert mpd2d("leaderboard --row=demm --suite=suite --out=out") == 0
    assert played == ["demm"] * 3 + ["search"] * 2
    then, now = Suite.read(original / "suite").records(), Suite.read("suite").records()
    assert [record.replays for record in now] == [record.replays for record in then]
    assert (now[0].rows["cpsat"], now[0].optima, now[2]) == (then[0].rows["cpsat"], then[0].optima, then[2])
    assert [own.z for own in now[0].rows["demm"].episodes] == [own.z for own in then[0].rows["demm"].episodes]
    assert now[1].optima[0].best == now[1].rows["search"].episodes[0].z != then[1].optima[0].best
    page = Path("out/leaderboard.md").read_text("utf-8")
    assert Suite.read("suite").name in page
    assert all(f"| `{row}` " in page for row in ("cpsat", "search", "local"))
    rebuild_report("out", "again")
    assert Path("again/leaderboard.md").read_text("utf-8") == page
    assert mpd2d("leaderboard --row=dem --suite=suite") == 2


class KeepsItsAnswer:
    """DEMM, which answers every problem in the memory of one array, as a warm-started search would."""

    def __init__(self):
        self.room = np.zeros(10_000, np.bool_)

    def __call__(self, problem, rng):
        self.room[: problem.n_links] = Demm()(problem, rng).allocation
        return self.room[: problem.n_links]


def test_an_agent_that_keeps_its_array_is_scored_on_each_answer():
    summary = ranked({"mine": KeepsItsAnswer}).summary.set_index("agent")
    assert summary["fixed_state_share"]["mine"] == summary["fixed_state_share"]["demm"] < 1


def test_an_agent_that_failed_comes_last_and_is_marked_in_the_chart(monkeypatch):
    def lucky(problem, rng):
        if problem.interval == 0 and (problem.positions_m != first.positions_m).any():
            raise ValueError("no answer")
        return CpSat()(problem, rng)

    (env := gym.make("MPD2D-v0", **CELL).unwrapped).reset(seed=FIRST_SUITE_SEED)
    first, figures = env.problem(), []
    monkeypatch.setattr(
        "mpd2d_experiments.report.style.save", lambda figure, *_, **__: figures.append(figure)
    )
    with pytest.warns(RuntimeWarning, match="2 episodes failed"):
        ranking = ranked(lucky, out="out")
    assert ranking.summary["fixed_state_share"].iloc[-1] == pytest.approx(1)
    labels = [label.get_text() for label in figures[0].axes[0].get_yticklabels()]
    assert labels == ["cpsat", "demm", "random", "lucky (2 of 3 failed)"]
    assert "CPU time" in str(ranking)


def test_a_policy_that_reads_other_pairs_rows_has_its_place_among_the_central_agents():
    def follower(rows):
        return 1 + 3 * (np.roll(rows[:, :1], 1, axis=0) > rows[:, :1])

    agents = {"mine": agent_from_shared_policy(follower)}
    with pytest.warns(InputWarning, match="mine counts as central"):
        ranking = ranked(agents, "MPD2D-Spectrum-v0", {"n_steps": 3})
    assert "of 2 agents with central knowledge" in ranking.findings[0]
    assert "mine counts as central" in ranking.findings[1]
