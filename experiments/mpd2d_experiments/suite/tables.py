"""This module gives a board the tables of an evaluation, with any agents of the user's among its rows."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from pydantic import BaseModel

from mpd2d_env.errors import unknown
from mpd2d_experiments.evaluation.outline import Outline, Swept
from mpd2d_experiments.evaluation.tables import completed
from mpd2d_experiments.metrics.common import SECONDS, UNPROVED
from mpd2d_experiments.metrics.declaring import Columns, Metric, MetricSet, leader_of, mean
from mpd2d_experiments.metrics.tables import Tables
from mpd2d_experiments.studies.study import Study
from mpd2d_experiments.suite.board import Board
from mpd2d_experiments.suite.records import Optima, Played, Record

FIXED_SHARE, FIXED_SHARE_OF_BOUND = "fixed_state_share", "fixed_state_share_of_bound"
Results = Mapping[tuple[str, int], Played | str]  # by agent and episode: a result, or the cause of a failure


class Guests(BaseModel):
    """These are the user's agents, under the keys that an `Outline` has for them."""

    agents: list[str] = []
    knowledge: dict[str, str] = {}
    runs: dict[str, str] = {}


class _Outline(Outline):
    """A board is outlined as an evaluation that all its rows have played."""

    board: Board
    has_unproved: bool

    @property
    def study(self) -> Study:
        return self.board.study

    def interval_s(self, swept: Swept) -> float:
        return 1.0  # Only charts over time need it, and a board has none.

    def sets_of(self, swept: Swept) -> tuple[MetricSet, ...]:
        sets = tuple(map(_in_cpu_time, self.board.metric_sets))
        if not self.board.ranks_by_share:
            return sets
        title = "Fixed-state share" + UNPROVED * self.has_unproved
        shares = (
            Metric(FIXED_SHARE, None, title, "%", 2, 100, is_compared=True),
            Metric(FIXED_SHARE_OF_BOUND, None),
        )
        return *sets, MetricSet(
            "fixed states", shares, ranking=FIXED_SHARE, leaderboard=leader_of(sets).leaderboard
        )


def _in_cpu_time(metrics: MetricSet) -> MetricSet:
    """Head the time of a decision as what it is on a board, where `evaluate` reads the wall clock."""
    own = (replace(each, title="CPU time") if each.name == SECONDS else each for each in metrics.metrics)
    return replace(metrics, metrics=tuple(own))


def reference_of(board: Board, labels: list[str], chosen: str | None) -> str:
    """Return the row from which differences are taken, given the labels of the user's agents."""
    if chosen not in (None, *board.agents, *labels):
        raise unknown("reference", chosen, [*labels, *board.agents])
    return chosen or board.rival or board.agents[0]


def tables_of(
    record: Record, reference: str, guests: Guests | None = None, results: Results | None = None
) -> Tables:
    """Return the tables of the board's own rows and of the guests. They have no single intervals."""
    board, guests = record.board, guests or Guests()
    ours = {(row, i): played for row in board.agents for i, played in enumerate(record.rows[row].episodes)}
    outline = _Outline.model_validate(
        {
            "env": board.env, "agents": [*board.agents, *guests.agents], "runs": guests.runs,
            "knowledge": {row: own.knowledge for row, own in record.rows.items() if own.knowledge}
            | guests.knowledge,
            "episodes": board.episodes, "first_seed": board.first_seed, "chosen_reference": reference,
            "optimum_every": 0, "sweep": [], "config": {}, "content": {"agents": {}},
            "paired_interval": "student", "board": board, "has_unproved": bool(record.unproved),
        }
    )  # fmt: skip
    episodes = []
    for (agent, i), played in {**ours, **(results or {})}.items():
        names = {"agent": agent, "episode": i, "seed": board.seeds[i]}
        if isinstance(played, str):
            episodes.append(names | {"error": played})
        else:
            metrics = {name: math.nan if value is None else value for name, value in played.metrics.items()}
            episodes.append(names | metrics | (_shares(record.optima[i], played.z) if record.optima else {}))
    return completed(outline, {}, pd.DataFrame(episodes), pd.DataFrame(), {})


def _shares(optima: Optima, z: list[float]) -> dict[str, float]:
    """Return the means over an episode's fixed states. The share of an unknown bound counts as 0.

    If no state of the episode has a bound, that mean is NaN.
    """
    shares, bounds = optima.shares(z), np.nan_to_num(np.array(optima.bound, float), nan=math.inf)
    of_bound = shares * optima.best / np.where(optima.proved, optima.best, np.maximum(optima.best, bounds))
    if not any(optima.proved) and np.isinf(bounds).all():
        of_bound *= math.nan
    columns = Columns({FIXED_SHARE: shares, FIXED_SHARE_OF_BOUND: of_bound})
    return {name: mean(columns, name) for name in columns}
