"""This module converts the numbers of a list or a table of sites to the metres in which users move."""

import re
import warnings
from pathlib import Path

import numpy as np

from mpd2d_env.arrays import Floats
from mpd2d_env.errors import InputWarning
from mpd2d_env.files.faults import FileFault, faults_of, quoted
from mpd2d_env.inputs.sites.choosing import MOST_ROWS, chosen
from mpd2d_env.inputs.sites.given import Given
from mpd2d_env.inputs.sites.reading import read_sites
from mpd2d_env.inputs.traces.advice import either, point, setting
from mpd2d_env.inputs.traces.coordinates import bounds_of, metres_per_degree, off_the_globe, to_metres
from mpd2d_env.inputs.traces.reading import read_trace
from mpd2d_env.inputs.traces.trace import Trace
from mpd2d_env.settings.config import Config
from mpd2d_env.settings.limits import MAX_DISTANCE_M

FAR_M = 1e5  # farther from the origin, a table's metres are those of a map, such as UTM
_TINY_M = 5.0  # a whole network within this distance suggests a mistake of unit


def placed_m(config: Config) -> Floats:
    """Return the (sites, 2) positions of the sites that `config.sites` lists, or whose file it names."""
    trace = None if config.trace is None else read_trace(config)
    file = config.input_files.get("sites")
    with faults_of(file or "sites"):
        if file and re.fullmatch(r"[-\d. ]+([,;][-\d. ]+)+", file) and not Path(file).exists():
            raise FileFault("there is no such file; write a list of sites as [[0, 0], [300, 0]]")
        given = _of_file(Path(file).expanduser(), config, trace) if file else Given(np.array(config.sites))
        sites_m = _in_the_trace(given, config, trace) if trace else _by_themselves(given, config)
    for note in given.notes:
        warnings.warn(f"{file or 'sites'}: {note}", InputWarning, stacklevel=1)
    return sites_m


def _of_file(path: Path, config: Config, trace: Trace | None) -> Given:
    expects_degrees = trace.in_degrees if trace else config.sites_coordinates == "degrees"
    has_place = config.sites_near is not None
    given = read_sites(
        path, config.sites_columns, expects_degrees, has_place, None if has_place else 2 * MOST_ROWS
    )
    if (_stated_coordinates(given, config) or "degrees" * expects_degrees) == "degrees":
        return chosen(given, config, None)
    otherwise = trace.metres_per_unit if trace else np.ones(2)
    return chosen(given, config, otherwise if given.metres_per_unit is None else given.metres_per_unit)


def _by_themselves(given: Given, config: Config) -> Floats:
    if _stated_coordinates(given, config) == "degrees":
        way = setting(sites_coordinates="metres")
        _check_degrees(given, f"if they are metres, set {way}")
        sites_m = _round_their_middle(given.xy, in_degrees=True)
    else:
        if given.units and given.metres_per_unit is None:
            x, y = map(quoted, given.units)
            raise FileFault(f"x is in {x} and y in {y}; write them in metres", given.header_line)
        sites_m = given.xy * (1 if given.metres_per_unit is None else given.metres_per_unit)
        if isinstance(config.sites, str) and np.hypot(*sites_m.T).max() > FAR_M:
            if config.mobility is not None or config.path_loss is not None:
                middle = point(bounds_of(sites_m, False).mean(axis=0))
                given.notes.append(f"positions are measured from {middle}, also those of your own models")
            sites_m = _round_their_middle(sites_m, in_degrees=False)
        if _is_tiny(sites_m, config) or _may_be_degrees(given, config):
            given.notes.append(either(_huddle(sites_m), *_ways_for_a_huddle(given)))
    if _reach_m(sites_m, config) > MAX_DISTANCE_M:
        raise _too_wide(given, sites_m, config)
    return sites_m


def _in_the_trace(given: Given, config: Config, trace: Trace) -> Floats:
    """Place sites that are in the trace's coordinates. A table that names its unit of length keeps it."""
    own, stated = "degrees" if trace.in_degrees else "metres", _stated_coordinates(given, config)
    if stated not in (None, own):
        raise FileFault(
            f"the sites are in {stated}, but the trace {config.trace} is in {own}; give both in the same "
            "coordinates",
            given.header_line,
        )
    if trace.in_degrees:
        _check_degrees(given, f"the trace {config.trace} is in degrees, so the sites should be too")
    xy = given.xy.copy()
    if not trace.in_degrees and given.metres_per_unit is not None:
        xy *= given.metres_per_unit / trace.metres_per_unit
    middle = bounds_of(xy, trace.in_degrees).mean(axis=0)
    sites_m = to_metres(xy, trace.enb, trace.metres_per_unit, trace.in_degrees)
    if _is_tiny(sites_m, config) and not trace.in_degrees:
        given.notes.append(f"{_huddle(sites_m)}; they are taken in the trace's coordinates, not in degrees")
    reach_m = _reach_m(sites_m, config)
    if reach_m > (FAR_M if trace.in_degrees else MAX_DISTANCE_M):
        _mind_the_distance(given, sites_m, middle, config, trace)
    return sites_m


