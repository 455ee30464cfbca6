"""This module makes the data frames that `rebuild_report` returns for a leaderboard's folder."""

import math
from typing import Any, NamedTuple

import pandas as pd

from mpd2d_experiments.leaderboard.plan import REPLAY
from mpd2d_experiments.metrics.declaring import Columns, by_name, leader_of, summed_up
from mpd2d_experiments.suite.board import Board
from mpd2d_experiments.suite.records import Record

BySeed = list[dict[str, Any]]  # the results of one board or one group of training runs


class Finished(NamedTuple):
    """This is a board's record, with the results that the folder has for it."""

    record: Record
    by_seed: BySeed


def frames_of(boards: list[Finished], trained: dict[str, BySeed]) -> dict[str, pd.DataFrame]:
    """Return the tables of `rebuild_report`. One is there if any of its boards or training runs is."""
    tables = {}
    if boards:
        by_board = {own.record.board.title: _intervals(own) for own in boards}
        intervals = pd.concat(by_board, names=["board"]).reset_index("board").reset_index(drop=True)
        episodes = pd.concat(
            {
                board.title: _episodes(board, by_board[board.title])
                for board in (own.record.board for own in boards)
            },
            names=["board"],
        )
        episodes = episodes[[*dict.fromkeys([*filter(episodes.__contains__, intervals), *episodes])]]
        tables["summary"] = episodes.groupby(["board", "agent"], sort=False).mean().reset_index()
        tables["intervals"] = intervals
    if runs := [
        pd.DataFrame({"course": name, "seed": seed} | run)
        for name in trained
        for seed, run in enumerate(trained[name])
    ]:
        tables["curves"] = pd.concat(runs, ignore_index=True)
    return tables


def _intervals(measured: Finished) -> pd.DataFrame:
    """Return a row for each seed, agent and interval. Its `share` is the fixed-state share."""
    frames, optima = [], measured.record.optima
    for i, (seed, result) in enumerate(zip(measured.record.board.seeds, measured.by_seed, strict=True)):
        for agent in (name for name in result if name != REPLAY):
            frame = pd.DataFrame(result[agent], dtype=float).assign(agent=agent, seed=seed)
            frame["share"] = optima[i].shares(frame["z"].tolist()) if optima else math.nan
            frame["best"] = optima[i].best if optima else math.nan
            frames.append(frame)
    return pd.concat(frames, ignore_index=True)


def _episodes(board: Board, intervals: pd.DataFrame) -> pd.DataFrame:
    """Return each episode's metrics by agent and seed, summed up as `mpd2d evaluate` sums them up."""
    ranking = leader_of(board.metric_sets).ranking
    numbers = intervals.columns.difference(["agent", "seed"], sort=False)
    metrics = {
        name: each for name, each in by_name(board.metric_sets).items() if name in (ranking, *intervals)
    }
    rows = {
        key: summed_up(metrics, Columns({name: own[name].to_numpy(float) for name in numbers}))
        for key, own in intervals.groupby(["agent", "seed"], sort=False)
    }
    return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows, names=["agent", "seed"]))
