"""The sites that a user lists or gives in a table, GeoJSON or KML, placed in the users' metres."""

import functools
import json
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.errors import InputWarning
from mpd2d_env.readers.columns import Columns, heading, letters, parts_of, role_of
from mpd2d_env.readers.coordinates import Frame, Points, bounds_of, off_the_globe, point, system_named_in
from mpd2d_env.readers.documents import MAX_JSON_MB, parsed
from mpd2d_env.readers.files import FileFault, elements, faults_of, quoted, read_utf8, root_of
from mpd2d_env.readers.numerals import LARGEST, MISSING, is_number, number
from mpd2d_env.readers.table import GEOMETRY, PAIR, Table, find_table
from mpd2d_env.readers.traces.reading import MAX_TRACE_MB, read_trace
from mpd2d_env.readers.traces.trace import Trace
from mpd2d_env.settings.base import MAX_DISTANCE_M, MAX_SITES
from mpd2d_env.settings.config import Config

FAR_M = 1e5  # farther from the origin, a table's metres are those of a map, such as UTM
_MOST_ROWS = 100_000  # So many rows never stand on as few spots as the limit on sites allows.
_ONE_SPOT_M, _ONE_ROOF_M = 1.0, 10

_DECIMALS = "write all numbers with a decimal point, and no mark between thousands"
_UNITS = "write them in metres or in degrees, and say which in sites_coordinates"
_BOTH = r"lat(?:itude)?(?:lon|lng)|(?:lon(?:g|gitude)?|lng)lat"  # in the name of a column of points
_POINT_FORMS = (r"(?i)(?:multi)?point.*", r"\{.{,1000}")  # Nothing that nests deeply reaches the parsers.


def placed_m(config: Config) -> Floats:
    """Return the (sites, 2) positions of the sites that `config.sites` lists, or whose file it names."""
    trace = None if config.trace is None else read_trace(config)
    file = config.input_files.get("sites")
    with faults_of(file or "sites"):
        if file and re.fullmatch(r"[-\d. ]+([,;][-\d. ]+)+", file) and not Path(file).exists():
            raise FileFault("there is no such file; write a list of sites as [[0, 0], [300, 0]]")
        if file:
            text = read_utf8(Path(file).expanduser(), MAX_TRACE_MB)
            sites = _with_positions(_rows_of(text, config, trace), config)
        else:
            sites = Points(xy=np.array(config.sites, float), line=np.zeros(len(config.sites or ()), int))
        system, scale = _system_of(sites, config, trace)
        if file:
            sites.keep(_chosen(sites, config, Frame(system, config.sites_near or tuple(sites.xy[0]), scale)))
        place = functools.partial(_with_trace, trace) if trace else _without_trace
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
            at, way = is_known.argmin(), "fill it in or remove it"
            raise FileFault(f"the position of site {at + 1} is incomplete; {way}", sites.line[at])
        sites.notes.append(f"rows without a position ({np.sum(~is_known):,}) are left out")
    sites.keep(is_known)
    return sites


def _system_of(sites: Points, config: Config, trace: Trace | None) -> tuple[str, tuple[float, float]]:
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
        sites.keep(~off_the_globe(sites.xy))
    elif system == "metres" and not (config.sites_coordinates or sites.system):
        width_m, radius_m = (np.ptp(sites.xy, axis=0) * scale).max(), config.cell_radius_m
        # A list in Python may crowd its sites on purpose, but not into one room.
        is_a_file = isinstance(config.sites, str)
        least_m = min(8, radius_m / 5) * len(sites.xy) ** 0.5 if is_a_file else min(5, radius_m / 10)
        if 0 < width_m < least_m:
            sites.refuse_if_on_the_globe(f"would all be within {width_m:.2g} m", "sites_coordinates")
    return system, scale


def _chosen(sites: Points, config: Config, frame: Frame) -> Ints:
    """Return one row for each mast: in the file's order, or the nearest to `sites_near` first."""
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


def _without_trace(sites: Points, system: str, scale: tuple[float, float], config: Config) -> Floats:
    """Place sites round their middle, unless they are in metres from an origin of the user's own."""
    middle = bounds_of(sites.xy, system).mean(axis=0)
    is_on_a_map = isinstance(config.sites, str) and np.hypot(*(sites.xy * scale).T).max() > FAR_M
    if system == "metres" and not is_on_a_map:
        return sites.xy * scale
    if system == "metres" and (config.mobility is not None or config.path_loss is not None):
        sites.notes.append(f"positions are measured from {point(middle)}, also those of your own models")
    return Frame(system, tuple(middle), scale).to_metres(sites.xy)


