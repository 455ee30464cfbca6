"""What `mpd2d trace` prints: what was understood of a trace, and how much of it the cells hold."""

import math
from typing import Any

import numpy as np

from mpd2d_env.model.hexagons import is_held, lattice_cell, lattice_m
from mpd2d_env.readers.traces.reading import read_trace
from mpd2d_env.readers.traces.trace import MOVES, TIME_TOLERANCE_S, Trace, legs
from mpd2d_env.settings.base import MAX_DISTANCE_M, MAX_SITES
from mpd2d_env.settings.parameters import TraceOptions

_FULL_RINGS = [n for ring in range(MAX_SITES) if (n := 1 + 3 * ring * (ring + 1)) <= MAX_SITES]
_CHUNK = 200_000  # positions at a time, to spare memory
_HALVINGS = 16  # a leg is halved at most this often, in search of the cells that it crosses


def summarise(options: TraceOptions) -> dict[str, Any]:
    """Summarise the whole trace that the options name in plain JSON values, inside the cells or not.

    `x_range`, `y_range` and `enb` are in the file's coordinates. Speeds are None if nobody has two positions.
    """
    trace = read_trace(options)
    length_m, duration_s = legs(trace.time_s, trace.xy_m, trace.status)
    return {
        "format": trace.format,
        "columns": trace.columns,
        "users": len(trace.names),
        "peak_users": trace.peak_users(),
        "still": trace.still,
        "start_s": trace.start_s,
        "duration_s": round(trace.end_s - trace.start_s, 9),
        "x_range": trace.bounds[:, 0].tolist(),
        "y_range": trace.bounds[:, 1].tolist(),
        "enb": list(trace.frame.origin),
        "extent_m": np.ptp(trace.xy_m, axis=0).round(9).tolist(),
        "farthest_m": round(float(np.hypot(*trace.xy_m.T).max()), 9),
        "mean_speed_mps": round(float(length_m.sum() / duration_s.sum()), 9) if len(length_m) else None,
        "max_speed_mps": round(float((length_m / duration_s).max()), 9) if len(length_m) else None,
        "notes": trace.notes,
    }


def coverage(trace: Trace, sites_m: np.ndarray, radius_m: float) -> dict[str, Any]:
    """Return the share of the positions in the cells round `sites_m`, and what rings of sites would hold."""
    chunks = np.split(trace.xy_m, range(_CHUNK, len(trace.xy_m), _CHUNK))
    cells = np.concatenate([lattice_cell(xy_m, MAX_SITES, radius_m) for xy_m in chunks])
    needed = _sites_for_the_legs(trace, cells, radius_m)
    counts = [n for n in _FULL_RINGS if n < needed]
    return {
        "cell_radius_m": radius_m,
        "sites": len(sites_m),
        "covered_share": sum(int(is_held(xy_m, sites_m, radius_m).sum()) for xy_m in chunks) / len(cells),
        "n_sites_to_cover": needed if needed <= MAX_SITES else None,
        "share_by_n_sites": {str(n): float(np.mean(cells < n)) for n in counts},
        "cell_radius_to_cover_m": None if needed <= MAX_SITES else _radius_for_the_most_sites_m(trace),
    }


def _sites_for_the_legs(trace: Trace, cells: np.ndarray, radius_m: float) -> int:
    """Return how many sites of the lattice hold every leg, which is a move between two positions.

    A leg between two cells can cut across a third, so it is halved for as long as its ends lie in different
    cells.
    """
    needed = int(cells.max()) + 1
    walks = (trace.status[:-1] == MOVES) & (np.diff(trace.time_s) > TIME_TOLERANCE_S)
    crossing = np.flatnonzero(walks & (cells[:-1] != cells[1:]))
    for some in np.split(crossing, range(_CHUNK, len(crossing), _CHUNK)):
        ends_m, held = (np.stack([each[some], each[some + 1]], axis=1) for each in (trace.xy_m, cells))
        for _ in range(_HALVINGS):
            if needed > MAX_SITES:
                return needed
            is_outer = np.hypot(*ends_m.T).max(axis=0) > _surely_held(needed) * radius_m
            in_doubt = is_outer & (held[:, 0] != held[:, 1])
            if not in_doubt.any():
                break
            ends_m, held = ends_m[in_doubt], held[in_doubt]
            middle_m = ends_m.mean(axis=1)
            middle = lattice_cell(middle_m, MAX_SITES, radius_m)
            needed = max(needed, int(middle.max()) + 1)
            ends_m, held = _halved(ends_m, middle_m), _halved(held, middle)
    return needed


def _halved(ends: np.ndarray, middle: np.ndarray) -> np.ndarray:
    return np.concatenate([np.stack([ends[:, side], middle], axis=1) for side in (0, 1)])


def _surely_held(n_sites: int) -> float:
    """Return a distance from the first site, in radii, within which `n_sites` cells hold every point."""
    return float(np.hypot(*lattice_m(2 * n_sites + 6, 1.0)[n_sites:].T).min()) - 1


def _radius_for_the_most_sites_m(trace: Trace) -> int | None:
    """Return a cell radius at which MAX_SITES cells hold the trace, or None if they would be too wide."""
    radius_m = math.ceil(np.hypot(*trace.xy_m.T).max() / _surely_held(MAX_SITES))
    reach_m = radius_m * (1 + np.hypot(*lattice_m(MAX_SITES, 1.0).T).max())
    return radius_m if reach_m <= MAX_DISTANCE_M else None
