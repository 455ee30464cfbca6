"""This module reads sites whose two coordinates stand together, in one table cell or GeoJSON feature."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from mpd2d_env.arrays import Floats
from mpd2d_env.files.documents import MAX_JSON_MB
from mpd2d_env.files.faults import TOO_DEEP, FileFault, quoted
from mpd2d_env.files.text import MEGABYTE
from mpd2d_env.inputs.sites.given import Given
from mpd2d_env.inputs.sites.table import filled_rows, positions_of
from mpd2d_env.inputs.traces.advice import setting
from mpd2d_env.inputs.traces.columns import parts_of
from mpd2d_env.inputs.traces.coordinates import off_the_globe
from mpd2d_env.inputs.traces.layout import Layout, is_comment, split
from mpd2d_env.inputs.traces.lines import Line
from mpd2d_env.inputs.traces.numerals import LARGEST, is_missing

_NUMBER = r"[-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?"
_DECIMAL = r"[-+]?\d+\.\d+"
_GEOMETRY = re.compile(  # well-known text (WKT) or GeoJSON, which both put x first
    rf'(?:(?:SRID=\d+;)?(?:MULTI)?POINT ?Z?M? ?\( ?\(?|\{{[^[]{{0,60}}"coordinates": ?\[) ?'
    rf"({_NUMBER})[ ,]+({_NUMBER})(?:[ ,]+{_NUMBER}){{0,2}} ?(?:\) ?\)?|\][^[]{{0,60}}\}})",
    re.IGNORECASE,
)
_BARE_PAIR = re.compile(rf"({_DECIMAL})(?: ?[,;] ?| +)({_DECIMAL})")
_PAIR = re.compile(rf"[(\[]? ?{_BARE_PAIR.pattern} ?[)\]]?")
_X_FIRST = re.compile(r"(?:lon|lng).*lat|(?<![a-z])x[\W_]*y(?![a-z])", re.IGNORECASE)
_Y_FIRST = re.compile(r"lat.*(?:lon|lng)|(?<![a-z])y[\W_]*x(?![a-z])", re.IGNORECASE)
_WEB_MERCATOR = re.compile(r"\b(?:3857|900913|102100)\b")
_MERCATOR_RADIUS_M = 6_378_137.0
_ORDERS = {"x,y": False, "lon,lat": False, "y,x": True, "lat,lon": True}  # whether y comes first


def layout_of_points(head: list[Line], text: str | None) -> tuple[Layout, int, bool | None] | None:
    """Find a table's column of points, or return None if it has none.

    The result is the table's layout, the column's index, and whether the user has put y first. `text` is the
    value of `sites_columns`, which can name or number the column, or give the order within a point.
    """
    # A line of two bare numbers is two columns, whatever stands between them.
    content = [
        (n, line) for n, line in head if not is_comment(line) and not _BARE_PAIR.fullmatch(line.strip())
    ]
    parts = parts_of(text)
    y_first = _ORDERS.get(",".join(parts).lower())
    names = {part.rpartition("=")[2].strip().casefold() for part in parts} if y_first is None else set()
    found = []
    for separator in ",;\t|":
        rows = [(number, split(line, separator)) for number, line in content]
        points = [
            (number, len(cells), at) for number, cells in rows for at, c in enumerate(cells) if _point(c)
        ]
        for (width, at), count in Counter(point[1:] for point in points).items():
            first = next(number for number, *place in points if place == [width, at])
            above = [row for row in rows if row[0] < first and len(row[1]) == width and row[1][at]]
            header_line, header = above[0] if above else (0, [])
            layout = Layout(separator, width, header_line + 1 if above else first, header, header_line)
            if 2 * count >= len(rows) - 1 and names <= {str(at + 1), layout.label(at).casefold()}:
                is_geometry = any(not _PAIR.fullmatch(cells[at]) for number, cells in rows if number == first)
                found.append(((count, is_geometry, -at), (layout, at, y_first)))
    return max(found, key=lambda each: each[0])[1] if found else None


def read_points(
    lines: Iterator[Line], layout: Layout, at: int, y_first: bool | None, skips_gaps: bool
) -> Given:
    """Read the positions in column `at`. Two bare numbers are a latitude and a longitude if they can be."""
    rows, are_bare = [], False
    for line, cells in filled_rows(lines, layout):
        point = _point(cells[at])
        if not point and not is_missing(cells[at]) and not cells[at].upper().endswith("EMPTY"):
            raise FileFault(f"{quoted(cells[at])} is not one point, like those in the other rows", line)
        rows.append((line, list(point.groups()) if point else ["", ""]))
        are_bare |= bool(point and point.re is _PAIR)
    xy, name, notes = positions_of(rows, None, skips_gaps), layout.label(at), layout.notes
    if y_first is None and are_bare and not _X_FIRST.search(name):
        y_first = bool(_Y_FIRST.search(name))
        if not y_first and _are_on_the_globe(xy[:, ::-1]):
            y_first = True
            notes.append(
                f"{quoted(name)} is read as latitude and longitude; if the longitude comes first, set "
                f"{setting(sites_columns='lon,lat')}"
            )
    xy = xy[:, ::-1] if y_first else xy
    return Given(
        xy=xy,
        lines=np.array([line for line, _ in rows]),
        header_line=layout.line,
        in_degrees=bool(_are_on_the_globe(xy) and np.nansum(xy % 1)),
        swapped_columns="lon,lat" if y_first else "lat,lon",
        notes=notes,
    )


def _are_on_the_globe(xy: Floats) -> bool:
    """Return whether most rows can be degrees. A faulty one among them is then reported with its line."""
    return bool(off_the_globe(xy).mean() < 0.1)


def _point(cell: str) -> re.Match[str] | None:
    text = " ".join(cell.split())
    return _GEOMETRY.fullmatch(text) or _PAIR.fullmatch(text)


def read_geojson(chunks: Iterator[str], text: str | None, skips_gaps: bool) -> Given:
    """Read the points of a GeoJSON document, or of several in a row, such as one on each line."""
    y_first = _ORDERS.get(",".join(parts_of(text)).lower(), None if text else False)
    if y_first is None:
        raise FileFault("is GeoJSON, which has no columns; leave out sites_columns")
    documents = list(_documents(chunks))
    positions = []
    for number, feature in enumerate(_features(documents), 1):
        geometry = feature.get("geometry", feature) if isinstance(feature, dict) else feature
        match geometry:
            case {"type": "Point", "coordinates": [_, *_] as point}:
                points = [point]
            case {"type": "MultiPoint", "coordinates": [_, *_] as points}:
                pass
            case None | {"coordinates": [] | None} if skips_gaps:
                points = [[np.nan, np.nan]]
            case None | {"coordinates": [] | None}:
                raise FileFault(f"feature {number} has no position; fill it in or remove the feature")
            case _:
                raise FileFault(
                    f"feature {number} is not a GeoJSON point: it is {quoted(json.dumps(geometry))}"
                )
        positions += [_position(point, number, skips_gaps) for point in points]
    if not positions:
        raise FileFault("holds no positions")
    xy = np.array(positions)
    xy, notes, in_degrees = xy[:, ::-1] if y_first else xy, [], True
    if "crs" in documents[0] and not _are_on_the_globe(xy):  # older writers name a map projection there
        system = json.dumps(documents[0]["crs"])
        if _WEB_MERCATOR.search(system):  # its metres are stretched, by half in Europe
            turns = xy / _MERCATOR_RADIUS_M
            xy = np.degrees(np.column_stack([turns[:, 0], np.arctan(np.sinh(turns[:, 1].clip(-9, 9)))]))
        else:
            in_degrees = False
            notes.append(
                f"the coordinates are used as metres on a flat map; if its system, {quoted(system[-40:])}, "
                "counts feet, export it in degrees (WGS 84)"
            )
    return Given(xy, in_degrees=in_degrees, swapped_columns="lon,lat" if y_first else "lat,lon", notes=notes)


def _documents(chunks: Iterator[str]) -> Iterator[Any]:
    parts, size = [], 0
    for chunk in chunks:
        parts.append(chunk)
        if (size := size + len(chunk)) > MAX_JSON_MB * MEGABYTE:
            raise FileFault(f"is larger than the limit of {MAX_JSON_MB} MB for GeoJSON; save it as a table")
    text, end = "".join(parts), 0
    while start := re.compile(r"[^\s\x1a\x1e]").search(text, end):
        try:
            document, end = json.JSONDecoder(parse_int=float).raw_decode(text, start.start())
        except json.JSONDecodeError as error:
            raise FileFault(f"not valid JSON: {error.msg} (column {error.colno})", error.lineno) from None
        except RecursionError:
            raise FileFault(TOO_DEEP) from None
        yield document


def _features(documents: list[Any]) -> Iterator[Any]:
    for document in documents:
        match document:
            case {"features": [*features]} | {"geometries": [*features]}:
                yield from features
            case _:
                yield document


def _position(point: Any, feature: int, skips_gaps: bool) -> tuple[float, float]:
    try:
        x, y = map(float, point[:2] if isinstance(point, list) else ())
    except (TypeError, ValueError):
        x = y = np.inf
    if not (max(abs(x), abs(y)) < LARGEST and not np.isnan(x + y)) and not (skips_gaps and np.isnan(x + y)):
        raise FileFault(
            f"feature {feature} should have two numbers as its coordinates: {quoted(json.dumps(point))}"
        )
    return x, y
