"""A table of sites. It is laid out and spelled like a trace's, but every row is a site, whatever its id."""

import csv
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from mpd2d_env.arrays import Floats
from mpd2d_env.files.faults import FileFault, quoted
from mpd2d_env.files.text import open_text
from mpd2d_env.given_sites.columns import find_columns, names_degrees, parse_columns, spelled
from mpd2d_env.limits import MAX_SITES
from mpd2d_env.traces.columns import METRES, without_site_words
from mpd2d_env.traces.layout import HEAD_LINES, Layout, find_layout, is_comment, split
from mpd2d_env.traces.lines import MAX_LINE_CHARACTERS, Line, numbered_lines
from mpd2d_env.traces.numerals import Numerals, looks_numeric
from mpd2d_env.traces.reading import MAX_TRACE_MB
from mpd2d_env.traces.table_comments import Declared
from mpd2d_env.traces.table_meaning import NO_UNIT, heading_of
from mpd2d_env.traces.table_rows import Row, is_total, mend, row_of_totals, rows_of


@dataclass(frozen=True)
class Given:
    """Sites as a list or a table has them. All but the positions is known only of a table."""

    xy: Floats  # (sites, 2)
    lines: list[int] = field(default_factory=list)  # (sites,) where in the file
    header_line: int | None = None
    in_degrees: bool = False  # the columns are named longitude and latitude
    units: tuple[str, str] | None = None  # of x and y, if the file names any
    swapped_columns: str | None = None  # the `sites_columns` that would exchange x and y
    notes: list[str] = field(default_factory=list)

    def line(self, site: int | np.integer) -> int | None:
        return self.lines[site] if self.lines else None

    @property
    def metres_per_unit(self) -> Floats | None:
        """None unless the file names lengths that are known."""
        is_known = self.units and {*self.units} <= METRES.keys()
        return np.array([METRES[unit] for unit in self.units or ()]) if is_known else None


def read_sites(path: Path, columns: str | None, in_degrees: bool) -> Given:
    """The table at `path`, of which no more is read than the limit on sites allows. Raises `FileFault`."""
    with open_text(path, MAX_TRACE_MB) as file:
        lines = numbered_lines(iter(lambda: file.read(MAX_LINE_CHARACTERS).replace("\ufeff", ""), ""))
        head = list(itertools.islice(lines, HEAD_LINES))
        if head and head[0][1].lstrip().startswith(("<", "{", "[[")):
            raise FileFault(f"is not a table of positions: it begins {quoted(head[0][1])}", head[0][0])
        try:
            layout = find_layout(head, parse_columns(columns), of_sites=True)
        except csv.Error as error:
            raise FileFault(f"is not a table: {error}") from None
        if sum(map(bool, layout.header)) < 2:  # a title, or Excel's line sep=,
            layout.header, layout.header_line = [], 0
        above = [line for line in head if line[0] < layout.first_line]
        _refuse_lost_rows(above, layout)
        rows = _rows(itertools.chain(head[len(above) :], lines), layout)
    pair = find_columns(layout, [cells for _, cells in rows], columns, in_degrees)
    x, y = (heading_of(replace(layout, header=without_site_words(layout.header)), at) for at in pair)
    units = ["" if heading.unit in NO_UNIT else heading.unit for heading in (x, y)]
    units = [unit or max(units) or Declared.of(above).length_unit for unit in units]
    in_degrees = x.is_degrees or y.is_degrees or names_degrees(columns)
    return Given(
        xy=_positions(rows, layout, pair),
        lines=[line for line, _ in rows],
        header_line=layout.line,
        in_degrees=in_degrees,
        units=(units[0], units[1]) if any(units) and not in_degrees else None,
        swapped_columns=spelled(layout, pair[1], pair[0]),
        notes=layout.notes,
    )


def _refuse_lost_rows(above: list[Line], layout: Layout) -> None:
    """A short first row would pass for a title, and every site would get another number."""
    for line, text in () if layout.header else above:
        cells = [] if is_comment(text) else split(text, layout.separator)
        if sum(map(looks_numeric, cells)) >= 2 and len(cells) != layout.width:
            raise FileFault(f"has {len(cells)} cells where the table has {layout.width}", line)


def _rows(lines: Iterator[Line], layout: Layout) -> list[Row]:
    filled = (row for row in rows_of(lines, layout) if mend(layout, *row))
    rows = [
        (line, [cell.strip() for cell in cells]) for line, cells in itertools.islice(filled, MAX_SITES + 1)
    ]
    if not rows:
        raise FileFault("holds no positions")
    if len(rows) > MAX_SITES:
        raise FileFault(
            f"has more rows than the limit of {MAX_SITES} sites; keep those of the area that you study",
            rows[-1][0],
        )
    for line, cells in rows:
        for name in filter(is_total, cells[:2]):
            raise row_of_totals(name, line)
    return rows


def _positions(rows: list[Row], layout: Layout, pair: tuple[int, int]) -> Floats:
    lines, numerals = [line for line, _ in rows], Numerals(None, layout.separator, can_be_told=False)
    xs, ys = ([cells[at] for _, cells in rows] for at in pair)
    numerals.learn(xs, ys)
    xy = np.column_stack([numerals.column(xs, lines, "x"), numerals.column(ys, lines, "y")])
    if (unknown := np.isnan(xy).any(axis=1)).any():
        at = unknown.argmax()
        raise FileFault(
            f"the position ({quoted(xs[at])}, {quoted(ys[at])}) is incomplete; fill it in or remove the row",
            lines[at],
        )
    return xy
