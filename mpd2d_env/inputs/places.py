"""This module reads the places of a cell's sites and users from its table of sites and its trace."""

from typing import NamedTuple

from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.channels import warn_of_reach
from mpd2d_env.inputs.sites.positions import site_positions_m
from mpd2d_env.memory import check_memory
from mpd2d_env.settings.config import SIZES, Config


class Places(NamedTuple):
    """This says where the sites stand and, with a trace, who is where in each interval."""

    sites_m: Floats  # (sites, 2)
    tracks: tuple[Floats, Ints] | None  # as `trace_tracks` gives them


def read_places(config: Config) -> Places:
    """Return the places that these parameters describe, reading any file that they name."""
    sites_m = site_positions_m(config)
    if config.channel and config.sites is not None:
        warn_of_reach(config.channel, sites_m, config.cell_radius_m)
    if config.trace is None:
        return Places(sites_m, None)
    from mpd2d_env.inputs.traces.tracks import trace_tracks  # the readers are slow to import

    check_memory(config, 1, len(sites_m))  # the tracks can be the largest part
    sites = config.n_sites if config.sites is None else sites_m
    return Places(
        sites_m, trace_tracks(config, **{name: getattr(config, name) for name in SIZES}, sites=sites)
    )
