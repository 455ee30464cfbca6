"""Tracks are a trace as an episode sees it: who is in which seat, and where, as each interval starts."""

import math
import warnings

import numpy as np

from mpd2d_env.errors import InputError, InputWarning
from mpd2d_env.inputs.traces.advice import point, setting
from mpd2d_env.inputs.traces.reading import read_trace
from mpd2d_env.inputs.traces.trace import GONE, LAST, MOVES, TIME_TOLERANCE_S, Trace
from mpd2d_env.model.hexagons import holding_radius_m, is_held, lattice_cell, lattice_m
from mpd2d_env.settings.limits import MAX_DISTANCE_M, MAX_USERS
from mpd2d_env.settings.trace_options import TraceOptions

__all__ = ["trace_tracks"]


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
        InputError: Nobody is in a cell during the episode, or more people are at once than there are seats.
    """
    trace = read_trace(options)
    for note in trace.notes:
        warnings.warn(f"{options.trace}: {note}", InputWarning, stacklevel=1)
    if trace.still:
        start_s, n_frames = trace.start_s, 1
        if options.trace_start_s is not None:
            warnings.warn("trace_start_s has no effect with a trace in which no time passes", InputWarning, 1)
    else:
        start_s = _start_s(trace, options)
        n_frames = min(n_intervals, math.floor((trace.end_s - start_s + TIME_TOLERANCE_S) / interval_s)) + 1
    frame, person, xy_m = _interpolate(trace, start_s, interval_s, n_frames)
    if not len(frame):
        raise InputError(f"{options.trace}: {_nobody_in_the_trace(trace, start_s)}")
    inside = is_held(xy_m, _sites_m(sites, cell_radius_m), cell_radius_m)
    if not inside.any() and isinstance(sites, np.ndarray):
        raise InputError(
            f"{options.trace}: {_nobody_at_the_sites(trace, frame, xy_m, sites, cell_radius_m, n_users)}"
        )
    if not inside.any():
        raise InputError(
            f"{options.trace}: {_nobody_in_the_cell(trace, frame, xy_m, int(sites), cell_radius_m, n_users)}"
        )
    order = np.flatnonzero(inside)[np.argsort(frame[inside], kind="stable")]
    frame, person, xy_m = frame[order], person[order], xy_m[order]
    crowd = np.bincount(frame, minlength=n_frames)
    if crowd.max() > n_users:
        when = "" if trace.still else f" (at {start_s + crowd.argmax() * interval_s:.12g} s)"
        raise InputError(
            f"{options.trace}: {crowd.max()} people are in {_the_cells(sites)} at once{when}, but there "
            f"are {n_users} seats{_make_room(trace, crowd, xy_m, sites, cell_radius_m)}"
        )
    positions_m = np.full((n_frames, n_users, 2), np.nan)
    ids = np.zeros((n_frames, n_users), np.int64)
    for k, here in enumerate(np.split(np.arange(len(frame)), np.cumsum(crowd)[:-1])):
        seats = _seats(person[here] + 1, ids[k - 1] if k else ids[0])
        ids[k, seats], positions_m[k, seats] = person[here] + 1, xy_m[here]
    if trace.still:
        return positions_m.repeat(n_intervals + 1, axis=0), ids.repeat(n_intervals + 1, axis=0)
    return positions_m, ids


def _start_s(trace: Trace, options: TraceOptions) -> float:
    start_s = trace.start_s if options.trace_start_s is None else options.trace_start_s
    if start_s > trace.end_s + TIME_TOLERANCE_S:
        raise InputError(
            f"{options.trace}: runs from {trace.start_s:.12g} to {trace.end_s:.12g} s, so it is over before "
            f"the start at trace_start_s={start_s:.12g}; to start with it, set "
            f"{setting(trace_start_s=trace.start_s)}"
        )
    return start_s


def _interpolate(
    trace: Trace, start_s: float, interval_s: float, n_frames: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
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


def _sites_m(sites: int | np.ndarray, radius_m: float) -> np.ndarray:
    return sites if isinstance(sites, np.ndarray) else lattice_m(sites, radius_m)


def _the_cells(sites: int | np.ndarray) -> str:
    return "the cell" if len(_sites_m(sites, 1.0)) == 1 else "the cells"


def _seats(ids: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Return a seat for each of `ids`: the one held in the frame before, or the lowest that is free."""
    held = {id_: seat for seat, id_ in enumerate(before.tolist())}
    seats = np.array([held.get(id_, -1) for id_ in ids.tolist()], np.int64)
    new = seats < 0
    seats[new] = np.setdiff1d(np.arange(len(before)), seats)[: new.sum()]
    return seats


