"""This module finds how a table is laid out: its separator, its header, and where its rows begin."""

import csv
import itertools
import re
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from mpd2d_env.files.faults import FileFault, quoted
from mpd2d_env.inputs.traces.columns import (
    UNITS,
    Choice,
    Heading,
    candidates,
    keyword_for,
    without_site_words,
)
from mpd2d_env.inputs.traces.lines import Line
from mpd2d_env.inputs.traces.numerals import looks_numeric

HEAD_LINES = 200  # lines with text, among which the header and the first row must be
MAX_COLUMNS = 1000

# A spreadsheet's error such as #N/A is no comment, and nor is a column named # that counts the rows.
is_comment = re.compile(r" *(?:#(?!N/A|[A-Z/0]+[!?]|[,;|]\w)|%|//|```)").match

_SEPARATORS = (";", "\t", "|", ",", None)  # None: runs of spaces and tabs
_WORD = re.compile(r'"([^"]*)"|(\d{4}-\d\d-\d\d \d\d:\S+|\S+)')
_SEVERAL_NUMBERS = re.compile(r"[-\d.,]++\s[-\d.,\s]++")


@dataclass
class Layout:
    separator: str | None
    width: int
    first_line: int  # the line on which the rows begin
    header: list[str] = field(default_factory=list)
    header_line: int = 0
    units: list[str] = field(default_factory=list)  # from a row of their own below the header
    notes: list[str] = field(default_factory=list)
    of_sites: bool = False  # whether the rows are sites, which need only x and y

    @property
    def keyword(self) -> str:
        """This is the parameter with which the user chooses this table's columns."""
        return keyword_for(self.of_sites)

    @property
    def names(self) -> list[str]:
        """These are the header's names in the form that is compared with the usual names of columns."""
        return without_site_words(self.header) if self.of_sites else self.header

    @property
    def line(self) -> int:
        """This is the line that a message about the columns points to."""
        return self.header_line or self.first_line

    def label(self, column: int) -> str:
        return self.header[column] if self.header else f"column {column + 1}"


def split(text: str, separator: str | None) -> list[str]:
    """Split one line into its cells."""
    if separator is None:
        plain = '"' not in text and ":" not in text
        return text.split() if plain else [inside or word for inside, word in _WORD.findall(text)]
    cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def find_layout(head: list[Line], chosen: Choice, of_sites: bool = False) -> Layout:
    """Return the layout of a table that begins with these lines, none of which is blank."""
    if not head:
        raise FileFault("is empty")
    content = [line for line in head if not is_comment(line[1])]
    shape = _shape_of(content)
    if layout := _by_header(head, chosen, shape, of_sites):
        for number, text in content:
            if number < layout.header_line and shape.fits(text):
                raise FileFault(
                    f"a row of numbers stands above the header on line {layout.header_line}", number
                )
        below = [line for line in content if line[0] > layout.header_line]
        if not below:
            raise FileFault("holds no positions below its header", layout.header_line)
        width = layout.width
        layout.separator = max(  # a header with commas can stand above rows with spaces
            (layout.separator, *_SEPARATORS),
            key=lambda each: sum(_Shape(each, width, shape.numbers).fits(text) for _, text in below),
        )
        _take_units(layout, below[0])
        layout.of_sites = of_sites
        return layout
    if not shape.width:
        raise _no_table(head, of_sites)
    layout = _without_known_header(content, shape.separator, shape.width)
    rows = [text for number, text in content if number >= layout.first_line]
    if not layout.header:
        if not chosen and 4 * sum(map(shape.fits, rows)) < len(rows):
            raise _no_table(head, of_sites)
        _trim_margins(layout, rows, chosen)
    layout.of_sites = of_sites
    return layout


def _no_table(head: list[Line], of_sites: bool) -> FileFault:
    if of_sites:
        return FileFault(f"is not a table of positions: it begins {quoted(head[0][1])}", head[0][0])
    return FileFault(
        "is not a table of positions, nor GPX, GeoLife or the movements of ns-2, SUMO, BonnMotion or The "
        f"ONE: it begins {quoted(head[0][1])}"
    )


class _Shape(NamedTuple):
    """A shape says what a table's rows look like."""

    separator: str | None
    width: int
    numbers: int  # the fewest in a row: time, x and y, or only x and y

    def is_row(self, cells: list[str]) -> bool:
        return sum(map(looks_numeric, cells[:MAX_COLUMNS])) >= self.numbers

    def fits(self, text: str) -> bool:
        cells = split(text, self.separator)
        return len(cells) >= self.width and cells[self.width :] in ([], [""]) and self.is_row(cells)


