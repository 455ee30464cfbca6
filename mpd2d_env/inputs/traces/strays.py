"""This module leaves out stray positions, such as a GPS fix that lands in another province for one second."""

import numpy as np

from mpd2d_env.files.faults import FileFault
from mpd2d_env.inputs.traces.samples import Samples
from mpd2d_env.inputs.traces.trace import MOVES, TIME_TOLERANCE_S, legs
from mpd2d_env.settings.trace_options import TraceOptions

FASTEST_MPS = 100
_METRES = "trace_coordinates=metres and "
_SPIKE_MPS, _SPIKE_M = 30, 50  # Nobody goes out so fast and so far, only to be back at the next position.
_LONGEST_RUN = 10  # more positions in a row than this are a real stay, unless they are far off
_FAR_M, _FAR_SPREADS = 5e4, 20  # Far off is these metres plus so many median distances from the middle.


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
    if (
        options.trace_strays != "keep"
        and not is_empty.all()
        and np.abs(samples.xy[~is_empty]).max(axis=1).min() > 1
    ):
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
    is_fast = (samples.status[:-1] == MOVES) & (
        lengths_m > np.maximum(_SPIKE_MPS * np.diff(samples.time_s), _SPIKE_M)
    )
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
