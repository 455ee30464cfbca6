"""The ONE's external movement file has a line of bounds above a table of time, id, x and y."""

import itertools
from collections.abc import Iterator

from mpd2d_env.files.faults import FileFault
from mpd2d_env.inputs.traces.layout import is_comment
from mpd2d_env.inputs.traces.lines import Line
from mpd2d_env.inputs.traces.numerals import plain_numbers
from mpd2d_env.inputs.traces.samples import Samples
from mpd2d_env.inputs.traces.table import read_table
from mpd2d_env.settings.trace_options import TraceOptions

_ROWS_TO_TELL = 5


def is_the_one(head: str) -> bool:
    lines = (text for text in head.split("\n") if text.strip() and not is_comment(text))
    bounds, *rows = list(itertools.islice(lines, 1 + _ROWS_TO_TELL)) or [""]
    return _are_bounds(bounds) and bool(rows) and all(len(row.split()) in (4, 5) for row in rows)


def read_the_one(lines: Iterator[Line], options: TraceOptions) -> Samples:
    line, bounds = next((line for line in lines if not is_comment(line[1])), (0, ""))
    if not _are_bounds(bounds):
        raise FileFault("does not begin with The ONE's bounds, minTime maxTime minX maxX minY maxY", line)
    columns = options.trace_columns or "time,id,x,y"
    samples = read_table(lines, options.model_copy(update={"trace_columns": columns}))
    samples.format = "The ONE"
    return samples


def _are_bounds(text: str) -> bool:
    """Return whether a line holds the lowest and the highest time, x, y and perhaps z."""
    values = plain_numbers(text.split())
    return values is not None and len(values) in (6, 8) and bool((values[::2] <= values[1::2]).all())