def _shape_of(content: list[Line]) -> _Shape:
    """Return the shape that most lines have. Rows of two numbers count half, since a title can have two."""
    best, best_count = _Shape(",", 0, 3), 0.0
    for numbers, separator in itertools.product((3, 2), _SEPARATORS):
        shape = _Shape(separator, 0, numbers)
        rows = [cells for _, text in content if shape.is_row(cells := split(text, separator))]
        if separator in ("\t", ","):  # tabs mixed with spaces, or decimal commas between spaces
            rows = [cells for cells in rows if not any(map(_SEVERAL_NUMBERS.fullmatch, cells))]
        for width, count in Counter(map(len, rows)).most_common(1):
            if (weighted := count * (numbers - 1) / 2) > best_count:
                best, best_count = shape._replace(width=width), weighted
    if best.width > MAX_COLUMNS:
        raise FileFault(f"has more than the limit of {MAX_COLUMNS} columns")
    return best


def _by_header(head: list[Line], chosen: Choice, shape: _Shape, of_sites: bool) -> Layout | None:
    """Return the layout that a header gives, or None if no line is one.

    The header is the line that names the most roles, and of equals the last. It names at least three, or else
    x, y and nothing but measures such as z. For sites, x and y are enough.
    """
    best, best_score = None, (2, False, False)
    for number, text in head:
        if shape.is_row(split(text, shape.separator)):
            if best and not is_comment(text) and (shape.numbers == 3 or shape.fits(text)):
                break
            continue
        for separator in _SEPARATORS:
            cells = _header_cells(text, separator, shape.width)
            may_be_prose = shape.width and (separator is None or is_comment(text))
            if not 2 <= len(cells) <= MAX_COLUMNS or (may_be_prose and len(cells) != shape.width):
                continue
            found = candidates(cells + without_site_words(cells) if of_sites else cells, chosen)
            roles = {"time" if role == "frame" else role for role in found if found[role]}
            if roles == {"x", "y"}:
                is_header = of_sites or sum(not Heading.of(cell).is_measure for cell in cells) == 2
            else:
                is_header = len(roles) >= 3
            score = (len(roles), not is_comment(text), separator == shape.separator)
            if is_header and score >= best_score:
                best, best_score = Layout(separator, len(cells), number + 1, cells, number), score
    return best


def _header_cells(text: str, separator: str | None, width: int) -> list[str]:
    if is_comment(text):
        text = re.sub(r"^[ #%/]*(?:(?:columns|fields|format): *)?", "", text, flags=re.IGNORECASE)
    if separator is not None:
        return split(text, separator)
    words = split(re.sub(r"(?<! ) +(?=[(\[])", "", text), None)  # a unit in brackets belongs to its name
    return words if len(words) <= width or not width else re.split(r"\s{2,}|\t", text.strip())


def _trim_margins(layout: Layout, rows: list[str], chosen: Choice) -> None:
    """Drop the empty columns made by a separator that ends every row, or a tab that indents every row.

    The indent stays a column if the user's choice of columns skips it.
    """
    if layout.separator == "\t" and all(re.match(" *\t", text) for text in rows):
        is_skipped = chosen and 0 not in chosen.values()
        if not is_skipped and all(
            list(filter(None, split(text, "\t"))) == split(text, None) for text in rows
        ):
            layout.separator, layout.width = None, len(split(rows[0], None))
    filled = max(at + 1 for text in rows for at, cell in enumerate(split(text, layout.separator)) if cell)
    layout.width = min(layout.width, filled)


def _take_units(layout: Layout, line: Line) -> None:
    cells = [cell.strip("()[] ").lower() for cell in split(line[1], layout.separator)]
    if (UNITS | {"-"}).intersection(cells) and not any(map(looks_numeric, cells)):
        if len(cells) < layout.width and layout.separator is None:
            raise FileFault("the row of units is short; write - for each column that has none", line[0])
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
    is_padded = not any("".join(cells[width - 1 :]) for _, cells in rows[first:])  # rows end in a separator
    for number, cells in rows[:first]:
        units = layout.header and UNITS.intersection(cell.strip("()[]") for cell in cells)
        if len(cells) in (width, width - is_padded) and not any(map(looks_numeric, cells)) and not units:
            layout.header_line, layout.header, layout.width = number, cells, len(cells)
    if layout.header and rows[first - 1][0] > layout.header_line:
        _take_units(layout, content[first - 1])
    if first and not layout.header:
        layout.notes.append(f"the text above line {layout.first_line} was taken for a title")
    return layout
