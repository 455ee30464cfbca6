"""This module reads a file of sites, and tells its form by its content."""

import csv
import itertools
from collections.abc import Iterator
from pathlib import Path

from mpd2d_env.errors import InputError
from mpd2d_env.files.faults import FileFault, quoted
from mpd2d_env.files.text import open_text
from mpd2d_env.inputs.sites.given import Given
from mpd2d_env.inputs.sites.points import layout_of_points, read_geojson, read_points
from mpd2d_env.inputs.sites.table import columns_of, read_table
from mpd2d_env.inputs.traces.layout import HEAD_LINES
from mpd2d_env.inputs.traces.lines import MAX_LINE_CHARACTERS, Line, numbered_lines
from mpd2d_env.inputs.traces.reading import MAX_TRACE_MB


def read_sites(
    path: Path, columns: str | None, prefers_degrees: bool, skips_gaps: bool, most_lines: int | None
) -> Given:
    """Return the rows of a file of sites, or raise `FileFault`.

    Args:
        path: The file, which may be gzipped.
        columns: The value of `sites_columns`.
        prefers_degrees: Whether a longitude and a latitude count before columns that are called x and y.
        skips_gaps: Whether a row without a position is given as NaN. Otherwise it is a fault.
        most_lines: No more lines of a table than these are read.
    """
    with open_text(path, MAX_TRACE_MB) as file:
        chunks = iter(lambda: file.read(MAX_LINE_CHARACTERS).replace("\ufeff", ""), "")
        start = next(chunks, "")
        chunks = itertools.chain([start], chunks)
        if start.lstrip().startswith("{"):
            return read_geojson(chunks, columns, skips_gaps)
        lines = itertools.islice(numbered_lines(chunks), most_lines)
        try:
            return _read_rows(
                list(itertools.islice(lines, HEAD_LINES)), lines, columns, prefers_degrees, skips_gaps
            )
        except csv.Error as error:
            raise FileFault(f"is not a table: {error}") from None


def _read_rows(
    head: list[Line], rest: Iterator[Line], columns: str | None, prefers_degrees: bool, skips_gaps: bool
) -> Given:
    """Read a table of sites. A column of points counts only if there are no two columns for x and y."""
    if head and head[0][1].lstrip().startswith(("<", "[[")):
        raise FileFault(f"is not a table of positions: it begins {quoted(head[0][1])}", head[0][0])
    lines, points = itertools.chain(head, rest), layout_of_points(head, columns)
    try:
        layout, pair = columns_of(head, columns, prefers_degrees)
    except (FileFault, InputError):
        if not points:
            raise
        return read_points(lines, *points, skips_gaps)
    if points and not layout.header and columns is None:  # which two columns they are was only a guess
        return read_points(lines, *points, skips_gaps)
    return read_table(lines, head, layout, pair, columns, skips_gaps)
