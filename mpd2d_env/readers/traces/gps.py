"""The readers of tracks from satellite receivers: GPX 1.0 and 1.1, KML and GeoLife."""

import math
import re
from array import array

import numpy as np

from mpd2d_env.readers.files import FileFault, elements, numbered_lines, quoted
from mpd2d_env.readers.numerals import number, seconds
from mpd2d_env.readers.traces.trace import LAST, MOVES, Samples
from mpd2d_env.settings.parameters import TraceOptions

_KINDS = {"trk": "tracks", "rte": "routes", "wpt": "waypoints"}  # in the order of preference
_POINTS = ("trkpt", "rtept")
_GPX_TAGS = (*_POINTS, "time", "name", "trkseg", *_KINDS)
_PREAMBLE = re.compile(r"\s*(?:geolife|WGS|Altitude|Reserved|\d+,\d+,\d+,[A-Z]|\d+[\s,]*$)", re.IGNORECASE)


def read_gpx(text: bytes, options: TraceOptions) -> Samples:
    """Read each track as a person who is away between its segments, or each waypoint as one who stands."""
    rows, names = {kind: array("d") for kind in _KINDS}, {kind: list[str]() for kind in _KINDS}
    name, time_s, segment_ends = "", math.nan, []
    for (tag, values, line), content, (parent, _, _) in elements(text, *_GPX_TAGS):
        if tag == "time" and parent in _POINTS and content.strip():
            time_s = seconds(content, line)
        elif tag in _POINTS or (tag, parent) == ("wpt", "gpx"):
            x, y = number(values.get("lon"), "lon", line), number(values.get("lat"), "lat", line)
            rows[tag[:3]].extend((len(names[tag[:3]]), 0 if tag == "wpt" else time_s, x, y, line))
            time_s = math.nan
        elif tag == "name" and parent in _KINDS:
            name = content.strip()
        elif tag == "trkseg":
            segment_ends.append(len(rows["trk"]) // 5)
        if parent == "gpx" and tag in _KINDS:
            names[tag].append(name or str(len(names[tag]) + 1))
            name = ""
    kinds = [kind for kind in _KINDS if rows[kind]]
    if not kinds:
        raise FileFault("holds no positions")
    if not (kind := next((kind for kind in kinds if not np.isnan(rows[kind][1::5]).all()), "")):
        raise FileFault(f"its {_KINDS[kinds[0]]} have no times, so they move nobody")
    samples = Samples.of_rows(rows[kind], format="GPX", names=names[kind], system="degrees")
    for other in (other for other in kinds if other != kind):
        samples.notes.append(f"the {_KINDS[kind]} were read, and the {_KINDS[other]} left out")
    is_timed = ~np.isnan(samples.time_s)
    is_a_gap = ~is_timed & np.isin(samples.person, samples.person[is_timed])
    if is_a_gap.any() and options.trace_missing == "refuse":
        problem = "a point has no time; to leave such points out, set trace_missing=skip"
        raise FileFault(problem, samples.line[is_a_gap.argmax()])
    if (~is_timed & ~is_a_gap).any():
        samples.notes.append(f"{_KINDS[kind]} without times were left out")
    samples.keep(is_timed)
    segment = np.searchsorted(segment_ends * (kind == "trk"), np.flatnonzero(is_timed), "right")
    samples.status = np.where(np.diff(segment, append=-1) == 0, MOVES, LAST)
    return samples.join(options)


def read_kml(text: bytes, options: TraceOptions) -> Samples:
    """Read each placemark that has a track as a person."""
    rows, names, name, times_s, places = array("d"), list[str](), "", [], []
    for (tag, _, line), content, parent in elements(text, "name", "when", "coord", "placemark"):
        match parent[0], tag:
            case ["placemark", "name"]:
                name = content.strip()
            case ["track", "when"]:
                times_s.append(seconds(content, line))
            case ["track", "coord"]:
                x, y = f"{content} ? ?".split()[:2]
                places.append((number(x, "the longitude", line), number(y, "the latitude", line), line))
            case [_, "placemark"]:
                if len(times_s) != len(places):
                    raise FileFault(f"a track has {len(times_s)} times for {len(places)} positions", line)
                for time_s, place in zip(times_s, places, strict=True):
                    rows.extend((len(names), time_s, *place))
                names.append(name or str(len(names) + 1))
                name, times_s, places = "", [], []
    if not rows:
        raise FileFault("this KML has no track (gx:Track), so it moves nobody")
    return Samples.of_rows(rows, format="KML", names=names, system="degrees").join(options)


def read_geolife(text: bytes, options: TraceOptions) -> Samples:
    """Read a .plt file as one person or, if several files were joined end to end, as one person for each.

    Below six lines of preamble, a row has the latitude, longitude, 0, height, days, date and time.
    """
    rows, person, in_preamble = array("d"), 0, True
    for line, row in numbered_lines(text):
        if row.lstrip()[:7].lower() == "geolife":
            person, in_preamble = person + (not in_preamble), True
        elif not (in_preamble and _PREAMBLE.match(row)):
            in_preamble, cells = False, row.rstrip(", \t").split(",")
            if len(cells) != 7:
                raise FileFault(f"{quoted(row)} lacks the 7 cells of a GeoLife position", line)
            x, y = number(cells[1], "the longitude", line), number(cells[0], "the latitude", line)
            rows.extend((person, seconds(f"{cells[5].strip()} {cells[6].strip()}", line), x, y, line))
    names = [str(index + 1) for index in range(person + 1)]
    return Samples.of_rows(rows, format="GeoLife", names=names, system="degrees").join(options)
