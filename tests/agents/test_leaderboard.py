import numpy as np
import pytest

from mpd2d_baselines import Greedy
from mpd2d_env import MPD2DEnv
from mpd2d_env.registration import MODE_SELECTION
from mpd2d_experiments import evaluate, rebuild_report
from mpd2d_experiments.cli import main
from mpd2d_experiments.ranking import plan
from mpd2d_experiments.ranking.our_rows import BoardEpisode, NoisyValues
from mpd2d_experiments.ranking.records import Optima
from mpd2d_experiments.studies import STUDIES

pytestmark = pytest.mark.slow

CELL = {"n_users": 8, "cell_radius_m": 30, "n_intervals": 2}
BUSY = CELL | {"bandwidth_hz": 2e6}
TINY = {"parameters": CELL, "cells": 2, "steps": 4, "validation_episodes": 1}


def test_the_command_ranks_every_row_and_resumes(tmp_path, monkeypatch):
    trainings = (
        plan.TrainingGroup(plan.SHARED, TINY, 2),
        plan.TrainingGroup(plan.PPO, TINY | {"policy": "mlp", "algorithm": "ppo"}),
        plan.TrainingGroup(plan.MASKABLE_PPO, TINY | {"policy": "mlp"}),
    )
    rows = tuple(row for row in (*plan.ROWS, *plan.BY_PPO) if row not in (plan.TRAINED, plan.TRAINED_GNN))
    boards = (
        plan.Board("MPD2D-v0", 2, agents=rows, parameters=CELL),
        plan.Board("MPD2D-Sites-v0", 1, agents=("cpsat", "demm-distributed"), parameters=CELL),
        plan.Board("MPD2D-Traffic-v0", 2, agents=("maxweight", "cellular"), parameters=BUSY),
    )
    monkeypatch.setattr(plan, "PLAN", plan.Plan(boards, trainings))

    def page_in(folder):
        with pytest.raises(SystemExit) as stop:
            main(["leaderboard", "--out", str(tmp_path / "out"), "--page", str(folder), "--jobs", "0"])
        assert stop.value.code == 0
        assert (folder / "images" / "leaderboard-curves.png").exists()
        return (folder / "leaderboard.md").read_text(encoding="utf-8")

    page = page_in(tmp_path / "first")
    cells = [
        line.split(" | ")
        for line in page.partition("## MPD2D-Sites")[0].splitlines()
        if " ± " in line and "|" in line
    ]
    shares = {row[0].strip("|` "): float(row[1].split()[0]) for row in cells}
    assert shares.keys() == set(rows)
    assert list(shares.values()) == sorted(shares.values(), reverse=True)
    assert shares["cpsat"] == max(shares.values()) == 100 > shares["cellular"]
    for board, figure, text in (
        (boards[1], "edge_mbps", "| {:.3f} |".format),
        (boards[2], "on_time_share", lambda share: f"| {100 * share:.1f} ± "),
    ):
        agent = board.agents[1]
        alone = evaluate(
            agent,
            board.env,
            episodes=board.episodes,
            seed=board.first_seed,
            parameters=board.parameters,
            optimum_every=0,
            jobs=0,
        )
        table = page.partition(f"## {board.env}")[2]
        assert text(alone.summary[figure].item()) in table.partition(f"| `{agent}` ")[2].splitlines()[0]
    summary = rebuild_report(tmp_path / "out").tables["summary"]
    assert summary["on_time_share"].iloc[-1] == pytest.approx(alone.summary["on_time_share"].item())
    monkeypatch.delattr("mpd2d_experiments.ranking.our_rows.measure")
    assert page_in(tmp_path / "second") == page


def test_an_unproved_optimum_gives_way_to_the_best_z_known():
    exact = Optima(best=[10, 8], proved=[True, False], bound=[10, 12])
    known = exact.improved_by(Optima(best=[5, 10], proved=[False, False], bound=[None, None]))
    assert known == Optima(best=[10, 10], proved=[True, False], bound=[10, 12])
    assert known.shares(exact.best).tolist() == [1, 0.8]


@pytest.mark.parametrize("reward", ["dema", "delivered"])
def test_noisy_link_values_beat_greedy_at_their_reward(reward):
    env, rng = MPD2DEnv(n_users=150), np.random.default_rng(0)
    env.reset(seed=0)
    problem = env.problem()
    noisy, plain = (
        NoisyValues(16, plan.NOISE[reward], reward)(problem, rng),
        Greedy()(problem, rng).allocation,
    )
    assert problem.score(noisy).rewards[reward] > problem.score(plain).rewards[reward]


def test_agents_are_warmed_up_for_the_boards_own_cell(monkeypatch):
    met = []
    monkeypatch.setattr(STUDIES[MODE_SELECTION], "warm_up", lambda agent, like=None: met.append(like))
    board = plan.Board("MPD2D-Traffic-v0", 1, agents=("cellular",), parameters=CELL)
    BoardEpisode(board, {}, 0)()
    assert [like and like.has_traffic for like in met] == [True]
