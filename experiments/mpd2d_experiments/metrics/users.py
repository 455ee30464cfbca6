"""This ledger records what was carried and lost for each user in an episode with traffic."""

from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field, StrictFloat

from mpd2d_experiments.metrics.declaring import Ledger, Step

if TYPE_CHECKING:
    import pandas as pd

_Number = Annotated[int, Field(strict=True, ge=1, le=2**53)]
_Metres = Annotated[float, Field(strict=True, allow_inf_nan=False)]


class Users(Ledger):
    """A row for each user, in the order of their arrival, which is the same under every agent.

    One seat, which the column `slot` numbers, can hold several users in turn.
    """

    name, subject = "users", "The users' on-time shares"
    whole = ("user", "slot", "first_interval", "intervals")
    columns = (*whole, "distance_m", "carried_mbit", "lost_mbit", "on_time_share")
    row = tuple[_Number, _Number, _Number, _Number, _Metres, StrictFloat, StrictFloat, StrictFloat | None]

    def __init__(self) -> None:
        self._arrivals: list[tuple[int, int]] = []  # seat and first interval
        self._row_of_seat: dict[int, int] = {}
        self._sums = np.zeros((0, 4))  # of intervals, metres from the site, bits carried and bits lost

    def book(self, step: Step) -> None:
        """Add an interval. A flow counts for the users at both its ends, as in the index of fairness."""
        problem, outcome, traffic = step.problem, step.outcome, step.outcome.traffic
        seats = np.flatnonzero(problem.present)[1:]
        if len(taken := seats[problem.ages[seats] == 0]):
            self._row_of_seat |= {seat: row for row, seat in enumerate(taken.tolist(), len(self._arrivals))}
            self._arrivals += [(seat, problem.interval + 1) for seat in taken.tolist()]
            self._sums = np.vstack([self._sums, np.zeros((len(taken), 4))])
        carried_bits, lost_bits = (
            np.bincount(outcome.flows.ravel(), bits.repeat(2), problem.n_users + 1)
            for bits in (traffic.carried_bits, traffic.lost_bits)
        )
        distances_m = np.hypot(*(problem.positions_m - problem.sites_m[problem.serving]).T)
        by_node = np.column_stack([problem.present, distances_m, carried_bits, lost_bits])
        self._sums[[self._row_of_seat[seat] for seat in seats.tolist()]] += by_node[seats].astype(float)

    def rows(self) -> list[list[float | None]]:
        """Return the rows. Someone with nothing carried or lost has no share."""
        rows: list[list[float | None]] = []
        for arrival, (intervals, metres, carried, lost) in zip(
            self._arrivals, self._sums.tolist(), strict=True
        ):
            share = carried / (carried + lost) if carried + lost > 0 else None
            rows.append(
                [
                    len(rows) + 1,
                    *arrival,
                    int(intervals),
                    metres / intervals,
                    carried / 1e6,
                    lost / 1e6,
                    share,
                ]
            )
        return rows

    @classmethod
    def is_complete(cls, table: "pd.DataFrame", episodes: "pd.DataFrame") -> bool:
        stays = (
            (episodes["users_present"] * episodes["intervals"]).sum() if "users_present" in episodes else 0
        )
        return table["intervals"].sum() == round(stays)
