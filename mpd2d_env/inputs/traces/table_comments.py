"""The comments above a table's rows can declare its units, as those of PeTrack and JuPedSim do."""

import re
from typing import NamedTuple

from mpd2d_env.inputs.traces.columns import METRES
from mpd2d_env.inputs.traces.layout import is_comment
from mpd2d_env.inputs.traces.lines import Line

_NUMBER = r"(\d{1,6}(?:[.,]\d+)?)(?![\d/])"
_RATE = re.compile(
    rf"\b(?:frame[ _-]?rate|fps|frames per second)(?: ?[(\[]\w+[)\]])?[\s:=,;]{{1,20}}{_NUMBER}"
    rf"|(?<![\w.,]){_NUMBER} ?fps\b"
)
_ABOUT_POSITIONS = re.compile(r"\bx\b.{0,8}\by\b|coordinates|positions|\bunits?\b")
_LENGTH = re.compile(rf"(?:\bin |\bunits? ?[:=] ?|[(\[])({'|'.join(METRES)})\b(?!/| per)")


class Declared(NamedTuple):
    frame_rate_hz: float | None
    length_unit: str  # empty if none is named

    @classmethod
    def of(cls, lines: list[Line]) -> "Declared":
        """Read the frame rate and unit of length from comments. Contradictory ones declare nothing."""
        comments = [text[:500].lower() for _, text in lines if is_comment(text)]
        rates = {float("".join(hit).replace(",", ".")) for text in comments for hit in _RATE.findall(text)}
        about_positions = [text for text in comments if _ABOUT_POSITIONS.search(text)]
        units = [found[1] for text in about_positions if (found := _LENGTH.search(text))]
        return cls(
            rates.pop() or None if len(rates) == 1 else None,
            units[0] if len({METRES[unit] for unit in units}) == 1 else "",
        )
