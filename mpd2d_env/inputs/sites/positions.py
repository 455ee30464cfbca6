"""This module finds where the sites stand, whether on the lattice or where the user puts them."""

from mpd2d_env.arrays import Floats
from mpd2d_env.model.hexagons import lattice_m
from mpd2d_env.settings.config import Config


def site_positions_m(config: Config) -> Floats:
    """Return the sites' positions, with shape (sites, 2), in the same coordinates as the users'."""
    if config.sites is None:
        return lattice_m(config.n_sites, config.cell_radius_m)
    from mpd2d_env.inputs.sites.placing import placed_m  # the readers are slow to import

    return placed_m(config)
