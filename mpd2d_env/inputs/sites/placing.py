"""This module chooses the sites among the rows that the user gives, and places them in the users' metres."""

import functools
import re
import warnings
from pathlib import Path

import numpy as np

from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.errors import InputWarning
from mpd2d_env.files.faults import FileFault, faults_of
from mpd2d_env.files.text import read_utf8
from mpd2d_env.inputs.coordinates import Frame, Points, bounds_of, off_the_globe, point
from mpd2d_env.inputs.sites.reading import read_sites
from mpd2d_env.inputs.traces.reading import MAX_TRACE_MB, read_trace
from mpd2d_env.inputs.traces.trace import Trace
from mpd2d_env.settings.config import Config
from mpd2d_env.settings.limits import MAX_DISTANCE_M, MAX_SITES

FAR_M = 1e5  # farther from the origin, a table's metres are those of a map, such as UTM
_MOST_ROWS = 100_000  # So many rows never stand on as few spots as the limit on sites allows.
_ONE_SPOT_M, _ONE_ROOF_M = 1.0, 10


def placed_m(config: Config) -> Floats:
    """Return the (sites, 2) positions of the sites that `config.sites` lists, or whose file it names."""
    trace = None if config.trace is None else read_trace(config)
    file = config.input_files.get("sites")
    with faults_of(file or "sites"):
        if file and re.fullmatch(r"[-\d. ]+([,;][-\d. ]+)+", file) and not Path(file).exists():
            raise FileFault("there is no such file; write a list of sites as [[0, 0], [300, 0]]")
        if file:
            prefers_degrees = (trace.frame.system if trace else config.sites_coordinates) == "degrees"
            text = read_utf8(Path(file).expanduser(), MAX_TRACE_MB)
            rows_read = read_sites(
                text, config.sites_columns, prefers_degrees, bool(config.sites_coordinates)
            )
            sites = _with_positions(rows_read, config)
        else:
            sites = Points(xy=np.array(config.sites, float), line=np.zeros(len(config.sites or ()), int))
        system, scale = _meaning(sites, config, trace)
        if file:
            rows = _chosen(sites, config, Frame(system, config.sites_near or tuple(sites.xy[0]), scale))
            sites.xy, sites.line = sites.xy[rows], sites.line[rows]
        place = functools.partial(_beside, trace) if trace else _alone
        sites_m = place(sites, system, scale, config)
        _check_reach(sites, sites_m, config, trace)
    for note in sites.notes:
        warnings.warn(f"{file or 'sites'}: {note}", InputWarning, stacklevel=1)
    return sites_m


def _with_positions(sites: Points, config: Config) -> Points:
    is_known = ~np.isnan(sites.xy).any(axis=1)
    if not is_known.any():
        raise FileFault("holds no positions")
    if not is_known.all():
        if config.sites_near is None:
            at = is_known.argmin()
            raise FileFault(
                f"the position of site {at + 1} is incomplete; fill it in or remove it", sites.line[at]
            )
        sites.notes.append(f"rows without a position ({np.sum(~is_known):,}) are left out")
    sites.xy, sites.line = sites.xy[is_known], sites.line[is_known]
    return sites


def _meaning(sites: Points, config: Config, trace: Trace | None) -> tuple[str, tuple[float, float]]:
    """Return the sites' coordinate system and the length of their unit. By default they are the trace's."""
    theirs = trace.frame if trace else Frame("metres", (0, 0))
    system = config.sites_coordinates or sites.system or theirs.system
    scale = sites.metres_per_unit or theirs.metres_per_unit
    if trace and (system == "metres") != (theirs.system == "metres"):
        raise FileFault(
            f"the sites are in {system}, but the trace {config.trace} is in {theirs.system}; give both in "
            "the same coordinates, or name the trace's system with trace_coordinates"
        )
    if system == "degrees":
        sites.check_degrees("sites_coordinates", spared=0.1 * bool(config.sites_near))
        is_on_it = ~off_the_globe(sites.xy)
        sites.xy, sites.line = sites.xy[is_on_it], sites.line[is_on_it]
    elif system == "metres" and not (config.sites_coordinates or sites.system):
        width_m, radius_m = (np.ptp(sites.xy, axis=0) * scale).max(), config.cell_radius_m
        # A list in Python may crowd its sites on purpose, but not into one room.
        is_a_file = isinstance(config.sites, str)
        if (
            0
            < width_m
            < (min(8, radius_m / 5) * len(sites.xy) ** 0.5 if is_a_file else min(5, radius_m / 10))
        ):
            sites.refuse_if_on_the_globe(f"would all be within {width_m:.2g} m", "sites_coordinates")
    return system, scale


