"""Reading a trace of any format, which is told by its content, and putting it on a map in metres.

On the way, *stray* positions are left out, such as a GPS fix that lands in another province for one second.
"""

import functools
import re
from pathlib import Path

import numpy as np

from mpd2d_env.errors import InputError
from mpd2d_env.readers.coordinates import Frame, bounds_of, off_the_globe, point
from mpd2d_env.readers.files import FileFault, faults_of, read_utf8, root_of
from mpd2d_env.readers.traces import bonnmotion, gps, ns2, sumo, table
from mpd2d_env.readers.traces.trace import MOVES, TIME_TOLERANCE_S, Samples, Trace, legs
from mpd2d_env.settings.parameters import Format, TraceOptions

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

FASTEST_MPS = 100
_METRES = "trace_coordinates=metres and "
_SPIKE_MPS, _SPIKE_M = 30, 50  # Nobody goes out so fast and so far, only to be back at the next position.
_LONGEST_RUN = 10  # more positions in a row than this are a real stay, unless they are far off
_FAR_M, _FAR_SPREADS = 5e4, 20  # Far off is these metres plus so many median distances from the middle.


def read_trace(options: TraceOptions) -> Trace:
    """Read each person's positions over time, in metres from the eNB. The last trace is cached.

    Args:
        options: The file's path, in `trace`, and how to read it. A `Config` will do.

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
    return _cached(path, (stat.st_dev, stat.st_ino, stat.st_mtime_ns, stat.st_size), TraceOptions(**settings))


@functools.lru_cache(maxsize=1)
def _cached(path: Path, _version: tuple[int, ...], options: TraceOptions) -> Trace:
    with faults_of(path):
        return _placed(_samples(read_utf8(path, MAX_TRACE_MB, options.trace_encoding), options), options)


def _samples(text: bytes, options: TraceOptions) -> Samples:
    kind = options.trace_format or _format_of(text, options)
    for name in ("trace_frame_rate_hz", "trace_columns", "trace_decimal"):
        if kind not in ("table", "one") and getattr(options, name) is not None:
            raise FileFault(f"is in the format {kind}, and {name} is only for tables; leave out {name}")
    return _READERS[kind](text, options)  # type: ignore[operator]


def _format_of(text: bytes, options: TraceOptions) -> Format:
    """Return the format of a file. SUMO's export counts as ns-2, whose reader tells them apart."""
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
        slowest = _FASTEST_DEGREES_PER_S * (10 if span < 0.1 else 1)
        is_tiny = np.median((length / duration_s)[length > 0]) < slowest
    else:
        is_tiny = 0 < span < 1 or (span < 5 and (samples.xy.round(3) != samples.xy).any())
    if is_tiny:
        sign = "hardly move" if length.any() else "lie very close together"
        samples.refuse_if_on_the_globe(sign, "trace_coordinates")


def leave_out_strays(samples: Samples, metres_per_unit: np.ndarray, options: TraceOptions) -> None:
    """Remove the stray positions, so that a track goes straight from the one before to the one after."""
    limit_mps = options.trace_max_speed_mps
    if options.trace_strays == "keep" or (samples.is_simulated and not limit_mps):
        return
    xy_m = samples.xy * metres_per_unit
    speeds_mps = np.divide(*legs(samples.time_s, xy_m, samples.status))
    if speeds_mps.max(initial=0) <= (limit_mps or _SPIKE_MPS):
        return
    fast, moving = np.count_nonzero(speeds_mps > FASTEST_MPS), np.count_nonzero(speeds_mps)
    if not limit_mps and fast > min(moving / 2, max(moving / 10, _LONGEST_RUN)):
        metres = "" if (options.trace_coordinates or samples.system or "metres") == "metres" else _METRES
        raise FileFault(
            f"{fast / moving:.0%} of its moves are faster than {FASTEST_MPS} m/s; check that its times are "
            f"seconds; if x and y have another unit, set {metres}trace_metres_per_unit=METRES; if that is "
            "meant, set trace_strays=keep"
        )
    stray = _strays(samples, xy_m, limit_mps or FASTEST_MPS)
    if not limit_mps:
        stray[1:-1] |= _spikes(samples, xy_m) & ~stray[:-2] & ~stray[2:]
    _leave_out(samples, stray)


