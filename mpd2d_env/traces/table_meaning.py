"""What a table's numbers mean: their units and, without a header, their order."""

import numpy as np

from mpd2d_env.files.faults import FileFault, quoted
from mpd2d_env.traces.columns import METRES, SECONDS, Heading
from mpd2d_env.traces.layout import Layout
from mpd2d_env.traces.numerals import looks_numeric
from mpd2d_env.traces.options import TraceOptions, option
from mpd2d_env.traces.samples import Samples

USUAL_ORDER: dict[str, str | int] = {"time": 0, "id": 1, "x": 2, "y": 3}

_LATEST_S = 1e11  # the year 5138: a later time since 1970 counts something shorter than seconds
_NO_UNIT = ("", "-", "utc", "gmt", "unix", "epoch")


def unclear_columns(layout: Layout) -> FileFault:
    return FileFault(
        f"the table has no header, and its {layout.width} columns are unclear; give their order (time or "
        f"frame, id, x, y, and _ for one to skip) with {option('columns', 'frame,id,x,y')}",
        layout.first_line,
    )


def confirm_usual_order(samples: Samples, layout: Layout, options: TraceOptions, has_clock: bool) -> None:
    """Refuse a table without a header unless its numbers bear out the order time or frame, id, x, y."""
    if all(map(looks_numeric, samples.names)):
        whole_ids = all(name.lstrip("-").isdecimal() for name in samples.names)
        if not whole_ids or not (samples.xy % 1).any(axis=0).all():
            raise unclear_columns(layout)  # an x or a y could be the id
        ids = np.array(samples.names, float)[samples.person]
        if not 3 * _mean_hop(ids, samples.time_s, samples.xy) < _mean_hop(samples.time_s, ids, samples.xy):
            raise unclear_columns(layout)  # tracks are no smoother than with the first two columns swapped
    if options.trace_frame_rate_hz is None and not has_clock and not (samples.time_s % 1).any():
        raise FileFault(
            "the table has no header, and its first column may count frames or seconds; give the frame rate "
            f"with {option('frame_rate_hz', 'RATE')}, or for seconds set trace_columns=time,id,x,y",
            layout.first_line,
        )


def _mean_hop(who: np.ndarray, when: np.ndarray, xy: np.ndarray) -> float:
    order = np.lexsort((when, who))
    same = np.diff(who[order]) == 0
    return float(np.hypot(*np.diff(xy[order], axis=0)[same].T).mean()) if same.any() else np.inf


def apply_units(
    samples: Samples, layout: Layout, columns: dict[str, int], options: TraceOptions, has_clock: bool
) -> float:
    """Bring the times to seconds and note the unit of length. Returns what the times were divided by."""
    line = layout.header_line or layout.first_line
    headings = {role: Heading.of(layout.header[at] if layout.header else "") for role, at in columns.items()}
    if layout.units:
        headings = {
            role: Heading(heading.name, heading.unit or layout.units[columns[role]])
            for role, heading in headings.items()
        }
    labels = {
        role: layout.header[at] if layout.header else f"column {at + 1}" for role, at in columns.items()
    }
    role, rate = next(iter(columns)), options.trace_frame_rate_hz
    unit = headings[role].unit
    in_frames = role == "frame" or headings[role].rank("frame") == 0
    if rate is not None and role == "time" and (has_clock or unit in SECONDS):
        raise FileFault(
            f"{quoted(labels[role])} holds times, not frames; leave out trace_frame_rate_hz",
            line,
        )
    if rate is not None:
        per_second = rate
    elif has_clock:
        per_second = 1.0
    elif unit in SECONDS:
        per_second = 1 / SECONDS[unit]
    elif in_frames or unit not in _NO_UNIT:
        raise FileFault(
            f"{quoted(labels[role])} counts {'frames' if in_frames else quoted(unit)}, but not how "
            f"many make a second; give the frame rate with {option('frame_rate_hz', 'RATE')}",
            line,
        )
    elif samples.time_s.max() > _LATEST_S:
        raise FileFault(
            f"the time {samples.time_s.max():.0f} is too large for seconds; for milliseconds set "
            f"{option('frame_rate_hz', 1000)}",
            samples.line[samples.time_s.argmax()],
        )
    else:
        per_second = 1.0
    samples.time_s /= per_second
    samples.columns = {"frame" if rate and key == role else key: label for key, label in labels.items()}
    x, y = headings["x"], headings["y"]
    if x.is_degrees or y.is_degrees:
        samples.in_degrees = FileFault(
            f"the columns are {quoted(labels['x'])} and {quoted(labels['y'])}", line
        )
    elif options.trace_metres_per_unit is None:
        sizes = {1.0 if unit in _NO_UNIT else METRES.get(unit) for unit in (x.unit, y.unit)}
        if len(sizes) > 1 or (size := sizes.pop()) is None:
            raise FileFault(
                f"x is in {quoted(x.unit)} and y in {quoted(y.unit)}; give the length of one unit with "
                f"{option('metres_per_unit', 'METRES')}",
                line,
            )
        samples.metres_per_unit = size
    return per_second