def _make_room(
    trace: Trace, crowd: np.ndarray, xy_m: np.ndarray, sites: int | np.ndarray, radius_m: float
) -> str:
    """Return the advice for too few seats, given how many are in the cells in each frame, and where."""
    if crowd.max() <= MAX_USERS:
        peak = trace.peak_users()
        return f"; set {setting(n_users=crowd.max())}. The whole trace never needs more than {peak}"
    fewer: dict[str, object] = {"n_users": MAX_USERS}
    if not isinstance(sites, np.ndarray) and sites > 1:  # the lattice would move with the radius
        cells = np.split(lattice_cell(xy_m, sites, radius_m), np.cumsum(crowd)[:-1])
        fitting = min(np.sort(each)[MAX_USERS] for each in cells if len(each) > MAX_USERS)
        fewer["n_sites"] = sites = max(int(fitting), 1)
    frames = np.split(holding_radius_m(xy_m, _sites_m(sites, radius_m)), np.cumsum(crowd)[:-1])
    too_wide_m = min(np.sort(radii_m)[MAX_USERS] for radii_m in frames if len(radii_m) > MAX_USERS)
    if too_wide_m <= radius_m * (1 + 1e-12):
        fewer["cell_radius_m"] = f"{0.999 * too_wide_m:.4g}"
    return f", and at most {MAX_USERS} are possible; set {setting(**fewer)}"


def _nobody_in_the_trace(trace: Trace, start_s: float) -> str:
    times_s = trace.time_s[trace.status != GONE]
    next_s = float(times_s[times_s >= start_s].min(initial=times_s.max()))
    return (
        f"nobody is in the trace at any interval from {start_s:.12g} s on. It runs from {trace.start_s:.12g} "
        f"to {trace.end_s:.12g} s; to start when somebody is there, set {setting(trace_start_s=next_s)}"
    )


def _nobody_in_the_cell(
    trace: Trace, frame: np.ndarray, xy_m: np.ndarray, n_sites: int, radius_m: float, n_users: int
) -> str:
    place_m = _busy_place(xy_m, radius_m)
    there: dict[str, object] = {"trace_enb": point(trace.in_own_coordinates(place_m))}
    sites_m = lattice_m(n_sites, radius_m)
    margin_m = 0.01 * (radius_m + np.abs(sites_m).max())  # degrees are projected anew round the eNB
    there |= _more_seats(frame[is_held(xy_m - place_m, sites_m, radius_m + margin_m)], n_users)
    enb = "the eNB" if n_sites == 1 else "the first site"
    return (
        f"nobody is in {_the_cells(n_sites)} during the episode. The nearest person is "
        f"{np.hypot(*xy_m.T).min():.0f} m from {enb} at ({trace.enb[0]:.9g}, {trace.enb[1]:.9g}), and "
        f"cell_radius_m is {radius_m:g}; to put {enb} where people are, set {setting(**there)}"
    )


def _nobody_at_the_sites(
    trace: Trace, frame: np.ndarray, xy_m: np.ndarray, sites_m: np.ndarray, radius_m: float, n_users: int
) -> str:
    """Word the error for empty cells whose sites the user gave, and which `trace_enb` cannot move."""
    wider_m = math.ceil(holding_radius_m(xy_m, sites_m).min())
    people, first = (point(trace.in_own_coordinates(at)) for at in (_busy_place(xy_m, radius_m), sites_m[0]))
    problem = (
        f"nobody is in {_the_cells(sites_m)} during the episode. Sites are given in the trace's own "
        f"coordinates, in which people are round ({people}) and the first site is at ({first})"
    )
    if np.abs(sites_m).max() + wider_m > MAX_DISTANCE_M:
        return problem
    wider = {"cell_radius_m": wider_m} | _more_seats(frame[is_held(xy_m, sites_m, wider_m)], n_users)
    return f"{problem}; if that is right, reach the nearest person with {setting(**wider)}"


def _more_seats(frames: np.ndarray, n_users: int) -> dict[str, int]:
    """Return the setting of `n_users` that seats the people in these frames, if more seats are needed."""
    crowd = int(np.bincount(frames).max())
    return {"n_users": min(crowd, MAX_USERS)} if crowd > n_users else {}


def _busy_place(xy_m: np.ndarray, radius_m: float) -> np.ndarray:
    """Return the middle of the positions in a grid's fullest square, all of which a cell there holds."""
    _, square, counts = np.unique(xy_m // (radius_m / 2), axis=0, return_inverse=True, return_counts=True)
    return xy_m[square.ravel() == counts.argmax()].mean(axis=0)
