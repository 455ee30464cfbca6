"""The outputs that a user asks for beside the tables and the report. They change no result."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

from mpd2d_env.errors import InputError, unknown

CHART_FORMATS = ("pdf", "svg")


class Outputs(NamedTuple):
    gif: tuple[str, ...] = ()  # the agents whose first episode is animated
    charts: tuple[str, ...] = ()  # the formats in which every chart is saved for a paper
    latex: bool = False  # whether the standings are saved as summary.tex

    @classmethod
    def of(
        cls, gif: Iterable[str] | None = None, charts: Iterable[str] | None = None, latex: bool = False
    ) -> Self:
        """Take one name or several for each list. Formats may also be joined by commas."""
        gif, charts = ([each] if isinstance(each, str) else each or () for each in (gif, charts))
        formats = dict.fromkeys(own.strip(" .").lower() for names in charts for own in names.split(","))
        for name in formats.keys() - set(CHART_FORMATS):
            raise unknown("format of charts", name, CHART_FORMATS)
        return cls(tuple(gif), tuple(formats), bool(latex))

    def check_folder(self, out: object) -> None:
        """Refuse any of these outputs if there is no folder to save it in."""
        for name in (name for name, asked in self._asdict().items() if asked and out is None):
            raise InputError(f"{name}: it is saved in a folder, so give out as well")

    def check(self, agents: Sequence[str]) -> None:
        for label in set(self.gif) - set(agents):
            raise unknown("agent for a GIF", label, agents)
