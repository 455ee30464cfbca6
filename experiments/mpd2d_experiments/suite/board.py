"""A *board* is one table of the leaderboard: an environment, a number of episodes, and the agents on it."""

from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator

from mpd2d_env.families import MODE_SELECTION, stored_id
from mpd2d_env.migrations import migrated_board
from mpd2d_env.seeds import FIRST_SUITE_SEED
from mpd2d_experiments.metrics.common import SHARE
from mpd2d_experiments.metrics.declaring import MetricSet, leader_of
from mpd2d_experiments.studies.study import Study


class Board(NamedTuple):
    """Every agent of a board plays the same episodes, and episode i has the seed `first_seed` + i."""

    env: str
    episodes: int
    time_limit_s: float = 300.0
    """This limits each decision of an exact solver."""
    agents: tuple[str, ...] = ()
    """These label its rows. The episodes of the first are recorded, and their states are the fixed ones."""
    parameters: dict[str, Any] = {}  # noqa: RUF012
    rival: str | None = None
    """Differences are taken from this row, or else from the first, unless the user chooses another."""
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
        """This is the study of its family. An unknown id counts as one of mode selection."""
        return (stored_id(self.env)[0] or MODE_SELECTION).part("study")

    @property
    def metric_sets(self) -> tuple[MetricSet, ...]:
        """These are the sets of metrics that `mpd2d evaluate` measures in its cell."""
        return self.study.sets_for({**stored_id(self.env)[1], **self.keywords})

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


StoredBoard = Annotated[Board, BeforeValidator(migrated_board)]
