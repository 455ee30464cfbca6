"""An *update* measures only some rows, and keeps all the others from an earlier suite."""

from collections.abc import Collection, Sequence
from typing import NamedTuple, Self

from mpd2d_env.errors import unknown
from mpd2d_experiments.leaderboard.plan import Plan, TrainingGroup
from mpd2d_experiments.suite.board import Board
from mpd2d_experiments.suite.files import Curves, Suite
from mpd2d_experiments.suite.records import Record


class Kept(NamedTuple):
    """This is what an update can keep. A run that measures everything keeps nothing."""

    records: Sequence[Record] = ()
    curves: Sequence[Curves] = ()

    @classmethod
    def of(cls, suite: Suite | None) -> Self:
        return cls(suite.records(), suite.index.curves) if suite else cls()

    def record_for(self, board: Board, measured: Collection[str]) -> Record | None:
        """Return the record to which these rows are added. With all its rows, a board starts anew."""
        fitting = (
            own for own in self.records if (own.board.title, own.board.seeds) == (board.title, board.seeds)
        )
        return None if set(board.agents) <= set(measured) else next(fitting, None)

    def curves_for(self, training: TrainingGroup) -> Curves | None:
        return next((own for own in self.curves if (own.label, own.options, len(own.runs)) == training), None)

    def lacking(self, plan: Plan, rows: Collection[str], envs: Collection[str]) -> Plan:
        """Return the part of a plan that is not kept, together with these rows on the boards of these ids.

        Rows without ids are measured on every board that has them, and ids without rows have all their rows
        measured. A row's training is run again with it.
        """
        boards = [board for board in plan.boards if board.env in envs or not envs]
        labels = [
            *(row for board in boards for row in board.agents),
            *(each.label for each in plan.trainings),
        ]
        for env in (env for env in envs if all(board.env != env for board in boards)):
            raise unknown("id of a table", env, [*dict.fromkeys(board.env for board in plan.boards)])
        for row in (row for row in rows if row not in labels):
            raise unknown("row", row, [*dict.fromkeys(labels)])

        def stale(board: Board) -> tuple[str, ...]:
            record = self.record_for(board, ())
            kept = set(record.rows if record else ())
            if board in boards and (rows or envs):
                kept -= set(rows or board.agents)
            return tuple(row for row in board.agents if row not in kept)

        parts = tuple(board._replace(agents=own) for board in plan.boards if (own := stale(board)))
        needed = {*rows, *(row for board in parts for row in board.agents)}
        return Plan(
            parts, tuple(own for own in plan.trainings if own.label in needed or not self.curves_for(own))
        )