def leave_out_empty_fixes(samples: Samples, options: TraceOptions) -> None:
    """Remove the longitudes and latitudes of exactly 0, which a receiver writes until it has a fix."""
    is_empty = np.count_nonzero(samples.xy, axis=1) == 0
    may_drop = options.trace_strays != "keep" and not is_empty.all()
    if may_drop and np.abs(samples.xy[~is_empty]).max(axis=1).min() > 1:
        _leave_out(samples, is_empty)


def _leave_out(samples: Samples, stray: np.ndarray) -> None:
    if stray.any():
        samples.notes.append(
            f"stray positions ({stray.sum():,}, the first on line {samples.line[stray].min()}) are left out; "
            "to keep them, set trace_strays=keep"
        )
        # A track that ended at a stray position now ends at the last one before it.
        track = np.cumsum(np.append(0, samples.status[:-1] != MOVES))[~stray]
        ends = samples.status[samples.status != MOVES]
        samples.keep(~stray)
        samples.status = np.where(np.diff(track, append=-1) == 0, np.int8(MOVES), ends[track])


def _spikes(samples: Samples, xy_m: np.ndarray) -> np.ndarray:
    """Mark the inner positions from which a track comes straight back, with shape (positions - 2,)."""
    lengths_m = np.hypot(*np.diff(xy_m, axis=0).T)
    most_m = np.maximum(_SPIKE_MPS * np.diff(samples.time_s), _SPIKE_M)
    is_fast = (samples.status[:-1] == MOVES) & (lengths_m > most_m)
    return is_fast[:-1] & is_fast[1:] & (4 * np.hypot(*(xy_m[2:] - xy_m[:-2]).T) < lengths_m[1:])


def _strays(samples: Samples, xy_m: np.ndarray, max_speed_mps: float) -> np.ndarray:
    """Return a mask of the stray positions, with shape (positions,).

    Legs that are too fast cut a track into runs. A run that is cut off and lies far from nearly all other
    positions is stray, however long it is. A short run is also stray if it is cut off from a longer one that
    is not far off, or if the track is slow enough without it.
    """

    def too_fast(start: slice | np.ndarray, end: slice | np.ndarray) -> np.ndarray:
        way, duration_s = xy_m[end] - xy_m[start], samples.time_s[end] - samples.time_s[start]
        return (np.hypot(*way.T) > max_speed_mps * duration_s) & (duration_s > TIME_TOLERANCE_S)

    joined = samples.status[:-1] == MOVES
    cut = joined & too_fast(slice(None, -1), slice(1, None))
    if not cut.any():
        return np.zeros(len(samples.status), np.bool_)
    firsts = np.flatnonzero(np.append(True, cut | ~joined))
    sizes = np.diff(firsts, append=len(samples.status))
    cut_after = np.append(cut, False)[firsts + sizes - 1]
    from_middle_m = np.hypot(*(xy_m - np.median(xy_m, axis=0)).T)
    is_far = from_middle_m[firsts] > _FAR_M + _FAR_SPREADS * np.median(from_middle_m)
    is_far &= cut_after | np.roll(cut_after, 1)
    before, after = np.roll(sizes * ~is_far * cut_after, 1), np.roll(sizes * ~is_far, -1) * cut_after
    is_detour = (sizes <= before) & (sizes <= after)
    is_detour[is_detour] = ~too_fast(firsts[is_detour] - 1, (firsts + sizes)[is_detour])
    is_short = (sizes <= _LONGEST_RUN) & (is_detour | (sizes < np.maximum(before, after)))
    return np.repeat(is_far | is_short, sizes)
