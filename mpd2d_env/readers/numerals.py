"""Single numbers and times, as people and programs write them."""

import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime

from mpd2d_env.readers.files import FileFault, quoted

LARGEST = 1e19  # nanoseconds since 1970 fit, and no sum or square overflows
MISSING = ["", "-", "nan", "-nan", "NaN", "NA", "N/A", "n/a", "#N/A", "<NA>", "null", "NULL", "None"]

_GROUPS = r"[1-9]\d{0,2}(?:[%s' \xa0\u202f]\d{3})+"
_NUMBER = {  # by the decimal mark, with the other mark or a space between thousands
    mark: re.compile(
        rf"[-+−]?(?:(?:{_GROUPS % other}|\d+)(?:[{mark}]\d+)?|[{mark}]\d+|\d+\.)(?:[eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_CLOCK = re.compile(r"(?:(\d{1,6}):)?(\d{1,6}):([0-5]?\d):([0-5]?\d(?:[.,]\d*)?)")
_DATE = re.compile(r"\d{4}[-/]\d\d[-/]\d\d[T ]\d|\d{8}T\d{6}")


def is_number(cell: str) -> bool:
    return any(form.fullmatch(cell) for form in _NUMBER.values())


def is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell) or _DATE.match(cell))


def decimal_mark(cells: Iterable[str], separator: str) -> str | None:
    """Return the decimal mark of the first number that can have only one, or None if that is in doubt."""
    marks: set[str] = set()
    for cell in cells:
        if len(fitting := [mark for mark, form in _NUMBER.items() if form.fullmatch(cell)]) == 1:
            return fitting[0]
        marks |= {*cell} & {*fitting}
        marks |= {""} if cell.isdecimal() and len(cell) == 3 else set()  # 1.250 beside 500 may be 1250.
    if separator == ";" and marks - {""} == {","}:
        return ","
    return None if "," in marks or (separator == ";" and marks == {".", ""}) else "."


def with_mark(cell: str, mark: str | None) -> float:
    """Read a number that has this decimal mark. A missing one gives NaN, and any other text infinity."""
    if (not mark and re.search("[.,]", cell)) or not _NUMBER[mark := mark or "."].fullmatch(cell):
        return math.nan if cell in MISSING else math.inf
    return float(re.sub(rf"[^-+\deE{mark}]", "", cell.replace("−", "-")).replace(",", "."))


def number(text: str | None, name: str, line: int) -> float:
    """Read a plain decimal number, or raise an error with its `name` and line."""
    try:
        if -LARGEST < (value := float(text or "")) < LARGEST:
            return value
    except ValueError:
        pass
    raise FileFault(f"{name} is {quoted(text) if text else 'missing'}, and should be a number", line)


def seconds(text: str, line: int) -> float:
    """Read a time that is written as seconds, as [days:]h:m:s, or in ISO 8601, which by default is UTC."""
    if clock := "-" not in (text := text.strip()) and _CLOCK.fullmatch(text):
        minutes = (int(clock[1] or 0) * 24 + int(clock[2])) * 60 + int(clock[3])
        return minutes * 60 + float(clock[4].replace(",", "."))
    if ":" not in text and "T" not in text:
        return number(text, "the time", line)
    iso = f"{text[6:10]}-{text[3:5]}-{text[:2]}{text[10:]}" if text[2:6:3] == ".." else text  # 31.01.2024
    try:
        moment = datetime.fromisoformat(iso.replace("/", "-").removesuffix(" UTC"))
    except ValueError:
        way = "write seconds, h:m:s or 2024-01-31 12:00:00"
        raise FileFault(f"the time {quoted(text)} is unclear; {way}", line) from None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
