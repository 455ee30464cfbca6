"""A trace as an episode sees it: who is in which seat, and where, as each interval starts."""

import math
import warnings

import numpy as np

from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.errors import InputWarning
from mpd2d_env.model.hexagons import holding_radius_m, is_held, lattice_m
from mpd2d_env.readers.coordinates import point
from mpd2d_env.readers.files import FileFault, faults_of
from mpd2d_env.readers.traces.reading import read_trace
from mpd2d_env.readers.traces.trace import GONE, LAST, MOVES, TIME_TOLERANCE_S, Trace
from mpd2d_env.settings.base import MAX_USERS
from mpd2d_env.settings.parameters import TraceOptions


def trace_tracks(
    options: TraceOptions,
    *,
    n_users: int,
    n_intervals: int,
    interval_s: float,
    cell_radius_m: float,
    sites: int | np.ndarray = 1,
) -> tuple[np.ndarray, np.ndarray]:
    """Sample a trace at an episode's intervals, and give a seat to each person who is in a cell.

    Frame k is at the start plus k intervals, for k up to `n_intervals` or to the trace's end, if it has one.
    A person keeps one seat for as long as they are in a cell.

    Args:
        options: The file's path, in `trace`, and how to read it.
        n_users: The number of seats.
        n_intervals: The number of intervals of a full episode.
        interval_s: The length of an interval in seconds.
        cell_radius_m: The circumradius of each hexagonal cell in metres.
        sites: The number of sites in rings round the eNB, or their (sites, 2) positions in metres from it.

    Returns:
        The positions in metres from the eNB, with shape (frames, n_users, 2), and the people's numbers from
            1, with shape (frames, n_users). An empty seat has NaN and 0.

    Raises:
        InputError: The cells do not suit the trace, or more people are in them at once than there are seats.
    """
    trace = read_trace(options)
    for note in trace.notes:
        warnings.warn(f"{options.trace}: {note}", InputWarning, stacklevel=1)
    sites_m = sites if isinstance(sites, np.ndarray) else lattice_m(sites, cell_radius_m)
    with faults_of(options.trace or ""):
        if options.trace_enb is None and not isinstance(sites, np.ndarray):
            _refuse_if_mostly_outside(trace, sites_m, cell_radius_m)
        start_s = trace.start_s if options.trace_start_s is None or trace.still else options.trace_start_s
        n_frames = min(n_intervals, math.floor((trace.end_s - start_s + TIME_TOLERANCE_S) / interval_s)) + 1
        frame, person, xy_m = _interpolate(trace, start_s, interval_s, max(n_frames, 0))
        if not len(frame):
            times_s = trace.time_s[trace.status != GONE]
            next_s = times_s[times_s >= start_s].min() if start_s <= times_s.max() else trace.start_s
            raise FileFault(
                f"nobody is in the trace at any interval from {start_s:.12g} s on. It runs from "
                f"{trace.start_s:.12g} to {trace.end_s:.12g} s; set trace_start_s={next_s}"
            )
        if not (inside := is_held(xy_m, sites_m, cell_radius_m)).any():
            people = _busy_place(trace, xy_m, cell_radius_m)
            first = point(trace.frame.from_metres(sites_m[:1]))
            way = f"set cell_radius_m={math.ceil(holding_radius_m(xy_m, sites_m).min())} to reach the nearest"
            raise FileFault(
                f"nobody is in a cell during the episode. People are round ({people}), and the first site is "
                f"at ({first}); {way if isinstance(sites, np.ndarray) else f'set trace_enb={people}'}"
            )
        crowd = np.bincount(frame[inside], minlength=n_frames)
        if (most := crowd.max()) > n_users:
            way = f"set n_users={most} (the whole trace never needs more than {trace.peak_users()})"
            way = way if most <= MAX_USERS else f"{MAX_USERS} is the most, so use fewer or smaller cells"
            raise FileFault(f"{most} people are in the cells at once, but there are {n_users} seats; {way}")
    order = np.flatnonzero(inside)[np.argsort(frame[inside], kind="stable")]
    frame, person, xy_m = frame[order], person[order], xy_m[order]
    positions_m = np.full((n_frames, n_users, 2), np.nan)
    ids = np.zeros((n_frames, n_users), np.int64)
    for k, here in enumerate(np.split(np.arange(len(frame)), np.cumsum(crowd)[:-1])):
        seats = _seats(person[here] + 1, ids[k - 1] if k else ids[0])
        ids[k, seats], positions_m[k, seats] = person[here] + 1, xy_m[here]
    if trace.still:
        return positions_m.repeat(n_intervals + 1, axis=0), ids.repeat(n_intervals + 1, axis=0)
    return positions_m, ids


def _refuse_if_mostly_outside(trace: Trace, sites_m: np.ndarray, radius_m: float) -> None:
    """Refuse a trace that the cells in its middle do not suit, as when it is in centimetres."""
    xy_m = trace.xy_m[:: len(trace.xy_m) // 50_000 + 1]
    if (share := is_held(xy_m, sites_m, radius_m).mean()) < 0.5:
        (width, height), is_flat = np.ptp(xy_m, axis=0), trace.frame.system == "metres"
        raise FileFault(
            f"{1 - share:.0%} of the trace lies outside the cells, as it is {width:,.0f} by {height:,.0f} m; "
            f"{'if x and y are in another unit, set trace_metres_per_unit=METRES; ' * is_flat}to study only "
            f"its busiest place, set trace_enb={_busy_place(trace, xy_m, radius_m)}; or raise n_sites or "
            "cell_radius_m as far as mpd2d trace says"
        )


def _interpolate(trace: Trace, start_s: float, interval_s: float, n_frames: int) -> tuple[Ints, Ints, Floats]:
    """Return the frame, person and position of everyone who is in the trace at one of the frames."""
    frames_s = start_s + interval_s * np.arange(n_frames)
    first = np.searchsorted(frames_s + TIME_TOLERANCE_S, trace.time_s)  # the first frame from a position on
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


def _seats(ids: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Return a seat for each of `ids`: the one held in the frame before, or the lowest that is free."""
    held = {id_: seat for seat, id_ in enumerate(before.tolist())}
    seats = np.array([held.get(id_, -1) for id_ in ids.tolist()], np.int64)
    new = seats < 0
    seats[new] = np.setdiff1d(np.arange(len(before)), seats)[: new.sum()]
    return seats


def _busy_place(trace: Trace, xy_m: np.ndarray, radius_m: float) -> str:
    """Return, as text, a place for the eNB at which a cell holds many of these positions."""
    _, square, counts = np.unique(xy_m // (radius_m / 2), axis=0, return_inverse=True, return_counts=True)
    return point(trace.frame.from_metres(xy_m[square.ravel() == counts.argmax()].mean(axis=0, keepdims=True)))
