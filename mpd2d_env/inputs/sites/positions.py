"""Where the sites stand."""

from mpd2d_env.arrays import Floats
from mpd2d_env.model.hexagons import lattice_m
from mpd2d_env.settings.config import Config


def site_positions_m(config: Config) -> Floats:
    """(sites, 2) in the coordinates of the users' positions."""
    if config.sites is None:
        return lattice_m(config.n_sites, config.cell_radius_m)
    from mpd2d_env.inputs.sites.placing import placed_m  # the readers are slow to import

    return placed_m(config)
