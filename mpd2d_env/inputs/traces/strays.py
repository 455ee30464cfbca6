"""This module finds stray positions, such as a GPS fix that lands in another province for one second."""

import numpy as np

from mpd2d_env.inputs.traces.advice import setting
from mpd2d_env.inputs.traces.samples import Samples
from mpd2d_env.inputs.traces.trace import MOVES, TIME_TOLERANCE_S

FASTEST_MPS = 100
_LONGEST_RUN = 10  # more positions in a row than this are a real stay, unless they are far off
# A position is far off if it is this many metres plus this many median distances from the middle.
_FAR_M, _FAR_SPREADS = 5e4, 20


def leave_out_strays(samples: Samples, metres_per_unit: np.ndarray, max_speed_mps: float) -> None:
    """Remove the stray positions, so that a track goes straight from the one before to the one after."""
    stray = _strays(samples, metres_per_unit, max_speed_mps)
    if stray.any():
        samples.notes.append(f"{_named(samples, stray)} left out by trace_max_speed_mps")
    for at in np.flatnonzero(stray & (samples.status != MOVES)):  # a track that ended there ends earlier
        samples.status[at - np.argmin(stray[at::-1])] = samples.status[at]
    samples.keep(~stray)


def note_strays(samples: Samples) -> None:
    """Name the stray positions of samples in metres, and say how to leave them out."""
    if (stray := _strays(samples, np.ones(2), FASTEST_MPS)).any():
        samples.notes.append(
            f"{_named(samples, stray)} reached at more than {FASTEST_MPS} m/s, as after a faulty GPS fix; "
            f"to leave such positions out, set {setting(trace_max_speed_mps=FASTEST_MPS)}"
        )


def _strays(samples: Samples, metres_per_unit: np.ndarray, max_speed_mps: float) -> np.ndarray:
    """Return a mask of the stray positions, with shape (positions,).

    Legs that are too fast cut a track into runs. A run that is cut off and lies far from nearly all other
    positions is stray, however long it is. A short run is also stray if it is cut off from a longer one that
    is not far off, or if the track is slow enough without it.
    """

    def too_fast(start: slice | np.ndarray, end: slice | np.ndarray) -> np.ndarray:
        way = samples.xy[end] - samples.xy[start]
        duration_s = samples.time_s[end] - samples.time_s[start]
        way *= metres_per_unit
        return (np.hypot(*way.T) > max_speed_mps * duration_s) & (duration_s > TIME_TOLERANCE_S)

    joined = samples.status[:-1] == MOVES
    cut = joined & too_fast(slice(None, -1), slice(1, None))
    if not cut.any():
        return np.zeros(len(samples.status), np.bool_)
    firsts = np.flatnonzero(np.append(True, cut | ~joined))
    sizes = np.diff(firsts, append=len(samples.status))
    cut_after = np.append(cut, False)[firsts + sizes - 1]
    from_middle_m = np.hypot(*((samples.xy - np.median(samples.xy, axis=0)) * metres_per_unit).T)
    is_far = from_middle_m[firsts] > _FAR_M + _FAR_SPREADS * np.median(from_middle_m)
    is_far &= cut_after | np.roll(cut_after, 1)
    before, after = np.roll(sizes * ~is_far * cut_after, 1), np.roll(sizes * ~is_far, -1) * cut_after
    is_detour = (sizes <= before) & (sizes <= after)
    is_detour[is_detour] = ~too_fast(firsts[is_detour] - 1, (firsts + sizes)[is_detour])
    is_short = (sizes <= _LONGEST_RUN) & (is_detour | (sizes < np.maximum(before, after)))
    return np.repeat(is_far | is_short, sizes)


def _named(samples: Samples, stray: np.ndarray) -> str:
    first, count = samples.line[stray].min(), stray.sum()
    if count == 1:
        return f"a stray position on line {first} is"
    return f"{count:,} stray positions, the first on line {first}, are"
