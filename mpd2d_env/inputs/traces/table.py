"""This reader takes tables of x and y, which usually also have a time or frame, and an id."""

import csv
import itertools
from collections.abc import Iterator

import numpy as np

from mpd2d_env.files.faults import FileFault, quoted
from mpd2d_env.inputs.traces.advice import either, leave_out, setting
from mpd2d_env.inputs.traces.column_guess import mean_hop, unclear_columns
from mpd2d_env.inputs.traces.column_roles import Columns, assign, changed, note_a_latitude_for_x
from mpd2d_env.inputs.traces.columns import NO_COLUMN, Choice, Heading, own_role, parse_choice
from mpd2d_env.inputs.traces.layout import HEAD_LINES, Layout, find_layout, is_comment, split
from mpd2d_env.inputs.traces.lines import Line
from mpd2d_env.inputs.traces.numerals import is_clock, looks_numeric
from mpd2d_env.inputs.traces.samples import Samples, join
from mpd2d_env.inputs.traces.table_comments import Declared
from mpd2d_env.inputs.traces.table_meaning import apply_length_unit, apply_time_unit
from mpd2d_env.inputs.traces.table_rows import Collector, rows_of
from mpd2d_env.settings.trace_options import TraceOptions

_BATCH_ROWS = 500  # more would keep the garbage collector busy
_SAMPLE_LINES = 2000  # advice on the columns is drawn from this many first lines
_USUAL_ORDER: Choice = {"time": 0, "id": 1, "x": 2, "y": 3}


def read_table(lines: Iterator[Line], options: TraceOptions) -> Samples:
    chosen = parse_choice(options.trace_columns)
    head = list(itertools.islice(lines, _SAMPLE_LINES))
    try:
        layout = find_layout(head[:HEAD_LINES], chosen)
        body = [line for line in head if line[0] >= layout.first_line]
        sample = [split(text, layout.separator) for _, text in body if not is_comment(text)]
    except csv.Error as error:
        raise FileFault(f"is not a table: {error}") from None
    declared = Declared.of(head[: len(head) - len(body)])
    has_rate = bool(options.trace_frame_rate_hz or declared.frame_rate_hz)
    if guessed := not layout.header and not chosen:
        chosen = _usual_order(layout, sample, has_rate)
    groups = _column_groups(layout, chosen, sample[0] if sample else [], options)
    columns, collector = groups[0], Collector(layout, groups, options)
    rows = rows_of(itertools.chain(body, lines), layout)
    while batch := list(itertools.islice(rows, _BATCH_ROWS)):
        collector.add(batch)
    samples = collector.samples()
    if guessed and not samples.still:
        _confirm_usual_order(samples, layout, sample, has_rate, collector.has_clock)
    apply_length_unit(samples, layout, columns, declared, options)
    if samples.still:
        _confirm_still(samples, layout, columns, options)
        per_second = 1.0
    else:
        per_second = apply_time_unit(samples, layout, columns, declared, options, collector.has_clock)
    join(samples, options, np.array(collector.timesteps) / per_second if collector.from_sumo else None)
    samples.columns = {
        "frame" if role == "time" and options.trace_frame_rate_hz else role: layout.label(at)
        for role, at in columns.items()
    }
    if len(groups) == 1:
        samples.swapped_columns = changed(columns, layout, x=columns["y"], y=columns["x"])
        _note_doubts(samples, layout, columns, sample)
        note_a_latitude_for_x(layout, columns, samples.xy)
    return samples


def _usual_order(layout: Layout, sample: list[list[str]], has_rate: bool) -> Choice:
    """Guess the columns without a header: x, y, perhaps after a name, or else time or frame, id, x, y."""
    first = sample[0]
    if layout.width == 2:
        return {"x": 0, "y": 1}
    if layout.width == 3 and not looks_numeric(first[0]) and len({row[0] for row in sample}) == len(sample):
        return {"id": 0, "x": 1, "y": 2}
    if layout.width != 4 or not all(looks_numeric(first[at]) for at in (0, 2, 3)):
        raise unclear_columns(layout, sample, has_rate)
    if any(map(is_clock, first[1:])):
        raise unclear_columns(layout, sample, has_rate)
    return {"frame": 0, "id": 1, "x": 2, "y": 3} if has_rate and not is_clock(first[0]) else _USUAL_ORDER


