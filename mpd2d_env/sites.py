"""Where the sites stand."""

import math

import numpy as np

from mpd2d_env.arrays import Floats
from mpd2d_env.config import Config
from mpd2d_env.errors import InputError

_STEPS = ((1, 1), (0, 2), (-1, 1), (-1, -1), (0, -2), (1, -1))  # to the six neighbours, from 30° on


def lattice_m(n_sites: int, radius_m: float) -> Floats:
    """(n_sites, 2) hexagons ring by ring, each ring anticlockwise from 30°."""
    steps, places, ring = np.array(_STEPS), [np.zeros(2)], 0
    while len(places) < n_sites:
        ring += 1
        places += [ring * steps[side] + k * steps[(side + 2) % 6] for side in range(6) for k in range(ring)]
    return np.array(places[:n_sites]) * radius_m * (1.5, math.sqrt(3) / 2)


def site_positions_m(config: Config) -> Floats:
    """(sites, 2) in the coordinates of the users' positions."""
    if config.sites is None:
        return lattice_m(config.n_sites, config.cell_radius_m)
    if isinstance(config.sites, str) or config.trace is not None:
        raise InputError("sites: tables, and positions in a trace's coordinates, cannot be read yet")
    return np.array(config.sites)
