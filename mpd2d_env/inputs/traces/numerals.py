"""This module reads numbers and times in the many ways that people write them."""

import math
import re
import unicodedata
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from mpd2d_env.files.faults import FileFault, quoted
from mpd2d_env.inputs.traces.advice import either, setting

LARGEST = 1e19  # nanoseconds since 1970 fit, and no sum or square overflows

_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-"}
_NUMERAL = re.compile(r"[-+−]?(?:\d[\d.,' \xa0\u202f]*+|[.,]\d++)(?:[eE][-+−]?\d+)?")
_CLOCK = re.compile(r"(?:(\d{1,6}):)?(\d{1,6}):([0-5]?\d):([0-5]?\d(?:[.,]\d*)?)")
_DATE = re.compile(r"\d{4}[-/]\d\d[-/]\d\d[T ]\d")
_COMPACT_DATE = re.compile(r"\d{8}T\d{6}")
_OTHER = {".": ",", ",": "."}
# A mark cannot be one between thousands if it is the last, and the number is not of the form 12,345.
_SURELY_DECIMAL = {
    mark: re.compile(
        rf"^(?![-+−]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$)[-+−]?[\d{other}' \xa0]*+[{mark}]\d++(?:[eE][-+]?\d+)?$",
        re.MULTILINE,
    )
    for mark, other in _OTHER.items()
}
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in _OTHER.items()
}


def looks_numeric(cell: str) -> bool:
    """Return whether a cell holds a number or a time, under either decimal mark."""
    return bool(_NUMERAL.fullmatch(cell)) or is_clock(cell)


def is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell) or _DATE.match(cell))


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def number(text: str, name: str, line: int) -> float:
    """Read a number that a program wrote, and which therefore has no marks between thousands."""
    try:
        value = float(text)
    except ValueError:
        try:
            value = float(text.replace(",", ".").replace("−", "-"))
        except ValueError:
            value = math.nan
    if not -LARGEST < value < LARGEST:
        raise FileFault(f"{name} is {quoted(text)}, which is not a usable number", line)
    return value


def plain_numbers(words: Sequence[str]) -> np.ndarray | None:
    """Return the words as numbers, or None unless all are written as a program writes them."""
    try:
        values = np.fromiter(map(float, words), float, len(words))
    except ValueError:
        return None
    return values if (np.abs(values) < LARGEST).all() else None


def seconds(text: str, line: int) -> float:
    """Read a time that is written as seconds, as [days:]h:m:s, or in ISO 8601, which by default is UTC."""
    text = text.strip()
    if clock := _CLOCK.fullmatch(text):
        minutes = (int(clock[1] or 0) * 24 + int(clock[2])) * 60 + int(clock[3])
        return minutes * 60 + float(clock[4].replace(",", "."))
    if ":" not in text and not _COMPACT_DATE.match(text):
        return number(text, "the time", line)
    try:
        moment = datetime.fromisoformat(text.replace("/", "-").removesuffix(" UTC"))
    except ValueError:
        raise FileFault(
            f"the time {quoted(text)} is unclear; write seconds, h:m:s or 2024-01-31 12:00:00", line
        ) from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


class Numerals:
    """This reads a table's numbers with one decimal mark: the given one, or the first that is certain."""

    def __init__(self, decimal: str | None, separator: str | None, can_be_told: bool = True) -> None:
        self._can_be_told = can_be_told  # whether `trace_decimal` applies to this table
        self._mark = {"point": ".", "comma": ",", None: ""}[decimal]
        self._given = decimal is not None
        self._separator = separator

    def learn(self, *columns: Sequence[str]) -> None:
        """Settle the decimal mark, if these cells show it."""
        if self._mark:
            return
        text = "\n".join(cell.strip() for column in columns for cell in column)
        marks = [mark for mark in _OTHER if mark in text]
        sure = [(found.start(), mark) for mark in marks if (found := _SURELY_DECIMAL[mark].search(text))]
        if sure:
            self._mark = min(sure)[1]
        elif ":" not in text and (marks == ["."] or (marks == [","] and self._separator == ";")):
            self._mark = marks[0]

    def column(self, cells: Sequence[str], lines: Sequence[int], name: str) -> np.ndarray:
        """Return the cells as numbers, with NaN for a cell that marks a missing value."""
        text = "\n".join(cells)
        if _OTHER.get(self._mark, ",") not in text:
            plain = [cell.replace(",", ".") for cell in cells] if self._mark == "," else cells
            if (values := plain_numbers(plain)) is not None:
                return values
        return np.array([self._cell(cell, line, name) for cell, line in zip(cells, lines, strict=True)])

    def _cell(self, cell: str, line: int, name: str) -> float:
        if is_missing(cell):
            return math.nan
        text = unicodedata.normalize("NFKC", cell).strip().replace("−", "-")
        mark = self._mark or "."
        other = _OTHER[mark]
        grouped = _GROUPED[mark].fullmatch(text)
        if other in text and looks_numeric(text):
            if self._given and not grouped:
                raise FileFault(f"{name} is {quoted(cell)}, but the decimal mark was given as {mark!r}", line)
            if not grouped:
                raise FileFault(f"{name} is {quoted(cell)}, but other numbers have the mark {mark!r}", line)
            if not (self._given or mark in text or text.count(other) > 1):
                doubt = f"{name} is {quoted(cell)}, where {other!r} may mark decimals or thousands"
                if not self._can_be_told:
                    spellings = f"{text.replace(other, mark)} or {text.replace(other, '')}"
                    raise FileFault(f"{doubt}, so write it as {spellings}", line)
                problem = either(
                    doubt,
                    f"for a decimal comma, set {setting(trace_decimal='comma')}",
                    f"for a decimal point, set {setting(trace_decimal='point')}",
                )
                raise FileFault(problem, line)
        return number(re.sub(f"[{other}' ]", "", text) if grouped else text, name, line)
