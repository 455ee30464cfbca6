"""A trace as an episode sees it: who is in which slot, and where, at the start of each interval."""

import math
import warnings

import numpy as np

from mpd2d_env.errors import InputError
from mpd2d_env.traces.options import TraceOptions, option
from mpd2d_env.traces.reading import read_trace
from mpd2d_env.traces.trace import LAST, MOVES, TIME_TOLERANCE_S, Trace

__all__ = ["trace_tracks"]


def trace_tracks(
    options: TraceOptions, *, n_users: int, n_intervals: int, interval_s: float, cell_radius_m: float
) -> tuple[np.ndarray, np.ndarray]:
    """Positions in metres from the eNB (frames, n_users, 2), and people's numbers (frames, n_users).

    An empty slot has NaN and 0. Frame k is at the start plus k intervals, for k up to `n_intervals` or
    to the trace's end. A person keeps one slot for as long as they are in the trace and in the hexagon.
    """
    trace = read_trace(options)
    for note in trace.notes:
        warnings.warn(f"{options.trace}: {note}", stacklevel=1)
    start_s = _start_s(trace, options)
    n_frames = min(n_intervals, math.floor((trace.end_s - start_s + TIME_TOLERANCE_S) / interval_s)) + 1
    frame, person, xy_m = _interpolate(trace, start_s, interval_s, n_frames)
    inside = _in_hexagon(xy_m, cell_radius_m)
    if not inside.any():
        raise _nobody(trace, options, xy_m, start_s, cell_radius_m)
    order = np.flatnonzero(inside)[np.argsort(frame[inside], kind="stable")]
    frame, person, xy_m = frame[order], person[order], xy_m[order]
    crowd = np.bincount(frame, minlength=n_frames)
    if crowd.max() > n_users:
        raise InputError(
            f"{options.trace}: {crowd.max()} people are in the cell at once (at "
            f"{start_s + crowd.argmax() * interval_s:.12g} s), but there are {n_users} slots; set "
            f"n_users={crowd.max()} or more. The whole trace never needs more than {trace.peak_users()}"
        )
    positions_m = np.full((n_frames, n_users, 2), np.nan)
    ids = np.zeros((n_frames, n_users), np.int64)
    for k, here in enumerate(np.split(np.arange(len(frame)), np.cumsum(crowd)[:-1])):
        slots = _slots(person[here] + 1, ids[k - 1] if k else ids[0])
        ids[k, slots], positions_m[k, slots] = person[here] + 1, xy_m[here]
    return positions_m, ids


def _start_s(trace: Trace, options: TraceOptions) -> float:
    start_s = trace.start_s if options.trace_start_s is None else options.trace_start_s
    if start_s > trace.end_s + TIME_TOLERANCE_S:
        raise InputError(
            f"{options.trace}: runs from {trace.start_s:.12g} to {trace.end_s:.12g} s, so it is over before "
            f"trace_start_s={start_s:.12g}"
        )
    return start_s


def _interpolate(
    trace: Trace, start_s: float, interval_s: float, n_frames: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The frame, person and position of everyone who is in the trace at one of the frames."""
    frames_s = start_s + interval_s * np.arange(n_frames)
    first = np.searchsorted(
        frames_s + TIME_TOLERANCE_S, trace.time_s
    )  # the first frame from each position on
    counts = np.where(trace.status == MOVES, np.roll(first, -1) - first, 0)
    last = np.flatnonzero(trace.status == LAST)
    counts[last] = np.searchsorted(frames_s - TIME_TOLERANCE_S, trace.time_s[last], "right") - first[last]
    used = np.flatnonzero(counts)
    counts = counts[used]
    leg = np.repeat(used, counts)
    frame = first[leg] + np.arange(len(leg)) - np.repeat(np.cumsum(counts) - counts, counts)
    end = leg + (trace.status[leg] == MOVES)
    duration_s = np.maximum(trace.time_s[end] - trace.time_s[leg], TIME_TOLERANCE_S)
    share = np.clip((frames_s[frame] - trace.time_s[leg]) / duration_s, 0, 1)[:, None]
    return frame, trace.person[leg], trace.xy_m[leg] + share * (trace.xy_m[end] - trace.xy_m[leg])


def _in_hexagon(xy_m: np.ndarray, radius_m: float) -> np.ndarray:
    x, y = np.abs(xy_m).T
    return np.maximum(x + y / math.sqrt(3), 2 * y / math.sqrt(3)) <= radius_m * (1 + 1e-12)


def _slots(ids: np.ndarray, before: np.ndarray) -> np.ndarray:
    """A slot for each of `ids`: the one held in the frame before, or the lowest that is free."""
    held = {id_: slot for slot, id_ in enumerate(before.tolist())}
    slots = np.array([held.get(id_, -1) for id_ in ids.tolist()], np.int64)
    new = slots < 0
    slots[new] = np.setdiff1d(np.arange(len(before)), slots)[: new.sum()]
    return slots


def _nobody(
    trace: Trace, options: TraceOptions, xy_m: np.ndarray, start_s: float, radius_m: float
) -> InputError:
    if not len(xy_m):
        return InputError(
            f"{options.trace}: nobody is in the trace at any interval from {start_s:.12g} s on; it runs from "
            f"{trace.start_s:.12g} to {trace.end_s:.12g} s. Choose the start with "
            f"{option('start_s', 'SECONDS')}"
        )
    return InputError(
        f"{options.trace}: nobody is in the cell during the episode. The nearest person is "
        f"{np.hypot(*xy_m.T).min():.0f} m from the eNB at ({trace.enb[0]:.9g}, {trace.enb[1]:.9g}), and "
        f"cell_radius_m is {radius_m:g}. Widen the cell, or move the eNB with {option('enb', 'X,Y')}"
    )
