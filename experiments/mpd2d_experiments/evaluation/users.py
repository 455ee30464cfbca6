"""What each user of an episode with traffic was given. A slot can hold several users in turn."""

import numpy as np

from mpd2d_env import Outcome, Problem

WHOLE = ("user", "slot", "first_interval", "intervals")
COLUMNS = (*WHOLE, "distance_m", "carried_mbit", "lost_mbit", "on_time_share")


class Ledger:
    """A row for each user, in the order of their arrival, which is the same under every agent."""

    def __init__(self, n_slots: int) -> None:
        self._arrivals: list[tuple[int, int]] = []  # slot and first interval
        self._row_of_slot = np.zeros(n_slots + 1, np.int64)
        self._sums = np.zeros((0, 4))  # of intervals, metres from the site, bits carried and bits lost

    def book(self, problem: Problem, outcome: Outcome) -> None:
        """Add an interval. A flow counts for the users at both its ends, as in `jain_on_time`."""
        if (traffic := outcome.traffic) is None:
            return
        slots = np.flatnonzero(problem.present)[1:]
        if len(taken := slots[problem.ages[slots] == 0]):
            self._row_of_slot[taken] = len(self._arrivals) + np.arange(len(taken))
            self._arrivals += [(slot, problem.interval + 1) for slot in taken.tolist()]
            self._sums = np.vstack([self._sums, np.zeros((len(taken), 4))])
        carried_bits, lost_bits = (
            np.bincount(outcome.flows.ravel(), bits.repeat(2), problem.n_users + 1)
            for bits in (traffic.carried_bits, traffic.lost_bits)
        )
        distances_m = np.hypot(*(problem.positions_m - problem.sites_m[problem.serving]).T)
        by_node = np.column_stack([problem.present, distances_m, carried_bits, lost_bits])
        self._sums[self._row_of_slot[slots]] += by_node[slots].astype(float)

    def rows(self) -> list[list[float | None]]:
        """In the order of `COLUMNS`. Someone with nothing carried or lost has no share."""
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