def _chosen(sites: Points, config: Config, frame: Frame) -> Ints:
    """Return one row for each spot, in the file's order or, with `sites_near`, the nearest first."""
    far = f"no site is within {FAR_M / 1e3:g} km of sites_near; give x, or the longitude, first"
    if frame.system == "degrees" and off_the_globe(np.array([frame.origin])).any():
        raise FileFault(far)
    xy_m = frame.to_metres(sites.xy if config.sites_near else sites.xy[:_MOST_ROWS])
    order, count = np.arange(len(xy_m)), config.n_sites if config.sites_near else MAX_SITES + 1
    if config.sites_near:
        order = np.argsort(np.hypot(*xy_m.T), kind="stable")[:_MOST_ROWS]
        if np.hypot(*xy_m[order[0]]) > FAR_M:
            raise FileFault(f"{far}, as in the file's first row, {point(sites.xy[0])}")
    merge_m = min(_ONE_SPOT_M, np.ptp(xy_m, axis=0).max() / 100) if frame.system == "metres" else _ONE_SPOT_M
    merge_m = merge_m if config.sites_merge_m is None else config.sites_merge_m or -1
    rows, left = list[int](), order
    while len(left) and len(rows) < count:
        rows.append(left[0])
        left = left[1:][np.hypot(*(xy_m[left[1:]] - xy_m[left[0]]).T) > merge_m]
    if not config.sites_near and (len(rows) > MAX_SITES or len(sites.xy) > _MOST_ROWS):
        raise FileFault(
            f"has more than the limit of {MAX_SITES} sites; to take only those nearest to a place, here the "
            f"19 round the first row, set sites_near={point(frame.origin)} and n_sites=19"
        )
    if config.sites_near and (len(rows) < count or (count == 1 and len(left))):
        sites.notes.append(f"n_sites is {count}, and the sites taken near sites_near are {len(rows)}")
    if (n_rows := len(order) - len(left)) > len(rows):
        sites.notes.append(
            f"{n_rows:,} rows are {len(rows)} site{'s' * (len(rows) > 1)}, because rows on one spot, such "
            "as a mast's sectors, count once; to keep them as sites that jam each other, set sites_merge_m=0"
        )
    close = np.sum((np.hypot(*(xy_m[rows, None] - xy_m[rows]).T) <= _ONE_ROOF_M).sum(axis=0) > 1)
    if close and config.sites_merge_m is None and np.ptp(xy_m, axis=0).max() > 10 * _ONE_ROOF_M:
        sites.notes.append(
            f"{close} sites stand within {_ONE_ROOF_M} m of another, which they jam; if they share a mast or "
            f"a roof, set sites_merge_m={_ONE_ROOF_M}"
        )
    return np.array(rows)


def _alone(sites: Points, system: str, scale: tuple[float, float], config: Config) -> Floats:
    """Place sites round their middle, unless they are in metres from an origin of the user's own."""
    middle = bounds_of(sites.xy, system).mean(axis=0)
    is_on_a_map = isinstance(config.sites, str) and np.hypot(*(sites.xy * scale).T).max() > FAR_M
    if system == "metres" and not is_on_a_map:
        return sites.xy * scale
    if system == "metres" and (config.mobility is not None or config.path_loss is not None):
        sites.notes.append(f"positions are measured from {point(middle)}, also those of your own models")
    return Frame(system, tuple(middle), scale).to_metres(sites.xy)


def _beside(trace: Trace, sites: Points, system: str, scale: tuple[float, float], config: Config) -> Floats:
    """Place sites in the trace's frame. Some cell must come near the trace."""
    low, high = trace.frame.to_metres(trace.bounds)

    def placed(xy: Floats) -> tuple[Floats, float]:
        xy_m = trace.frame.to_metres(xy * scale / trace.frame.metres_per_unit, system)
        return xy_m, np.hypot(*(xy_m - xy_m.clip(np.minimum(low, high), np.maximum(low, high))).T).min()

    sites_m, distance_m = placed(sites.xy)
    if distance_m > 10 * config.cell_radius_m:
        can_swap = sites.swapped and not (system != "metres" and off_the_globe(sites.xy[:, ::-1]).any())
        way = "give the sites in the trace's own coordinates"
        if can_swap and placed(sites.xy[:, ::-1])[1] <= 10 * config.cell_radius_m:
            way = f"if they are the other way round, set {sites.swapped}"
        raise FileFault(
            f"the first site is at ({point(sites.xy[0])}), and none is near the trace, which lies between "
            f"({point(trace.bounds[0])}) and ({point(trace.bounds[1])}); {way}",
            sites.line[0],
        )
    return sites_m


def _check_reach(sites: Points, sites_m: Floats, config: Config, trace: Trace | None) -> None:
    if sites_m.any() and np.abs(sites_m).max() + config.cell_radius_m > MAX_DISTANCE_M:
        at = np.hypot(*(sites_m - np.median(sites_m, axis=0)).T).argmax()
        way = f"; to move the origin to the sites, set trace_enb={point(np.median(sites.xy, axis=0))}"
        raise FileFault(
            f"the cells should lie within {MAX_DISTANCE_M / 1e3:,.0f} km of the origin, but the site at "
            f"({point(sites.xy[at])}) and its cell do not{way * bool(trace)}",
            sites.line[at],
        )
