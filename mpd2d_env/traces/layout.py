"""How a table is laid out: its separator, its header, and where its rows begin."""

import csv
import re
from collections import Counter
from dataclasses import dataclass, field

from mpd2d_env.files.faults import FileFault, quoted
from mpd2d_env.traces.columns import UNITS, candidates
from mpd2d_env.traces.numerals import looks_numeric

HEAD_LINES = 200  # lines with text, among which the header and the first row must be
MAX_COLUMNS = 1000
COMMENT = ("#", "%", "//", "```")

_SEPARATORS = (";", "\t", "|", ",", None)  # None: runs of spaces and tabs
_WORD = re.compile(r'"([^"]*)"|(\d{4}-\d\d-\d\d \d\d:\S+|\S+)')

Line = tuple[int, str]  # its number and its text


@dataclass
class Layout:
    separator: str | None
    width: int
    first_line: int  # of the rows
    header: list[str] = field(default_factory=list)
    header_line: int = 0
    units: list[str] = field(default_factory=list)  # from a row of their own below the header
    notes: list[str] = field(default_factory=list)


def split(text: str, separator: str | None) -> list[str]:
    """The cells of one line."""
    if separator is None:
        plain = '"' not in text and ":" not in text
        return text.split() if plain else [inside or word for inside, word in _WORD.findall(text)]
    cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def find_layout(head: list[Line], chosen: dict[str, str | int]) -> Layout:
    """The layout of a table that begins with these lines, none of them blank."""
    content = [line for line in head if not _is_comment(line[1])]
    separator, width = _separator_and_width(content)
    named = _named_header(head, chosen, separator)
    if named:
        header_line, header = named
        below = [line for line in content if line[0] > header_line]
        if not below:
            raise FileFault("holds no positions below its header", header_line)
        for number, text in content:
            if number < header_line and _is_row(cells := split(text, separator)) and len(cells) == width:
                raise FileFault(f"a row of numbers stands above the header on line {header_line}", number)
        separator = max((separator, *_SEPARATORS), key=lambda option: _fits(below, option, header))
        layout = Layout(separator, len(header), below[0][0], header, header_line)
        _take_units(layout, below[0])
        return layout
    if not width:
        start = f"; it begins {quoted(head[0][1])}" if head else "; it is empty"
        raise FileFault(
            f"is not a table of time or frame, id, x and y, nor ns-2 movements, nor SUMO's FCD XML{start}"
        )
    return _without_known_header(content, separator, width)


def _is_comment(text: str) -> bool:
    return text.lstrip().startswith(COMMENT)


def _is_row(cells: list[str]) -> bool:
    return sum(map(looks_numeric, cells[:MAX_COLUMNS])) >= 3


def _separator_and_width(content: list[Line]) -> tuple[str | None, int]:
    """The separator under which most lines are rows of one width, and that width."""
    best: tuple[int, str | None, int] = (0, ",", 0)
    for separator in _SEPARATORS:
        rows = [cells for _, text in content if _is_row(cells := split(text, separator))]
        if separator in ("\t", ","):  # tabs mixed with spaces, or decimal commas between spaces
            rows = [
                cells for cells in rows if not any(re.fullmatch(r"[-\d.,]+\s+[-\d.,\s]+", c) for c in cells)
            ]
        for width, count in Counter(map(len, rows)).most_common(1):
            if count > best[0]:
                best = count, separator, width
    if best[2] > MAX_COLUMNS:
        raise FileFault(f"has more than the limit of {MAX_COLUMNS} columns")
    return best[1:]


def _named_header(
    head: list[Line], chosen: dict[str, str | int], row_separator: str | None
) -> tuple[int, list[str]] | None:
    """The line that names the most roles, and at least three: a plain one rather than a comment."""
    best: tuple[tuple[int, bool, bool], int, list[str]] | None = None
    for number, text in head:
        row = split(text, row_separator)
        if _is_row(row):
            if best and not _is_comment(text):
                break
            continue
        for separator in _SEPARATORS:
            cells = _header_cells(text, separator)
            found = candidates(cells, chosen) if 3 <= len(cells) <= MAX_COLUMNS else {}
            roles = len({"time" if role == "frame" else role for role in found if found[role]})
            prose = (
                separator is None
                and (row_separator is not None or _is_comment(text))
                and len(cells) > 4 * roles
            )
            score = (roles, separator == row_separator, not _is_comment(text))
            if (
                roles >= 3
                and not prose
                and (not best or score > best[0] or (score == best[0] and number > best[1]))
            ):
                best = score, number, cells
    return best[1:] if best else None


def _header_cells(text: str, separator: str | None) -> list[str]:
    if not re.match(r"#[,;|]", text):  # there, # is the name of a column that counts the rows
        text = re.sub(r"^ *(?:#+|%+|//) *(?:(?:columns|fields|format): *)?", "", text, flags=re.IGNORECASE)
    return split(re.sub(r" +(?=[(\[])", "", text) if separator is None else text, separator)


def _fits(lines: list[Line], separator: str | None, header: list[str]) -> int:
    return sum(len(cells := split(text, separator)) == len(header) and _is_row(cells) for _, text in lines)


def _take_units(layout: Layout, line: Line) -> None:
    cells = [cell.strip("()[] ").lower() for cell in split(line[1], layout.separator)]
    if UNITS.intersection(cells) and not any(map(looks_numeric, cells)):
        if len(cells) < layout.width and layout.separator is None:
            raise FileFault("the row of units needs an entry for every column, such as -", line[0])
        layout.units, layout.first_line = cells + [""] * layout.width, line[0] + 1


def _without_known_header(content: list[Line], separator: str | None, width: int) -> Layout:
    rows = [(number, split(text, separator)) for number, text in content]
    first = next(
        n for n, (_, cells) in enumerate(rows) if len(cells) >= width and any(map(looks_numeric, cells))
    )
    counting = rows[first][1] == [str(index) for index in range(width)]
    if counting and len(rows) > first + 1 and not all(cell.isdecimal() for cell in rows[first + 1][1]):
        first += 1  # 0,1,2,3 above fractions: what pandas writes for columns without names
    layout = Layout(separator, width, rows[first][0])
    for number, cells in rows[:first]:
        if len(cells) == width and not any(map(looks_numeric, cells)) and not UNITS.intersection(cells[2:]):
            layout.header_line, layout.header = number, cells
    if layout.header and rows[first - 1][0] > layout.header_line:
        _take_units(layout, content[first - 1])
    if first and not layout.header:
        layout.notes.append(f"the text above line {layout.first_line} was taken for a title")
    return layout
