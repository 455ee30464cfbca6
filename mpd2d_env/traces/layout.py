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

# Not a spreadsheet's error such as #N/A, nor a column named # that counts the rows.
is_comment = re.compile(r" *(?:#(?!N/A|[A-Z/0]+[!?]|[,;|]\w)|%|//|```)").match

_SEPARATORS = (";", "\t", "|", ",", None)  # None: runs of spaces and tabs
_WORD = re.compile(r'"([^"]*)"|(\d{4}-\d\d-\d\d \d\d:\S+|\S+)')
_SEVERAL_NUMBERS = re.compile(r"[-\d.,]++\s[-\d.,\s]++")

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
    if not head:
        raise FileFault("is empty")
    content = [line for line in head if not is_comment(line[1])]
    separator, width = _separator_and_width(content)
    if layout := _by_header(head, chosen, separator, width):
        for number, text in content:
            if number < layout.header_line and _fits(text, separator, width):
                raise FileFault(
                    f"a row of numbers stands above the header on line {layout.header_line}", number
                )
        below = [line for line in content if line[0] > layout.header_line]
        if not below:
            raise FileFault("holds no positions below its header", layout.header_line)
        layout.separator = max(  # a header with commas can stand above rows with spaces
            (layout.separator, *_SEPARATORS),
            key=lambda each: sum(_fits(text, each, layout.width) for _, text in below),
        )
        _take_units(layout, below[0])
        return layout
    if not width:
        raise FileFault(
            "is not a table of time or frame, id, x and y, nor ns-2 movements, nor SUMO's FCD XML; "
            f"it begins {quoted(head[0][1])}"
        )
    return _without_known_header(content, separator, width)


def _is_row(cells: list[str]) -> bool:
    return sum(map(looks_numeric, cells[:MAX_COLUMNS])) >= 3


def _separator_and_width(content: list[Line]) -> tuple[str | None, int]:
    """The separator under which most lines are rows of one width, and that width."""
    best: tuple[int, str | None, int] = (0, ",", 0)
    for separator in _SEPARATORS:
        rows = [cells for _, text in content if _is_row(cells := split(text, separator))]
        if separator in ("\t", ","):  # tabs mixed with spaces, or decimal commas between spaces
            rows = [cells for cells in rows if not any(map(_SEVERAL_NUMBERS.fullmatch, cells))]
        for width, count in Counter(map(len, rows)).most_common(1):
            if count > best[0]:
                best = count, separator, width
    if best[2] > MAX_COLUMNS:
        raise FileFault(f"has more than the limit of {MAX_COLUMNS} columns")
    return best[1:]


def _by_header(
    head: list[Line], chosen: dict[str, str | int], row_separator: str | None, width: int
) -> Layout | None:
    """The header is the line that names the most roles, and at least three; of equals, the last."""
    best, best_score = None, (3, False, False)
    for number, text in head:
        if _is_row(split(text, row_separator)):
            if best and not is_comment(text):
                break
            continue
        for separator in _SEPARATORS:
            cells = _header_cells(text, separator, width)
            may_be_prose = width and (separator is None or is_comment(text))
            if not 3 <= len(cells) <= MAX_COLUMNS or (may_be_prose and len(cells) != width):
                continue
            found = candidates(cells, chosen)
            roles = {"time" if role == "frame" else role for role in found if found[role]}
            score = (len(roles), not is_comment(text), separator == row_separator)
            if score >= best_score:
                best, best_score = Layout(separator, len(cells), number + 1, cells, number), score
    return best


def _header_cells(text: str, separator: str | None, width: int) -> list[str]:
    if is_comment(text):
        text = re.sub(r"^[ #%/]*(?:(?:columns|fields|format): *)?", "", text, flags=re.IGNORECASE)
    if separator is not None:
        return split(text, separator)
    words = split(re.sub(r"(?<! ) +(?=[(\[])", "", text), None)  # a unit in brackets belongs to its name
    return words if len(words) <= width or not width else re.split(r"\s{2,}|\t", text.strip())


def _fits(text: str, separator: str | None, width: int) -> bool:
    return len(cells := split(text, separator)) == width and _is_row(cells)


def _take_units(layout: Layout, line: Line) -> None:
    cells = [cell.strip("()[] ").lower() for cell in split(line[1], layout.separator)]
    if (UNITS | {"-"}).intersection(cells) and not any(map(looks_numeric, cells)):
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
        units = layout.header and UNITS.intersection(cell.strip("()[]") for cell in cells)
        if len(cells) == width and not any(map(looks_numeric, cells)) and not units:
            layout.header_line, layout.header = number, cells
    if layout.header and rows[first - 1][0] > layout.header_line:
        _take_units(layout, content[first - 1])
    if first and not layout.header:
        layout.notes.append(f"the text above line {layout.first_line} was taken for a title")
    return layout
