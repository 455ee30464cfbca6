"""This module works out what a table's numbers mean, that is, the units of its times and its lengths."""

import numpy as np

from mpd2d_env.files.faults import FileFault, quoted
from mpd2d_env.inputs.traces.advice import leave_out, setting
from mpd2d_env.inputs.traces.column_roles import Columns, changed
from mpd2d_env.inputs.traces.columns import METRES, SECONDS, Heading, own_role
from mpd2d_env.inputs.traces.layout import Layout
from mpd2d_env.inputs.traces.samples import Samples
from mpd2d_env.inputs.traces.strays import FASTEST_MPS
from mpd2d_env.inputs.traces.table_comments import Declared
from mpd2d_env.settings.trace_options import TraceOptions

_LATEST_S = 1e11  # the year 5138: a later time since 1970 counts something shorter than seconds
_OUR_TIME_S = (1e9, 4e9)  # the years 2001 to 2096
_PARTS_OF_A_SECOND = {10**3: "milliseconds", 10**6: "microseconds", 10**9: "nanoseconds"}
_OF_NGSIM = {"totalframes", "globaltime", "localx", "vlength", "vvel", "vclass", "spaceheadway"}
NO_UNIT = ("", "-", "utc", "gmt", "unix", "epoch")


def apply_length_unit(
    samples: Samples, layout: Layout, columns: Columns, declared: Declared, options: TraceOptions
) -> None:
    x, y = (heading_of(layout, columns[role]) for role in "xy")
    if x.is_degrees or y.is_degrees:
        names = " and ".join(quoted(layout.label(columns[role])) for role in "xy")
        samples.in_degrees = FileFault(f"the columns are {names}", layout.line)
    elif options.trace_metres_per_unit is not None:
        return
    elif x.unit in NO_UNIT and y.unit in NO_UNIT:
        size = METRES.get(declared.length_unit, 1.0)
        samples.metres_per_unit = size, size
        if size != 1:
            samples.notes.append(f"x and y are in {declared.length_unit}, as a comment says")
        elif len(_OF_NGSIM & {Heading.of(cell).name for cell in layout.header}) >= 3:
            samples.notes.append(
                "x and y are used as metres, but these are the columns of NGSIM, which measures in feet; "
                f"for feet, set {setting(trace_metres_per_unit=METRES['ft'])}"
            )
    elif {x.unit, y.unit} <= METRES.keys():
        samples.metres_per_unit = METRES[x.unit], METRES[y.unit]
    elif any(unit not in NO_UNIT and METRES.get(unit) != 1 for unit in (x.unit, y.unit)):
        raise FileFault(
            f"x is in {quoted(x.unit)} and y in {quoted(y.unit)}; give the length of one unit with "
            f"{setting(trace_metres_per_unit='METRES')}",
            layout.line,
        )


def apply_time_unit(
    samples: Samples,
    layout: Layout,
    columns: Columns,
    declared: Declared,
    options: TraceOptions,
    has_clock: bool,
) -> float:
    """Convert the times to seconds, and return what they were divided by."""
    role, at = next(iter(columns.items()))
    heading, label, rate = heading_of(layout, at), quoted(layout.label(at)), options.trace_frame_rate_hz
    in_frames = role == "frame" or heading.rank("frame") == 0
    if rate is not None and (has_clock or (role == "time" and heading.unit in SECONDS)):
        raise FileFault(f"{label} holds times, not frames; {leave_out('trace_frame_rate_hz')}", layout.line)
    if rate is not None:
        per_second = rate
        if in_frames and declared.frame_rate_hz not in (None, rate):
            samples.notes.append(f"a comment has {declared.frame_rate_hz:g} frames a second, not {rate:g}")
        if role == "frame" and (rival := _other_column(layout, columns, "time")):
            samples.notes.append(f"as a frame rate is given, {label} counts and {quoted(rival)} is ignored")
    elif has_clock:
        per_second = 1.0
    elif heading.unit in SECONDS:
        per_second = 1 / SECONDS[heading.unit]
    elif in_frames and declared.frame_rate_hz:
        per_second = declared.frame_rate_hz
    elif in_frames or heading.unit not in NO_UNIT:
        raise FileFault(
            f"{label} counts {'frames' if in_frames else quoted(heading.unit)}, but not how many make a "
            f"second; give the frame rate with {setting(**_with_rate('RATE', layout, columns))}",
            layout.line,
        )
    elif samples.time_s.max() > _LATEST_S:
        per_second = _parts_of_a_second(samples, layout, columns)
    else:
        per_second = 1.0
    samples.time_s /= per_second
    return per_second


def heading_of(layout: Layout, at: int) -> Heading:
    heading = Heading.of(layout.names[at] if layout.header else "")
    return heading._replace(unit=heading.unit or layout.units[at]) if layout.units else heading


def _other_column(layout: Layout, columns: Columns, role: str) -> str | None:
    """Return the name of a column that is not used, though it is named for `role`."""
    unused = (name for at, name in enumerate(layout.header) if at not in columns.values())
    return next((name for name in unused if own_role(name) == role), None)


def _with_rate(rate: object, layout: Layout, columns: Columns) -> dict[str, object]:
    """Return the settings that apply a frame rate to the present column of times.

    A rate by itself would switch to a column of frames, if the table has one.
    """
    if "time" in columns and _other_column(layout, columns, "frame"):
        return {"trace_frame_rate_hz": rate, "trace_columns": changed(columns, layout)}
    return {"trace_frame_rate_hz": rate}


def _parts_of_a_second(samples: Samples, layout: Layout, columns: Columns) -> float:
    """Return how many units make a second, for times that are too large to be seconds.

    The unit must give a date of our time and a believable speed, or else the table is refused.
    """
    latest = samples.time_s.max()
    parts = next((parts for parts in _PARTS_OF_A_SECOND if latest / parts < _LATEST_S), 10**9)
    order = np.lexsort((samples.time_s, samples.person))
    steps_s = np.diff(samples.time_s[order]) / parts
    hops_m = np.hypot(*(np.diff(samples.xy[order], axis=0) * samples.metres_per_unit).T)
    legs = (np.diff(samples.person[order]) == 0) & (steps_s > 0)
    is_slow = not legs.any() or np.median(hops_m[legs] / steps_s[legs]) < FASTEST_MPS
    if is_slow and _OUR_TIME_S[0] < samples.time_s.min() / parts and latest / parts < _OUR_TIME_S[1]:
        samples.notes.append(f"the times were read as {_PARTS_OF_A_SECOND[parts]} since 1970")
        return parts
    raise FileFault(
        f"the time {latest:.0f} is too large for seconds; for {_PARTS_OF_A_SECOND[parts]} set "
        f"{setting(**_with_rate(parts, layout, columns))}",
        samples.line[samples.time_s.argmax()],
    )
