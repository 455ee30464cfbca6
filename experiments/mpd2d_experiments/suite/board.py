"""A *board* is one table of the leaderboard: an environment, a number of episodes, and the agents on it."""

from typing import Any, NamedTuple

from mpd2d_env.families import MODE_SELECTION, stored_id
from mpd2d_experiments.metrics.common import SHARE
from mpd2d_experiments.metrics.declaring import MetricSet, leader_of
from mpd2d_experiments.studies.study import Study


class Board(NamedTuple):
    """Every agent of a board plays the same episodes, and episode i has the seed i."""

    env: str
    episodes: int
    time_limit_s: float = 300.0
    """This limits each decision of an exact solver."""
    agents: tuple[str, ...] = ()
    """These label its rows. The episodes of the first are recorded, and their states are the fixed ones."""
    parameters: dict[str, Any] = {}  # noqa: RUF012
    rival: str | None = None
    """Differences are taken from this row, or else from the first, unless the user chooses another."""

    @property
    def study(self) -> Study:
        """This is the study of its family. An unknown id counts as one of mode selection."""
        return (stored_id(self.env)[0] or MODE_SELECTION).part("study")

    @property
    def metric_sets(self) -> tuple[MetricSet, ...]:
        """These are the sets of metrics that `mpd2d evaluate` measures in its cell."""
        return self.study.sets_for({**stored_id(self.env)[1], **self.parameters})

    @property
    def ranks_by_share(self) -> bool:
        """This says whether every agent decides the fixed states, and is ranked by its share of their z."""
        return leader_of(self.metric_sets).ranking == SHARE

    @property
    def title(self) -> str:
        changes = ", ".join(
            f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}"
            for name, value in self.parameters.items()
        )
        return f"{self.env} with {changes}" if changes else self.env
