"""The commands, the examples and the comparison with a published table work for sub-channels and power."""

import json
import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from benchmarks import nasir_guo
from mpd2d_baselines.spectrum import Search
from mpd2d_env import InputError
from mpd2d_env.spectrum import SpectrumConfig
from mpd2d_experiments import evaluate, load_evaluation
from mpd2d_experiments.cli import main
from mpd2d_experiments.options import read_scenario
from tests.spectrum.test_model import CASES, started

ID, ROOT = "MPD2D-Spectrum-v0", Path(__file__).parents[2]
SMALL = {"n_pairs": 5, "n_steps": 4}


def run(*arguments):
    with pytest.raises(SystemExit) as ending:
        main(list(map(str, arguments)))
    return ending.value.code


def test_solve_and_score_agree_with_a_reference_case(tmp_path, capsys):
    snapshot, expected = str(CASES[1]).replace(".expected", ""), json.loads(CASES[1].read_text())
    assert run("solve", snapshot, "--agent", "exact", "--json") == 0
    (tmp_path / "a.json").write_text(line := capsys.readouterr().out)
    solved = json.loads(line)
    assert (solved["status"], solved["bound"]) == ("optimal", pytest.approx(expected["optimum"]))
    assert run("score", snapshot, tmp_path / "a.json", "--json") == 0
    scored = json.loads(capsys.readouterr().out)
    assert all(scored[key] == solved[key] for key in ("objective", "efficiency", "sinr"))
    (tmp_path / "a.json").write_text(json.dumps({"choices": [[0, 5]] * len(solved["choices"])}))
    assert run("score", snapshot, tmp_path / "a.json") == 2
    assert "above the highest level" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.draws
def test_an_evaluation_says_who_knows_what_and_judges_by_the_true_gains(tmp_path):
    class Own:
        knowledge = "clairvoyant"

        def __call__(self, problem, rng):
            return Search()(problem, rng)

    agents = {name: name for name in ("exact:clairvoyant", "exact", "local")} | {"own": Own}
    result = evaluate(agents, ID, episodes=2, parameters=SMALL, optimum_every=1, jobs=0, out=tmp_path)
    summary = result.summary.set_index("agent")
    assert summary["knowledge"].tolist() == ["clairvoyant", "central", "local", "clairvoyant"]
    shares = summary["share_of_optimum"]
    assert (
        shares["local"]
        < shares["exact"]
        < 0.995
        < shares["own"]
        <= shares["exact:clairvoyant"]
        == pytest.approx(1)
    )
    links = result.ledgers["links"].groupby(["agent", "episode"])["mbps"]
    by_links = links.agg(lambda rates: np.exp(np.log(rates.clip(0.01)).mean()))
    assert (by_links - result.episodes.set_index(["agent", "episode"])["geomean_mbps"]).abs().max() < 1e-9
    assert set(result.differences["reference"]) == {"local"}
    assert "exact (central)" in (tmp_path / "report.html").read_text()
    pd.testing.assert_frame_equal(load_evaluation(tmp_path).summary, result.summary)


@pytest.mark.slow
def test_under_sum_rate_the_summed_rate_comes_first(tmp_path, capsys):
    np.savez(tmp_path / "a.npz", started(n_uplinks=0, n_pairs=3).problem().mean_gains)
    settings = ["reward=sum_rate", "n_uplinks=0", "n_pairs=3", "n_steps=2", f"layout={tmp_path / 'a.npz'}"]
    words = [
        "evaluate",
        "--env",
        ID,
        "--agents",
        "matching",
        "--episodes",
        1,
        "--jobs",
        0,
        "--out",
        tmp_path / "out",
    ]
    assert run(*words, "--all", "--sweep", "n_subchannels=1,2", *(f"--set={each}" for each in settings)) == 0
    printed = capsys.readouterr().out
    assert printed.index("Summed") < printed.index("Geometric")


@pytest.mark.parametrize(
    ("agent", "env"), [("gnn", ID), ("demm", ID), ("ippo-spectrum", "MPD2D-v0"), ("fp", "MPD2D-v0")]
)
def test_an_agent_of_another_family_is_refused(agent, env):
    with pytest.raises(InputError, match=f"{agent} is made for"):
        evaluate([agent], env, jobs=0)


@pytest.mark.slow
def test_the_multiplier_holds_the_outage_near_its_limit():
    names = runpy.run_path(str(ROOT / "examples" / "outage_limit.py"))
    free, held = (
        names["mean_outage"](names["OutageLimit"](gym.make(ID, reward="sum_rate", n_steps=3), limit), 40)
        for limit in (1, 0.1)
    )
    assert held < 0.14 < free


def test_their_layout_gives_random_its_published_rate():
    parameters = nasir_guo.parameters(20, 4) | {"n_steps": 2}
    network = nasir_guo.layout(SpectrumConfig.of(**nasir_guo.parameters(50, 1)), np.random.default_rng(0))
    gaps_m = np.linalg.norm(network["sender_positions_m"] - network["sender_positions_m"][1], axis=1)
    assert gaps_m[[0, 2, 6, 7, 8, 9]] == pytest.approx(800)
    result = evaluate({"random": nasir_guo.their_random}, ID, episodes=30, parameters=parameters, jobs=0)
    assert result.summary["mean_efficiency"][0] == pytest.approx(nasir_guo.PUBLISHED[20, 4][3], rel=0.12)


@pytest.mark.parametrize("suffix", ["toml", "yaml", "json"])
def test_a_scenario_keeps_the_lack_of_a_cap_and_names_its_family(tmp_path, capsys, suffix):
    assert (
        run("config", "--env", ID, "--set", "sinr_cap_db=none", "--out", path := tmp_path / f"a.{suffix}")
        == 0
    )
    assert SpectrumConfig.of(**read_scenario(path, ID)).sinr_cap_db is None
    assert run("config", "--config", path) == 2
    assert f"--env {ID}" in capsys.readouterr().err
    assert run("config", "--env", ID, "--config", path, "--set", "channel=umi") == 0
    assert "# shadowing_db =" in capsys.readouterr().out  # The file does not add to the channel's own.