def _confirm_usual_order(
    samples: Samples, layout: Layout, sample: list[list[str]], has_rate: bool, has_clock: bool
) -> None:
    """Refuse a table without a header unless its numbers bear out the order time or frame, id, x, y."""
    if all(map(looks_numeric, samples.names)):
        whole_ids = all(name.lstrip("-").isdecimal() for name in samples.names)
        if not whole_ids or not (samples.xy % 1).any(axis=0).all():
            raise unclear_columns(layout, sample, has_rate)  # an x or a y could be the id
        ids = np.array(samples.names, float)[samples.person]
        if not 3 * mean_hop(ids, samples.time_s, samples.xy) < mean_hop(samples.time_s, ids, samples.xy):
            raise unclear_columns(layout, sample, has_rate)  # no smoother than with time and id swapped
    if not has_rate and not has_clock and not (samples.time_s % 1).any():
        problem = either(
            "the table has no header, and its first column may count frames or seconds",
            f"for frames, set {setting(trace_frame_rate_hz='RATE')}",
            f"for seconds, set {setting(trace_columns='time,id,x,y')}",
        )
        raise FileFault(problem, layout.first_line)


def _column_groups(
    layout: Layout, chosen: Choice, first_row: list[str], options: TraceOptions
) -> list[Columns]:
    """Return the columns by role: one set, or two where SUMO lists vehicles and persons side by side."""
    names = {Heading.of(cell).name for cell in layout.header}
    choices = [chosen]
    if {"vehicleid", "vehiclex", "personid", "personx"} <= names and not chosen.keys() & {"id", "x", "y"}:
        choices = [
            chosen | {role: kind + role for role in ("id", "x", "y")} for kind in ("vehicle", "person")
        ]
    return [assign(layout, choice, first_row, options) for choice in choices]


def _confirm_still(samples: Samples, layout: Layout, columns: Columns, options: TraceOptions) -> None:
    """Refuse a table without a time if somebody is in two places, which shows a time that was not found."""
    first_rows = np.zeros(len(samples.names), int)
    first_rows[samples.person[::-1]] = np.arange(len(samples.person))[::-1]
    moved = (samples.xy != samples.xy[first_rows[samples.person]]).any(axis=1)
    if moved.any() and options.trace_duplicates == "refuse":
        name, ways = samples.names[samples.person[moved.argmax()]], []
        if layout.width > len(columns):
            timed = changed(columns, layout, time="COLUMN")
            ways.append(f"give the time's name or number with {setting(trace_columns=timed)}")
        by_row = changed(columns, layout, id=NO_COLUMN)
        ways.append(f"to make each row a person who stands still, set {setting(trace_columns=by_row)}")
        among = f" among {', '.join(map(quoted, layout.header[:30]))}" if layout.header else ""
        problem = f"found no column for time{among}, yet {quoted(name)} has several positions"
        raise FileFault(either(problem, *ways), layout.line)
    if options.trace_frame_rate_hz is not None:
        raise FileFault(f"the table has no column of frames; {leave_out('trace_frame_rate_hz')}", layout.line)


def _note_doubts(samples: Samples, layout: Layout, columns: Columns, sample: list[list[str]]) -> None:
    spans = dict(zip("xy", np.ptp(samples.xy, axis=0), strict=True))
    for axis in "xy":
        if not spans[axis] and any(spans.values()):
            note = f"{axis}, in column {columns[axis] + 1}, never changes"
            if (spare := _spare_coordinate(layout, columns, sample)) is not None:
                other = changed(columns, layout, **{axis: spare})
                note += f"; if it is the height and {axis} comes later, set {setting(trace_columns=other)}"
            samples.notes.append(note)
    if np.ptp(samples.time_s) and len(samples.names) == len(samples.person):
        alone = changed(columns, layout, id=NO_COLUMN)
        samples.notes.append(
            "nobody has more than one position; if the ids just count the rows of one person, set "
            f"{setting(trace_columns=alone)}"
        )
    if not samples.still and not np.ptp(samples.time_s) and len(samples.names) > 1:
        timeless = changed(columns, layout, time=NO_COLUMN)
        samples.notes.append(
            "all rows have the same time, so an episode has one interval; to let everybody stand still "
            f"for a whole episode, set {setting(trace_columns=timeless)}"
        )


def _spare_coordinate(layout: Layout, columns: Columns, sample: list[list[str]]) -> int | None:
    """Return the first column after x and y that has no role, may be z, and holds changing numbers."""
    for at in range(max(columns["x"], columns["y"]) + 1, layout.width):
        cells = {row[at] for row in sample if len(row) > at}
        name = layout.header[at] if layout.header else "z"
        is_free = at not in columns.values() and not own_role(name) and "z" in Heading.of(name).name
        if is_free and len(cells) > 1 and all(map(looks_numeric, cells)):
            return at
    return None
