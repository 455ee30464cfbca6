"""A *board* is one table of the leaderboard. Its *record* has its episodes, their optima and every row."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, FiniteFloat, field_serializer, model_validator

from mpd2d_env.errors import unknown
from mpd2d_env.families import KNOWLEDGE, stored_id
from mpd2d_env.migrations import migrated_board
from mpd2d_env.registration import MODE_SELECTION
from mpd2d_env.seeds import FIRST_SUITE_SEED
from mpd2d_experiments.metrics.common import COMMON, SECONDS, SHARE, UNPROVED
from mpd2d_experiments.metrics.declaring import (
    Columns,
    Metric,
    MetricSet,
    by_name,
    compared,
    leader_of,
    mean,
    summed_up,
)
from mpd2d_experiments.metrics.tables import Lineup, Tables, tables_of
from mpd2d_experiments.ranking.replay import Replay
from mpd2d_experiments.studies import STUDIES
from mpd2d_experiments.studies.study import Study


class Board(NamedTuple):
    """One table of the leaderboard. All its agents play the same episodes, from the seed `first_seed` on."""

    env: str
    episodes: int
    time_limit_s: float = 300.0
    """The limit on each decision of an exact solver."""
    agents: tuple[str, ...] = ()
    """The labels of its rows. The episodes of the first are recorded, and give the fixed states."""
    parameters: dict[str, Any] = {}  # noqa: RUF012
    rival: str | None = None
    """The row from which differences are taken, unless the user chooses another. None means the first."""
    first_seed: int = FIRST_SUITE_SEED
    former_defaults: dict[str, Any] = {}  # noqa: RUF012
    """The values that it was recorded with, of the parameters whose defaults have changed since."""

    @property
    def seeds(self) -> range:
        return range(self.first_seed, self.first_seed + self.episodes)

    @property
    def keywords(self) -> dict[str, Any]:
        """The keywords of `gym.make` that give its cell."""
        return self.former_defaults | self.parameters

    @property
    def study(self) -> Study:
        """The study of its family. An unknown id counts as one of mode selection."""
        return STUDIES[stored_id(self.env)[0] or MODE_SELECTION]

    @property
    def metric_sets(self) -> tuple[MetricSet, ...]:
        """The sets of metrics that `mpd2d evaluate` measures in its cell."""
        return self.study.sets_for({**stored_id(self.env)[1], **self.keywords})

    @property
    def ranks_by_share(self) -> bool:
        """Whether every agent decides the fixed states, and is ranked by its share of their best z."""
        return leader_of(self.metric_sets).ranking == SHARE

    def reference(self, chosen: str | None, labels: Sequence[str] = ()) -> str:
        """Return the row from which differences are taken, given the labels of the user's agents."""
        if chosen not in (None, *self.agents, *labels):
            raise unknown("reference", chosen, [*labels, *self.agents])
        return chosen or self.rival or self.agents[0]

    @property
    def title(self) -> str:
        changes = ", ".join(
            f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}"
            for name, value in self.parameters.items()
        )
        return f"{self.env} with {changes}" if changes else self.env


StoredBoard = Annotated[Board, BeforeValidator(migrated_board)]


# The metrics of the agent's own intervals, and the columns in `OF_EVERY_ROW`. Where a share ranks
# agents, `z`, `proved` and `bound` are of its answers to the fixed states, and elsewhere of its own.
Measured = dict[str, list[Any]]
OF_EVERY_ROW = {"z", "proved", "bound", "cpu_seconds"}
FIXED_SHARE, FIXED_SHARE_OF_BOUND = "fixed_state_share", "fixed_state_share_of_bound"


class Optima(BaseModel):
    """What is known of the optimum in each fixed state of one episode."""

    best: list[FiniteFloat]
    """The optimum's z if that is proved, and otherwise the best z that any row has found."""
    proved: list[bool]
    bound: list[FiniteFloat | None]
    """The lowest upper bound on z that a solver has proved, if there is one."""

    @classmethod
    def of(cls, measured: Measured) -> Self:
        """Return what one agent's answers say of the optima."""
        return cls(best=measured["z"], proved=measured["proved"], bound=measured["bound"])

    def improved_by(self, other: Self) -> Self:
        """Return what both know together. A proved optimum stays as it is."""
        best = np.where(self.proved, self.best, np.maximum(self.best, other.best))
        bounds = np.fmin(np.array(self.bound, float), np.array(other.bound, float)).tolist()
        proved = np.logical_or(self.proved, other.proved).tolist()
        bounds = [None if math.isnan(bound) else bound for bound in bounds]
        return type(self)(best=best.tolist(), proved=proved, bound=bounds)

    def shares(self, z: Sequence[float]) -> np.ndarray:
        """Return an agent's z over the best one in each state, or NaN where the best is not positive."""
        return np.array(z) / np.where(np.array(self.best) > 0, self.best, math.nan)

    def mean_shares(self, z: Sequence[float]) -> dict[str, float]:
        """Return an episode's mean shares. That of an unknown bound is 0, or NaN if no state has one."""
        shares, bounds = self.shares(z), np.nan_to_num(np.array(self.bound, float), nan=math.inf)
        of_bound = shares * self.best / np.where(self.proved, self.best, np.maximum(self.best, bounds))
        if not any(self.proved) and np.isinf(bounds).all():
            of_bound *= math.nan
        columns = Columns({FIXED_SHARE: shares, FIXED_SHARE_OF_BOUND: of_bound})
        return {name: mean(columns, name) for name in columns}


