"""A table of sites is laid out and spelt like a trace's, but only its x and y are read."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from mpd2d_env.arrays import Floats
from mpd2d_env.files.faults import FileFault, quoted
from mpd2d_env.inputs.sites.given import Given
from mpd2d_env.inputs.traces.advice import either, setting
from mpd2d_env.inputs.traces.column_roles import Columns, assign_to_sites, changed, note_a_latitude_for_x
from mpd2d_env.inputs.traces.columns import NO_COLUMN, Heading, parse_choice, parts_of, site_role
from mpd2d_env.inputs.traces.layout import Layout, find_layout, is_comment, split
from mpd2d_env.inputs.traces.lines import Line
from mpd2d_env.inputs.traces.numerals import Numerals, is_clock, is_missing, looks_numeric
from mpd2d_env.inputs.traces.table_comments import Declared
from mpd2d_env.inputs.traces.table_meaning import NO_UNIT, heading_of
from mpd2d_env.inputs.traces.table_rows import Row, is_total, mend, row_of_totals, rows_of


def columns_of(head: list[Line], text: str | None, prefers_degrees: bool) -> tuple[Layout, Columns]:
    """Return the layout of a table that begins with `head`, and its columns of x and y.

    `text` is the value of `sites_columns`.
    """
    layout = find_layout(head, parse_choice(text, of_sites=True), of_sites=True)
    if sum(map(bool, layout.header)) < 2:  # a title, or Excel's line sep=,
        layout.header, layout.header_line = [], 0
    _refuse_lost_rows(head, layout)
    if text is None and not layout.header:
        return layout, _by_cells(layout, [cells for _, cells in filled_rows(iter(head), layout)])
    chosen = parse_choice(text, of_sites=True, header=layout.header)
    return layout, assign_to_sites(layout, chosen, "=" not in (text or ""), prefers_degrees)


def read_table(
    lines: Iterator[Line],
    head: list[Line],
    layout: Layout,
    columns: Columns,
    text: str | None,
    skips_gaps: bool,
) -> Given:
    """Read the positions in all the `lines` of a table, which begin with `head`."""
    rows = [(line, [cells[columns["x"]], cells[columns["y"]]]) for line, cells in filled_rows(lines, layout)]
    xy = positions_of(rows, layout.separator, skips_gaps)
    note_a_latitude_for_x(layout, columns, xy)
    x, y = (heading_of(layout, at) for at in columns.values())
    declared = Declared.of([line for line in head if line[0] < layout.first_line])
    units = ["" if heading.unit in NO_UNIT else heading.unit for heading in (x, y)]
    units = [unit or max(units) or declared.length_unit for unit in units]
    words = [part.partition("=")[0] for part in parts_of(text)]  # as in lon=7,lat=8
    named = [Heading.of(word) for word in words if site_role(word) != NO_COLUMN]
    in_degrees = any(heading.is_degrees for heading in (x, y, *named))
    return Given(
        xy=xy,
        lines=np.array([line for line, _ in rows]),
        header_line=layout.line,
        in_degrees=in_degrees,
        units=(units[0], units[1]) if any(units) and not in_degrees else None,
        swapped_columns=changed(columns, layout, x=columns["y"], y=columns["x"]),
        notes=layout.notes,
    )


def filled_rows(lines: Iterator[Line], layout: Layout) -> Iterator[Row]:
    """Yield the rows below the header that are not empty, each brought to the table's width."""
    for line, cells in rows_of(itertools.dropwhile(lambda line: line[0] < layout.first_line, lines), layout):
        if mend(layout, line, cells):
            cells = [cell.strip() for cell in cells]
            for name in filter(is_total, cells[:2]):
                raise row_of_totals(name, line)
            yield line, cells


def positions_of(rows: list[Row], separator: str | None, skips_gaps: bool) -> Floats:
    """Turn rows of two cells into a (rows, 2) array. With `skips_gaps`, a missing number becomes NaN."""
    if not rows:
        raise FileFault("holds no positions")
    lines, numerals = [line for line, _ in rows], Numerals(None, separator, can_be_told=False)
    xs, ys = ([cells[at] for _, cells in rows] for at in (0, 1))
    numerals.learn(xs, ys)
    xy = np.column_stack([numerals.column(xs, lines, "x"), numerals.column(ys, lines, "y")])
    if (unknown := np.isnan(xy).any(axis=1)).any() and not skips_gaps:
        at = unknown.argmax()
        raise FileFault(
            f"the position ({quoted(xs[at])}, {quoted(ys[at])}) is incomplete; fill it in or remove the row",
            lines[at],
        )
    return xy


def _refuse_lost_rows(head: list[Line], layout: Layout) -> None:
    """Refuse a short first row, which would pass for a title and so change every site's number."""
    for line, text in () if layout.header else head:
        cells = [] if line >= layout.first_line or is_comment(text) else split(text, layout.separator)
        if sum(map(looks_numeric, cells)) >= 2 and len(cells) != layout.width:
            raise FileFault(f"has {len(cells)} cells where the table has {layout.width}", line)


def _by_cells(layout: Layout, rows: list[list[str]]) -> Columns:
    """Find x and y without a header, as the only two columns of numbers besides a count of the rows."""
    table = [[cell for cell in cells if not is_missing(cell)] for cells in zip(*rows, strict=False)]
    numbers = [at for at, cells in enumerate(table) if _are_mostly_numbers(cells)]
    counts = [list(map(str, range(first, first + len(rows)))) for first in (0, 1)]
    if len(numbers) == 3 and len(rows) > 2 and table[numbers[0]] in counts:
        del numbers[0]
    if layout.width == 2 or len(numbers) == 2:
        return dict(zip("xy", (0, 1) if layout.width == 2 else numbers, strict=True))
    with_marks = [at for at in numbers if re.search("[.,]", "".join(table[at]))]
    pairs = list(itertools.pairwise(with_marks if len(with_marks) > 1 else numbers))[:3]
    problem = either(
        f"the table has no header, and its {layout.width} columns are unclear, as in "
        f"{quoted(' '.join(rows[0] if rows else ()))}",
        *(
            f"if x and y are columns {x + 1} and {y + 1}, set "
            f"{setting(sites_columns=changed({'x': x, 'y': y}, layout))}"
            for x, y in pairs
        ),
        f"{'or ' if pairs else ''}give their numbers with {setting(sites_columns='x=COLUMN,y=COLUMN')}",
    )
    raise FileFault(problem, layout.first_line)


def _are_mostly_numbers(cells: list[str]) -> bool:
    """Return whether half the cells or more are numbers, so that a typing error does not hide a column."""
    return 2 * sum(looks_numeric(cell) and not is_clock(cell) for cell in cells) >= max(len(cells), 1)
