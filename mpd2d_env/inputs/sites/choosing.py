"""This module chooses the rows that become sites: one for each spot, perhaps only those near a place."""

import numpy as np

from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.files.faults import FileFault
from mpd2d_env.inputs.sites.given import Given
from mpd2d_env.inputs.traces.advice import point, setting
from mpd2d_env.inputs.traces.coordinates import metres_per_degree, to_metres
from mpd2d_env.settings.config import Config
from mpd2d_env.settings.limits import MAX_SITES

# At most this many rows are compared. So many never stand on as few spots as the limit on sites allows.
MOST_ROWS = 100_000
_ONE_SPOT_M = 1.0
_ONE_ROOF_M = 10
_FAR_FROM_THE_PLACE_M = 1e5


def chosen(given: Given, config: Config, metres_per_unit: Floats | None) -> Given:
    """Return the rows that are sites, in the file's order or, with `sites_near`, nearest first.

    `metres_per_unit` is None if the positions are in degrees.
    """
    given = _with_positions(given)
    place = np.array(config.sites_near or given.xy[0])
    scale = metres_per_degree(place[1]) if metres_per_unit is None else metres_per_unit
    from_place_m = to_metres(given.xy.copy(), place, scale, in_degrees=metres_per_unit is None)
    if config.sites_near is None:
        order, count = np.arange(len(given.xy)), MAX_SITES + 1
    else:
        order, count = np.argsort(np.hypot(*from_place_m.T), kind="stable")[:MOST_ROWS], config.n_sites
        _refuse_a_far_place(given, place, from_place_m[order[0]])
    width_m = np.ptp(from_place_m, axis=0).max()
    # Where degrees pass for metres, a whole network stands within one metre.
    usual_m = _ONE_SPOT_M if metres_per_unit is None or given.units else min(_ONE_SPOT_M, width_m / 100)
    merge_m = usual_m if config.sites_merge_m is None else config.sites_merge_m
    if config.sites_merge_m == 0:
        rows, n_rows = order[:count], 0
    else:
        rows, n_rows = _one_for_each_spot(from_place_m, order, merge_m, count)
    if config.sites_near is None and (len(rows) > MAX_SITES or len(order) >= MOST_ROWS):
        raise FileFault(
            f"has more than the limit of {MAX_SITES} sites; to take only those nearest to a place, here the "
            f"19 round the first row, set {setting(sites_near=point(place), n_sites=19)}"
        )
    if config.sites_near is not None and len(rows) < count:
        given.notes.append(f"n_sites is {count}, but there are only {len(rows)}")
    if config.sites_near is not None and count == 1 and len(order) > max(n_rows, 1):
        given.notes.append(
            f"only the one site nearest to sites_near is taken; for more, set {setting(n_sites=7)}"
        )
    if n_rows > len(rows):
        given.notes.append(
            f"{n_rows:,} rows are {len(rows)} site{'s' * (len(rows) > 1)}, because rows that stand on one "
            "spot, as the sectors and carriers of a mast do, count once; to keep them apart, as sites that "
            f"jam each other, set {setting(sites_merge_m=0)}"
        )
    if config.sites_merge_m is None and width_m > 10 * _ONE_ROOF_M:
        _note_close_sites(given, from_place_m[rows])
    return given.only(rows)


def _with_positions(given: Given) -> Given:
    known = ~np.isnan(given.xy).any(axis=1)
    if not known.any():
        raise FileFault("holds no positions")
    if not known.all():
        where = f", the first on line {line}," if (line := given.line(known.argmin())) else ""
        given.notes.append(f"rows without a position ({np.sum(~known):,}){where} are left out")
    return given.only(np.flatnonzero(known))


def _one_for_each_spot(xy_m: Floats, order: Ints, merge_m: float, count: int) -> tuple[Ints, int]:
    """Return up to `count` rows, each the first in `order` on its spot, and how many rows they cover."""
    rows: list[int] = []
    left = order
    while len(left) and len(rows) < count:
        rows.append(left[0])
        left = left[np.hypot(*(xy_m[left] - xy_m[left[0]]).T) > merge_m]
    return np.array(rows), len(order) - len(left)


def _refuse_a_far_place(given: Given, place: Floats, to_nearest_m: Floats) -> None:
    low, high = given.xy.min(axis=0), given.xy.max(axis=0)
    is_outside = ((place < low) | (place > high)).any()
    if is_outside and np.hypot(*to_nearest_m) > _FAR_FROM_THE_PLACE_M:
        raise FileFault(
            f"no site is within {_FAR_FROM_THE_PLACE_M / 1e3:g} km of sites_near={point(place)}; give x, "
            f"or the longitude, first: the file has x from {low[0]:.9g} to {high[0]:.9g}, and y from "
            f"{low[1]:.9g} to {high[1]:.9g}. If it also has columns of degrees, "
            "sites_coordinates=degrees takes those"
        )


def _note_close_sites(given: Given, sites_m: Floats) -> None:
    apart_m = np.hypot(*(sites_m[:, None] - sites_m).T)
    if count := np.sum((apart_m <= _ONE_ROOF_M).sum(axis=0) > 1):
        given.notes.append(
            f"{count} sites stand within {_ONE_ROOF_M} m of another, which they jam; if they share a mast or "
            f"a roof, set {setting(sites_merge_m=_ONE_ROOF_M)}"
        )
