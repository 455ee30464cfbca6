"""This module reads a file of sites, which is a table, GeoJSON or KML."""

import json
import re
from typing import Any

import numpy as np

from mpd2d_env.arrays import Floats
from mpd2d_env.files.documents import MAX_JSON_MB, parsed
from mpd2d_env.files.faults import FileFault, quoted
from mpd2d_env.files.xml import elements, root_of
from mpd2d_env.inputs.columns import Columns, heading, letters, own_role, parts_of
from mpd2d_env.inputs.coordinates import Points, off_the_globe, system_named_in
from mpd2d_env.inputs.numerals import LARGEST, MISSING, is_number, number
from mpd2d_env.inputs.table import GEOMETRY, PAIR, Table, find_table

_DECIMALS = "write all numbers with a decimal point, and no mark between thousands"
_UNITS = "write them in metres or in degrees, and say which in sites_coordinates"
_BOTH = r"lat(?:itude)?(?:lon|lng)|(?:lon(?:g|gitude)?|lng)lat"  # in the name of a column of points
_POINT_FORMS = (r"(?i)(?:multi)?point.*", r"\{.{,1000}")  # Nothing that nests deeply reaches the parsers.


def read_sites(text: bytes, choice: str | None, prefers_degrees: bool, is_stated: bool) -> Points:
    """Return the rows of a file of sites, with NaN where one has no position.

    Args:
        text: The file's content.
        choice: The value of `sites_columns`.
        prefers_degrees: Whether a longitude and a latitude count before columns that are called x and y.
        is_stated: Whether the user has said what x and y measure.
    """
    if not root_of(text) and not re.match(rb"[\s\x1e]*\{", text):
        return _from_a_table(find_table(text), choice, prefers_degrees, None if is_stated else _UNITS)
    order = [own_role(part) for part in parts_of(choice)]
    if order not in ([], ["x", "y"], ["y", "x"]):
        raise FileFault("is not a table, and so has no columns; leave out sites_columns")
    return _in_order(_from_kml(text) if root_of(text) else _from_geojson(text), order)


def _from_a_table(table: Table, choice: str | None, prefers_degrees: bool, ways: str | None) -> Points:
    """Read two columns of x and y or, if the table has none, its column of points."""
    every, order = range(table.width), [own_role(part) for part in parts_of(choice)]
    wanted = {letters(part.rpartition("=")[2]) for part in parts_of(choice)}
    for form in (GEOMETRY.match, PAIR.fullmatch):
        for at in (at for at in every if any(map(form, table.sample(at)))):
            has_both = {"x", "y"} <= {own_role(table.label(other)) for other in every if other != at}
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
    sites.take_meaning(table, x, y, columns.words, ways)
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
    sites.take_meaning(table, at, at, [], ways)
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
    """Return the order that a column's name gives, or the only one in which its pairs are on the globe."""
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
                    raise FileFault(
                        f"feature {len(rows) + 1} is not a point: it is {quoted(json.dumps(geometry))}"
                    )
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
    if root_of(text) != "kml":
        raise FileFault(
            f"is XML that begins with {quoted(str(root_of(text)))}, and sites are read only from KML"
        )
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