def _with_trace(
    trace: Trace, sites: Points, system: str, scale: tuple[float, float], config: Config
) -> Floats:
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


def _rows_of(text: bytes, config: Config, trace: Trace | None) -> Points:
    """Return the rows of a file of sites, with NaN where one has no position."""
    choice, stated = config.sites_columns, config.sites_coordinates
    order = [role_of(part) for part in parts_of(choice)]
    if not root_of(text) and not re.match(rb"[\s\x1e]*\{", text):
        prefers_degrees = (trace.frame.system if trace else stated) == "degrees"  # to columns called x and y
        return _from_a_table(find_table(text), choice, prefers_degrees, None if stated else _UNITS)
    if order not in ([], ["x", "y"], ["y", "x"]):
        raise FileFault("is not a table, and so has no columns; leave out sites_columns")
    return _in_order(_from_kml(text) if root_of(text) else _from_geojson(text), order)


def _from_a_table(table: Table, choice: str | None, prefers_degrees: bool, ways: str | None) -> Points:
    """Read two columns of x and y or, if the table has none, its column of points."""
    every, order = range(table.width), [role_of(part) for part in parts_of(choice)]
    wanted = {letters(part.rpartition("=")[2]) for part in parts_of(choice)}
    for form in (GEOMETRY.match, PAIR.fullmatch):
        for at in (at for at in every if any(map(form, table.sample(at)))):
            has_both = {"x", "y"} <= {role_of(table.label(other)) for other in every if other != at}
            is_free = not has_both and (not choice or sorted(order, key=str) == ["x", "y"])
            if is_free or (wanted and wanted <= {str(at + 1), letters(table.label(at))}):
                return _from_points(table, at, order if is_free else [], ways)
    columns = Columns(table.header, table.width, table.line, "sites_columns", choice)
    on_globe = [at for at, name in enumerate(table.header) if heading(name).is_degrees]
    if prefers_degrees and not choice and all(columns.best(role, on_globe) for role in "xy"):
        columns.found = {role: columns.best(role, on_globe) for role in "xy"}
    if not table.header and not choice:  # Then x and y are the only numbers, apart from a count of the rows.
        numeric = [at for at in every if any(map(is_number, table.sample(at)))]
        counts = [[str(first + row) for row in range(len(table.rows))] for first in (0, 1)]
        if len(numeric) == 3 and len(table.rows) > 2 and table.sample(numeric[0]) in counts:
            del numeric[0]
        columns.found |= {"x": numeric[:1], "y": numeric[1:]} if len(numeric) == 2 else {}
    x, y = columns.settled(["x", "y"]).values()
    others = [at for at in every if at not in (x, y)]
    # One further column tells a row without a position from a blank one.
    frame = table.read({x: "x", y: "y"}, others[:1], None, _DECIMALS)
    swapped = columns.setting({"x": y, "y": x})
    sites = Points(xy=frame[[x, y]].to_numpy(copy=True), line=frame.index.to_numpy(), swapped=swapped)
    sites.read_units(table, x, y, columns.words, ways)
    return sites


def _from_points(table: Table, at: int, order: list[Any], ways: str | None) -> Points:
    """Read a column whose cells are well-known text (WKT), GeoJSON or two bare numbers."""
    import shapely

    cells = table.read({}, sorted({0, at}), None, "")[at].astype(object).str.strip()
    codes, _, texts = cells.str.rpartition(";").where(cells.str.match("(?i)SRID="), "").to_numpy().T
    texts = np.where(codes == "", cells.str.replace(f"^{PAIR.pattern}$", r"POINT(\1 \2)", regex=True), texts)
    is_text, is_json = (np.array([bool(re.fullmatch(form, text)) for text in texts]) for form in _POINT_FORMS)
    shapes = shapely.from_wkt(np.where(is_text, texts, None), on_invalid="ignore")
    shapes[is_json] = shapely.from_geojson(texts[is_json], on_invalid="ignore")
    is_none = shapely.is_empty(shapes) | cells.isin(MISSING)
    for line, cell in cells[(shapely.get_num_coordinates(shapes) != 1) & ~is_none].items():
        raise FileFault(f"{quoted(cell)} is not one point, like those in the other rows", line)
    sites = Points(xy=shapely.bounds(shapes)[:, :2], line=cells.index.to_numpy())
    sites.read_units(table, at, at, [], ways)
    sites.system = system_named_in(" ".join({*codes})) or sites.system
    if not order and PAIR.fullmatch(table.sample(at)[0]):
        order = _order_in_pairs(sites.xy, table.label(at), table.line)
    known = _in_order(sites, order).xy[~np.isnan(sites.xy).any(axis=1)]
    if not sites.system and known.size and off_the_globe(known).mean() < 0.1:
        # As metres, such points would stand less than a metre from each other, which no masts do.
        is_crowded = np.ptp(known[~off_the_globe(known)], axis=0).max() < len(known) ** 0.5
        sites.system = "degrees" if is_crowded or re.search(_BOTH, letters(table.label(at))) else None
    return sites