def _mind_the_distance(given: Given, sites_m: Floats, middle: Floats, config: Config, trace: Trace) -> None:
    """Note or refuse sites far from the origin, where either the origin or the sites are misplaced."""
    is_refused = _reach_m(sites_m, config) > MAX_DISTANCE_M
    middle_m = bounds_of(sites_m, False).mean(axis=0)
    if _is_among_people(sites_m, trace, config):
        if _reach_m(sites_m - middle_m, config) > MAX_DISTANCE_M:
            raise _too_wide(given, sites_m, config)
        harm = f"and the limit is {MAX_DISTANCE_M / 1e3:,.0f} km" if is_refused else "which distorts the map"
        problem = (
            f"the sites lie {np.hypot(*middle_m) / 1e3:,.0f} km from the origin at {point(trace.enb)}, "
            f"{harm}; to measure from their middle, set {setting(trace_enb=point(middle))}"
        )
        if is_refused:
            raise FileFault(problem)
        if np.hypot(*middle_m) > FAR_M:
            given.notes.append(problem)
        return
    swapped_m = to_metres(given.xy[:, ::-1].copy(), trace.enb, trace.metres_per_unit, trace.in_degrees)
    fits_swapped = _is_among_people(swapped_m, trace, config)
    if is_refused or fits_swapped:
        (left, low), (right, high) = trace.bounds
        raise FileFault(
            f"the first site is at ({point(given.xy[0])}), and none is near the trace, which has "
            f"{'longitudes' if trace.in_degrees else 'x'} from {left:.9g} to {right:.9g} and "
            f"{'latitudes' if trace.in_degrees else 'y'} from {low:.9g} to {high:.9g}; "
            + (
                _swap(given)
                if fits_swapped
                else f"give the sites in the trace's own {'degrees' if trace.in_degrees else 'coordinates'}"
            ),
            given.line(0),
        )


def _is_among_people(sites_m: Floats, trace: Trace, config: Config) -> bool:
    """Return whether any site's cell comes near the trace's bounding box."""
    outside_m = sites_m - np.clip(sites_m, trace.xy_m.min(axis=0), trace.xy_m.max(axis=0))
    return bool(np.hypot(*outside_m.T).min() < 10 * config.cell_radius_m)


def _stated_coordinates(given: Given, config: Config) -> str | None:
    by_table = "degrees" if given.in_degrees else None if given.metres_per_unit is None else "metres"
    return config.sites_coordinates or by_table


def _check_degrees(given: Given, otherwise: str) -> None:
    if (outside := off_the_globe(given.xy)).any():
        way = otherwise if off_the_globe(given.xy[:, ::-1]).any() else _swap(given)
        at = outside.argmax()
        raise FileFault(f"({point(given.xy[at])}) is no longitude and latitude; {way}", given.line(at))


def _swap(given: Given) -> str:
    if given.swapped_columns is None:
        return "write x, or the longitude, first"
    return f"if they are the other way round, set {setting(sites_columns=given.swapped_columns)}"


def _round_their_middle(xy: Floats, in_degrees: bool) -> Floats:
    middle = bounds_of(xy := xy.copy(), in_degrees).mean(axis=0)
    return to_metres(xy, middle, metres_per_degree(middle[1]) if in_degrees else np.ones(2), in_degrees)


def _is_tiny(sites_m: Floats, config: Config) -> bool:
    limit_m = min(_TINY_M, config.cell_radius_m / 10)
    return config.sites_coordinates is None and 0 < np.ptp(sites_m, axis=0).max() < limit_m


def _may_be_degrees(given: Given, config: Config) -> bool:
    """Return whether numbers of no stated unit fit on the globe, and as metres would crowd the sites."""
    on_globe = not (off_the_globe(given.xy).any() and off_the_globe(given.xy[:, ::-1]).any())
    spacing = np.ptp(given.xy, axis=0).max() / np.sqrt(len(given.xy))
    has_decimals = bool((given.xy != given.xy.round(1)).any(axis=0).all())
    is_crowded = 0 < float(spacing) < config.cell_radius_m / 5
    return _stated_coordinates(given, config) is None and on_globe and has_decimals and is_crowded


def _huddle(sites_m: Floats) -> str:
    width_m = np.hypot(*np.ptp(sites_m, axis=0))
    return f"all sites lie within {width_m:.2g} m of each other, which looks like a mistake"


def _ways_for_a_huddle(given: Given) -> list[str]:
    ways = []
    if not off_the_globe(given.xy).any():
        ways.append(f"if x is the longitude, set {setting(sites_coordinates='degrees')}")
    if given.swapped_columns and not off_the_globe(given.xy[:, ::-1]).any():
        swapped = setting(sites_columns=given.swapped_columns, sites_coordinates="degrees")
        ways.append(f"if x is the latitude, set {swapped}")
    elif not ways and not off_the_globe(given.xy[:, ::-1]).any():
        ways.append(f"for degrees, write the longitude first and set {setting(sites_coordinates='degrees')}")
    return [*ways, f"they are used as metres, and {setting(sites_coordinates='metres')} says that they are"]


def _reach_m(sites_m: Floats, config: Config) -> float:
    """Return how far the cells reach from the origin, as `Config` measures it.

    One cell round the origin counts as 0, because it is never too wide.
    """
    return float(np.abs(sites_m).max() + config.cell_radius_m) if sites_m.any() else 0.0


def _too_wide(given: Given, sites_m: Floats, config: Config) -> FileFault:
    distances_m = np.hypot(*(sites_m - np.median(sites_m, axis=0)).T)
    at = distances_m.argmax()
    return FileFault(
        f"the cells should lie within {MAX_DISTANCE_M / 1e3:,.0f} km of the origin, but the site at "
        f"({point(given.xy[at])}) is {distances_m[at] / 1e3:,.0f} km from the middle of the network and "
        f"cell_radius_m is {config.cell_radius_m:g}",
        given.line(at),
    )