class EpisodeScores(BaseModel):
    """One agent's result on one seed."""

    metrics: dict[str, FiniteFloat | None]
    """The columns that `mpd2d evaluate` gives the agent's own episode."""
    z: list[FiniteFloat] = []
    """The objective that it reached in each fixed state, if a share ranks the board."""

    @classmethod
    def of(cls, board: Board, measured: Measured) -> Self:
        own = {name: values for name, values in measured.items() if name not in (*OF_EVERY_ROW, "knowledge")}
        columns = Columns({name: np.array(own[name], float) for name in own})
        columns[SECONDS] = np.array(measured["cpu_seconds"], float)
        metrics = {"intervals": len(columns[SECONDS])} | summed_up(by_name(board.metric_sets), columns)
        finite = {name: value if math.isfinite(value) else None for name, value in metrics.items()}
        return cls(metrics=finite, z=measured["z"] if board.ranks_by_share else [])


class Row(BaseModel):
    """The results of one of our agents on every seed of a board."""

    episodes: list[EpisodeScores]
    knowledge: Literal["local", "central", "clairvoyant"] | None = None
    slowest_s: FiniteFloat
    """The CPU time of its slowest decision."""
    versions: dict[str, str]
    """The machine and the libraries with which it was measured."""

    @classmethod
    def of(cls, board: Board, by_seed: Sequence[Measured], versions: Mapping[str, str]) -> Self:
        known = by_seed[0].get("knowledge")
        knowledge: Any = known and KNOWLEDGE[round(known[0])]
        episodes = [EpisodeScores.of(board, measured) for measured in by_seed]
        slowest_s = max(seconds or 0 for each in by_seed for seconds in each["cpu_seconds"])
        return cls(episodes=episodes, knowledge=knowledge, slowest_s=slowest_s, versions=dict(versions))


class Record(BaseModel):
    """All that is stored of one board. Its lists have an entry for each episode."""

    board: StoredBoard
    replays: list[Replay]
    """The recorded episodes. Without them a board can be shown, but cannot rank an agent."""
    optima: list[Optima]
    """The optima of the fixed states. A board has none unless a share ranks it."""
    rows: dict[str, Row]

    @property
    def unproved(self) -> int:
        """The number of fixed states whose optimum is not proved."""
        return sum(optima.proved.count(False) for optima in self.optima)

    @property
    def n_states(self) -> int:
        return sum(len(optima.best) for optima in self.optima)

    def tables(
        self,
        reference: str,
        yours: Lineup | None = None,
        endings: Mapping[tuple[str, int], "EpisodeScores | str"] | None = None,
        metric: str = "",
    ) -> Tables:
        """Compare the board's rows and any of the user's agents, given their results or causes of failure."""
        board, rows = self.board, []
        known = {row: own.knowledge for row, own in self.rows.items() if own.knowledge}
        lineup = Lineup(
            agents=[*board.agents, *(yours.agents if yours else ())],
            runs=yours.runs if yours else {},
            knowledge={**known, **(yours.knowledge if yours else {})},
            episodes=board.episodes,
            first_seed=board.first_seed,
        )
        ours = {(row, i): own for row in board.agents for i, own in enumerate(self.rows[row].episodes)}
        for (agent, i), ending in {**ours, **(endings or {})}.items():
            if isinstance(ending, str):
                rows.append(lineup.names(agent, i) | {"error": ending})
            else:
                metrics = {name: math.nan if own is None else own for name, own in ending.metrics.items()}
                shares = self.optima[i].mean_shares(ending.z) if self.optima else {}
                rows.append(lineup.names(agent, i) | metrics | shares)
        # A decision is timed by the CPU here, where `evaluate` reads the wall clock.
        added = [replace(by_name([COMMON])[SECONDS], title="CPU time")]
        if self.optima:
            title = "Fixed-state share" + UNPROVED * bool(self.unproved)
            added += [compared(FIXED_SHARE, None, title, "%", 2, 100), Metric(FIXED_SHARE_OF_BOUND, None)]
        leader = leader_of(board.metric_sets)
        ranking = FIXED_SHARE if self.optima else leader.ranking
        own_set = replace(leader, metrics=tuple(added), ranking=ranking, notes=lambda summary: [])
        return tables_of(lineup, (*board.metric_sets, own_set), reference, rows, metric)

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