def _order_in_pairs(xy: Floats, name: str, line: int) -> list[str]:
    """Return the order of x and y in a column of pairs, by its name or by which order gives degrees."""
    fits, fits_swapped = (not off_the_globe(each).any() for each in (xy, xy[:, ::-1]))
    for form, order in ((r"(?:lon|lng).*lat|^xy$", "xy"), (r"lat.*(?:lon|lng)|^yx$", "yx")):
        if re.search(form, letters(name)):
            return [*order]
    if fits == fits_swapped:
        raise FileFault(
            f"the order within the pairs of {quoted(name)} is unknown; if the longitude or x comes first, "
            "set sites_columns=lon,lat; if the latitude does, set sites_columns=lat,lon",
            line,
        )
    return ["x", "y"] if fits else ["y", "x"]


def _from_geojson(text: bytes) -> Points:
    """Read the points of a GeoJSON document, or of one on each line."""
    if len(text) > MAX_JSON_MB * 1e6:
        raise FileFault(f"is larger than the limit of {MAX_JSON_MB} MB for GeoJSON; save it as a table")
    documents = parsed("[" + re.sub(r"\}(?=[ \t]*\n\s*\{)", "},", text.decode().replace("\x1e", "")) + "]")
    rows: list[Any] = []
    for document in documents:
        members = document.get("features", document.get("geometries")) if isinstance(document, dict) else None
        for feature in members if isinstance(members, list) else [document]:
            match geometry := feature.get("geometry", feature) if isinstance(feature, dict) else feature:
                case None | {"coordinates": [] | None}:
                    rows.append([np.nan, np.nan])
                case {"type": "Point", "coordinates": [_, _, *_] as position}:
                    rows.append(position[:2])
                case {"type": "MultiPoint", "coordinates": [*positions]}:
                    rows += [each[:2] if isinstance(each, list) else each for each in positions]
                case _:
                    shown = quoted(json.dumps(geometry))
                    raise FileFault(f"feature {len(rows) + 1} is not a point: it is {shown}")
    try:
        xy = np.array(rows, float).reshape(len(rows), 2)
    except (TypeError, ValueError, OverflowError):
        raise FileFault("each point should have two numbers as its coordinates") from None
    crs = json.dumps(documents[0].get("crs") or "CRS84")
    if not (system := system_named_in(crs)):
        raise FileFault(f"its coordinate system {quoted(crs, 100)} has no EPSG code; export it in degrees")
    return Points(xy=np.where(np.abs(xy) < LARGEST, xy, np.nan), line=np.zeros(len(xy), int), system=system)


def _from_kml(text: bytes) -> Points:
    """Read the point of each placemark. Lines and areas, such as those of a mast's coverage, are no sites."""
    if (root := root_of(text)) != "kml":
        raise FileFault(f"is XML that begins with {quoted(str(root))}, and sites are read only from KML")
    rows = []
    for (_, _, line), content, parent in elements(text, "coordinates"):
        if parent[0] == "point":
            x, y = f"{content},".split(",")[:2]
            rows.append((number(x, "the longitude", line), number(y, "the latitude", line), line))
    found = np.reshape(rows, (-1, 3))
    return Points(xy=found[:, :2], line=found[:, 2].astype(int), system="degrees")


def _in_order(sites: Points, order: list[Any]) -> Points:
    """Put x first, if the file has y first within each point."""
    sites.xy = sites.xy[:, ::-1] if order == ["y", "x"] else sites.xy
    sites.swapped = f"sites_columns={'lon,lat' if order == ['y', 'x'] else 'lat,lon'}"
    return sites
