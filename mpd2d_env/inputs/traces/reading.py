"""This module reads a trace of any format, which it tells by the content, and puts it on a map in metres."""

import functools
import re
from pathlib import Path

import numpy as np

from mpd2d_env.errors import InputError
from mpd2d_env.files.faults import FileFault, faults_of
from mpd2d_env.files.text import read_utf8
from mpd2d_env.files.xml import root_of
from mpd2d_env.inputs.coordinates import Frame, bounds_of, off_the_globe, point
from mpd2d_env.inputs.traces import bonnmotion, gps, ns2, sumo, table
from mpd2d_env.inputs.traces.samples import Samples
from mpd2d_env.inputs.traces.strays import leave_out_empty_fixes, leave_out_strays
from mpd2d_env.inputs.traces.trace import Trace, legs
from mpd2d_env.settings.trace_options import Format, TraceOptions

MAX_TRACE_MB = 1000
_HEAD_BYTES = 300_000  # so much of a file tells its format
_READERS = {
    "table": table.read_table,
    "one": table.read_the_one,
    "ns2": ns2.read_ns2,
    "sumo-ns2": ns2.read_ns2,
    "sumo-fcd": sumo.read_fcd,
    "bonnmotion": functools.partial(bonnmotion.read_bonnmotion, size=3),
    "bonnmotion-3d": functools.partial(bonnmotion.read_bonnmotion, size=4),
    "gpx": gps.read_gpx,
    "kml": gps.read_kml,
    "geolife": gps.read_geolife,
}
_SIGNS: dict[Format, str] = {
    "ns2": r"^[ \t]*\$(?:\w+[ \t]+at[ \t]|god_|\w+(?:\(\w+\))?[ \t]+set)",
    "geolife": r"\A\s*geolife trajectory[\s,]+WGS ?84",
}
_MOST_LEGS = 200_000  # so many tell how fast people move
_FASTEST_DEGREES_PER_S = 0.002  # 220 m/s; read as metres it is 2 mm/s


def read_trace(options: TraceOptions) -> Trace:
    """Read the trace that the options name. The last one is cached until its file or options change.

    Args:
        options: The file's path, in `trace`, and how to read it. A `Config` will do.

    Returns:
        Every person's positions over time, in metres from the eNB.

    Raises:
        InputError: The file cannot be read, or it is unclear what it means.
    """
    if not options.trace:
        raise InputError("trace must be the path of a file")
    path = Path(options.trace).expanduser()
    try:
        stat = path.stat()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    settings = {name: getattr(options, name) for name in TraceOptions.model_fields if name != "trace_start_s"}
    return _kept(path, (stat.st_dev, stat.st_ino, stat.st_mtime_ns, stat.st_size), TraceOptions(**settings))


@functools.lru_cache(maxsize=1)
def _kept(path: Path, _version: tuple[int, ...], options: TraceOptions) -> Trace:
    with faults_of(path):
        return _placed(_samples(read_utf8(path, MAX_TRACE_MB, options.trace_encoding), options), options)


def _samples(text: bytes, options: TraceOptions) -> Samples:
    kind = options.trace_format or _format_of(text, options)
    for name in ("trace_frame_rate_hz", "trace_columns", "trace_decimal"):
        if kind not in ("table", "one") and getattr(options, name) is not None:
            raise FileFault(f"is in the format {kind}, and {name} is only for tables; leave out {name}")
    return _READERS[kind](text, options)  # type: ignore[operator]


def _format_of(text: bytes, options: TraceOptions) -> Format:
    """Return the format of a file. SUMO's export passes for ns-2 here."""
    if root := root_of(text):
        return "gpx" if root == "gpx" else "kml" if root == "kml" else "sumo-fcd"
    head = text[:_HEAD_BYTES].decode(errors="ignore")
    for kind, sign in _SIGNS.items():
        if re.search(sign, head, re.MULTILINE | re.IGNORECASE):
            return kind
    if table.is_the_one(head):
        return "one"
    return bonnmotion.format_of(head, len(text) <= _HEAD_BYTES, options.trace_columns is not None) or "table"


def _placed(samples: Samples, options: TraceOptions) -> Trace:
    """Return the trace in metres from the eNB, which is where the user put it or else in the middle."""
    unit = options.trace_metres_per_unit
    if not (system := options.trace_coordinates or samples.system) and not unit:
        _refuse_degrees(samples)
    system, scale = system or "metres", (unit, unit) if unit else samples.metres_per_unit or (1.0, 1.0)
    if system != "metres" and unit:
        raise FileFault(f"is in {system}, which fixes the length of a unit; leave out trace_metres_per_unit")
    if system == "degrees":
        leave_out_empty_fixes(samples, options)
        samples.check_degrees("trace_coordinates", spared=0.4)  # The others may yet be strays.
        bounds_of(samples.xy, system)  # So no leg across the date line looks fast.
    middle = np.median(samples.xy[:: len(samples.xy) // 10_000 + 1], axis=0)
    steps_m = Frame(system, tuple(middle), scale).to_metres(middle - 1e-3 * np.eye(2))
    leave_out_strays(samples, 1e3 * np.hypot(*steps_m.T), options)
    if system == "degrees":
        samples.check_degrees("trace_coordinates")
        if options.trace_enb and off_the_globe(np.array([options.trace_enb])).any():
            raise FileFault(
                "is in degrees, and trace_enb is no longitude and latitude; for the first person's place, "
                f"set trace_enb={point(samples.xy[0])}"
            )
    if len(samples.names) > np.count_nonzero(np.bincount(samples.person)):  # Somebody had only strays.
        samples.sort()
    bounds = bounds_of(samples.xy, system)
    frame = Frame(system, options.trace_enb or tuple(bounds.mean(axis=0).round(9).tolist()), scale)
    if still := not np.ptp(samples.time_s):
        samples.notes.append("no time passes in this file, so everybody stands still for the whole episode")
    return Trace(
        samples.format, samples.names, samples.person, samples.time_s, frame.to_metres(samples.xy),
        samples.status, bounds, frame, still, samples.columns, samples.notes,
    )  # fmt: skip


def _refuse_degrees(samples: Samples) -> None:
    """Refuse positions of no stated unit that, as metres, would hardly move or would stand on one spot."""
    length, duration_s = legs(*(each[:_MOST_LEGS] for each in (samples.time_s, samples.xy, samples.status)))
    span = np.ptp(bounds_of(samples.xy, "metres"), axis=0).max()
    if length.any():
        is_tiny = np.median((length / duration_s)[length > 0]) < _FASTEST_DEGREES_PER_S * (
            10 if span < 0.1 else 1
        )
    else:
        is_tiny = 0 < span < 1 or (span < 5 and (samples.xy.round(3) != samples.xy).any())
    if is_tiny:
        sign = "hardly move" if length.any() else "lie very close together"
        samples.refuse_if_on_the_globe(sign, "trace_coordinates")
