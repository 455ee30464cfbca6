"""This ledger records what each user of an episode got and lost, and what it consumed and relayed."""

from collections.abc import Container, Iterable
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field, StrictFloat

from mpd2d_experiments.metrics.declaring import Ledger, Step, Values

if TYPE_CHECKING:
    import pandas as pd

_Number = Annotated[int, Field(strict=True, ge=1, le=2**53)]
_Metres = Annotated[float, Field(strict=True, allow_inf_nan=False)]
_OF_RELEASE_2 = (_Number, _Number, _Number, _Number, _Metres, StrictFloat, StrictFloat, StrictFloat | None)
_OF_TRAFFIC, _OF_COSTS = ("lost_mbit", "on_time_share"), ("consumed_j", "bits_per_consumed_j", "relayed_mbit")


class Users(Ledger):
    """A row for each user, in the order of their arrival, which is the same under every agent.

    One seat, which the column `slot` numbers, can hold several users in turn.
    """

    name, subject = "users", "The users' totals"
    whole = ("user", "slot", "first_interval", "intervals")
    columns = (*whole, "distance_m", "carried_mbit", *_OF_TRAFFIC, *_OF_COSTS)
    row = tuple[*_OF_RELEASE_2, StrictFloat, StrictFloat | None, StrictFloat] | tuple[*_OF_RELEASE_2]  # type: ignore[valid-type]

    def __init__(self) -> None:
        self._arrivals: list[tuple[int, int]] = []  # seat and first interval
        self._row_of_seat: dict[int, int] = {}
        # The sums are of intervals, metres from the site, bits carried and lost, joules, and Mbit relayed.
        self._sums = np.zeros((0, 6))

    def book(self, step: Step) -> None:
        """Add an interval. A flow counts for the users at both its ends, as in the index of fairness."""
        problem, outcome, traffic = step.problem, step.outcome, step.outcome.traffic
        seats = np.flatnonzero(problem.present)[1:]
        if len(taken := seats[problem.ages[seats] == 0]):
            self._row_of_seat |= {seat: row for row, seat in enumerate(taken.tolist(), len(self._arrivals))}
            self._arrivals += [(seat, problem.interval + 1) for seat in taken.tolist()]
            self._sums = np.pad(self._sums, [(0, len(taken)), (0, 0)])
        interval_s = problem.config.interval_s
        if traffic is None:
            carried_bits, lost_bits = 1e6 * interval_s * outcome.user_delivered_mbps, 0 * problem.present
        else:
            carried_bits, lost_bits = (
                np.bincount(outcome.flows.ravel(), bits.repeat(2), problem.n_users + 1)
                for bits in (traffic.carried_bits, traffic.lost_bits)
            )
        distances_m = np.hypot(*(problem.positions_m - problem.sites_m[problem.serving]).T)
        costs = outcome.consumed_j, interval_s * outcome.relayed_mbps
        by_node = np.column_stack([problem.present, distances_m, carried_bits, lost_bits, *costs])
        self._sums[[self._row_of_seat[seat] for seat in seats.tolist()]] += by_node[seats].astype(float)

    def rows(self) -> list[list[float | None]]:
        """Return the rows. Someone with nothing carried or lost has no share."""
        rows: list[list[float | None]] = []
        for arrival, sums in zip(self._arrivals, self._sums.tolist(), strict=True):
            intervals, metres, carried, lost, joules, relayed_mbit = sums
            stay = len(rows) + 1, *arrival, int(intervals), metres / intervals
            share = carried / (carried + lost) if carried + lost > 0 else None
            costs = joules, carried / joules if joules > 0 else None, relayed_mbit
            rows.append([*stay, carried / 1e6, lost / 1e6, share, *costs])
        return rows

    @classmethod
    def is_kept(cls, metrics: Container[str]) -> bool:
        """Return whether there is such a table, which release 2 kept only with traffic."""
        return "consumed_j" in metrics or "on_time_share" in metrics

    @classmethod
    def header(cls, metrics: Container[str]) -> list[str]:
        lacking = _OF_COSTS * ("consumed_j" not in metrics) + _OF_TRAFFIC * ("on_time_share" not in metrics)
        return [name for name in super().header(metrics) if name not in lacking]

    @classmethod
    def table_rows(cls, episodes: Iterable[tuple[Values, list[Any]]]) -> list[dict[str, Any]]:
        """Return the table's rows. Those of release 2 end before the costs."""
        return [
            {**names, **dict(zip(cls.columns, row, strict=False))} for names, rows in episodes for row in rows
        ]

    @classmethod
    def is_complete(cls, table: "pd.DataFrame", episodes: "pd.DataFrame") -> bool:
        stays = (
            (episodes["users_present"] * episodes["intervals"]).sum() if "users_present" in episodes else 0
        )
        return table["intervals"].sum() == round(stays)
