"""A *record* is all that the suite knows of one board: its episodes, their optima, and every row."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel, FiniteFloat, field_serializer, model_validator

from mpd2d_env.families import KNOWLEDGE
from mpd2d_experiments.metrics.common import SECONDS
from mpd2d_experiments.metrics.declaring import Columns, by_name, summed_up
from mpd2d_experiments.suite.board import Board, StoredBoard
from mpd2d_experiments.suite.playing import OF_EVERY_ROW, Measured
from mpd2d_experiments.suite.replay import Replay


class Optima(BaseModel):
    """Each list has an entry for every fixed state of one episode."""

    best: list[FiniteFloat]
    """This is the optimum's z if that is proved, and otherwise the best z that any row has found."""
    proved: list[bool]
    bound: list[FiniteFloat | None]
    """This is the lowest upper bound on z that a solver has proved, if there is one."""

    @classmethod
    def of(cls, measured: Measured) -> Self:
        """Return what one agent's answers say of the optima."""
        return cls(best=measured["z"], proved=measured["proved"], bound=measured["bound"])

    def improved_by(self, other: Self) -> Self:
        """Return what both know together. A proved optimum stays as it is."""
        best = np.where(self.proved, self.best, np.maximum(self.best, other.best))
        bounds = np.fmin(np.array(self.bound, float), np.array(other.bound, float)).tolist()
        return type(self)(
            best=best.tolist(),
            proved=np.logical_or(self.proved, other.proved).tolist(),
            bound=[None if math.isnan(bound) else bound for bound in bounds],
        )

    def shares(self, z: Sequence[float]) -> np.ndarray:
        """Return an agent's z over the best one in each state, or NaN where the best is not positive."""
        return np.array(z) / np.where(np.array(self.best) > 0, self.best, math.nan)


class Played(BaseModel):
    """This is one agent's result on one seed."""

    metrics: dict[str, FiniteFloat | None]
    """These are the columns that `mpd2d evaluate` gives the agent's own episode."""
    z: list[FiniteFloat] = []
    """This is the objective that it reached in each fixed state, if a share ranks the board."""

    @classmethod
    def of(cls, board: Board, measured: Measured) -> Self:
        own = {name: values for name, values in measured.items() if name not in (*OF_EVERY_ROW, "knowledge")}
        columns = Columns({name: np.array(own[name], float) for name in own})
        columns[SECONDS] = np.array(measured["cpu_seconds"], float)
        metrics = {"intervals": len(columns[SECONDS])} | summed_up(by_name(board.metric_sets), columns)
        return cls(
            metrics={name: value if math.isfinite(value) else None for name, value in metrics.items()},
            z=measured["z"] if board.ranks_by_share else [],
        )


class Row(BaseModel):
    """A row is one of our agents on every seed of a board."""

    episodes: list[Played]
    knowledge: Literal["local", "central", "clairvoyant"] | None = None
    slowest_s: FiniteFloat
    """This is the CPU time of its slowest decision."""
    versions: dict[str, str]
    """These name the machine and the libraries with which it was measured."""

    @classmethod
    def of(cls, board: Board, by_seed: Sequence[Measured], versions: Mapping[str, str]) -> Self:
        known = by_seed[0].get("knowledge")
        return cls.model_validate(
            {
                "episodes": [Played.of(board, measured) for measured in by_seed],
                "knowledge": known and KNOWLEDGE[round(known[0])],
                "slowest_s": max(seconds or 0 for each in by_seed for seconds in each["cpu_seconds"]),
                "versions": versions,
            }
        )


class Record(BaseModel):
    """The lists of a record go by episode."""

    board: StoredBoard
    replays: list[Replay]
    """A leaderboard that release 1 or 2 stored has none, and so can be shown but cannot rank an agent."""
    optima: list[Optima]
    """A board has none unless a share ranks it."""
    rows: dict[str, Row]

    @property
    def unproved(self) -> int:
        """This counts the fixed states whose optimum is not proved."""
        return sum(optima.proved.count(False) for optima in self.optima)

    @property
    def n_states(self) -> int:
        return sum(len(optima.best) for optima in self.optima)

    @field_serializer("board")
    def _by_field(self, board: Board) -> dict[str, Any]:
        return board._asdict()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        board, rows = self.board, self.rows.values()
        if not board.agents or set(board.agents) != self.rows.keys() or board.rival not in (None, *self.rows):
            raise ValueError("rows: should be those that the board names")
        if {len(row.episodes) for row in rows} | {len(self.replays) or board.episodes} != {board.episodes}:
            raise ValueError("every row and the replays should have all the board's episodes")
        for seed, optima in enumerate(self.optima):
            lists = [*dict(optima).values(), *(row.episodes[seed].z for row in rows)]
            if len(self.optima) != board.episodes or len(set(map(len, lists))) != 1:
                raise ValueError("the optima and every row should have all the fixed states")
        return self
