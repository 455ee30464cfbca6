"""The lattice of hexagonal cells, each with a vertex at 0°, and which of them holds a position."""

import math
from typing import Any

import numpy as np

from mpd2d_env.arrays import Floats, Ints

_STEPS = ((1, 1), (0, 2), (-1, 1), (-1, -1), (0, -2), (1, -1))  # to the six neighbours, from 30° on
_WITH_BORDER = 1 + 1e-12


def lattice_m(n_sites: int, radius_m: float) -> Floats:
    """Return the hexagons' centres in shape (n_sites, 2), ring by ring and anticlockwise from 30°."""
    steps, places, ring = np.array(_STEPS), [np.zeros(2)], 0
    while len(places) < n_sites:
        ring += 1
        places += [ring * steps[side] + k * steps[(side + 2) % 6] for side in range(6) for k in range(ring)]
    return np.array(places[:n_sites]) * radius_m * (1.5, math.sqrt(3) / 2)


def holding_radius_m(xy_m: Floats, sites_m: Floats) -> Floats:
    """Return for each position the smallest radius at which the hexagon round some site holds it."""
    if len(sites_m) == 1:
        return np.abs(_across_sides(xy_m - sites_m)).max(axis=1)
    return _tree(sites_m).query(_across_sides(xy_m), p=np.inf)[0]


def is_held(xy_m: Floats, sites_m: Floats, radius_m: float) -> np.ndarray:
    """Return whether each position is in the union of the hexagons, borders included."""
    return holding_radius_m(xy_m, sites_m) <= radius_m * _WITH_BORDER


def lattice_cell(xy_m: Floats, n_sites: int, radius_m: float) -> Ints:
    """Return the hexagon that holds each position, the lowest on a border, or `n_sites` if none does."""
    tree = _tree(lattice_m(n_sites, radius_m))
    meeting = tree.query(_across_sides(xy_m), k=3, p=np.inf, distance_upper_bound=radius_m * _WITH_BORDER)
    return meeting[1].min(axis=1)


def _across_sides(xy_m: Floats) -> Floats:
    """Return coordinates along the normals of a hexagon's sides. Inside it, none exceeds its radius."""
    x, slant = xy_m[:, 0], xy_m[:, 1] / math.sqrt(3)
    return np.stack([x + slant, x - slant, 2 * slant]).T


def _tree(sites_m: Floats) -> Any:
    from scipy.spatial import KDTree  # slow to import

    return KDTree(_across_sides(sites_m))
