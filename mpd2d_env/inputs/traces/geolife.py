"""A GeoLife .plt file has six lines of preamble, then latitude, longitude, 0, height, days, date, time."""

import re
from collections.abc import Iterator

from mpd2d_env.files.faults import FileFault, quoted
from mpd2d_env.inputs.traces.lines import Line
from mpd2d_env.inputs.traces.numerals import number, seconds
from mpd2d_env.inputs.traces.samples import Positions, Samples, join
from mpd2d_env.settings.trace_options import TraceOptions

_TITLE = re.compile(r"[\s\ufeff]*geolife trajectory[ \t,]*$", re.IGNORECASE | re.MULTILINE)
_PREAMBLE = re.compile(r"\s*(?:WGS|Altitude|Reserved|\d+,\d+,\d+,[A-Z]|\d+[\s,]*$)", re.IGNORECASE)
_CELLS = 7


def is_geolife(head: str) -> bool:
    return bool(_TITLE.match(head) and re.search(r"^\s*WGS ?84", head[:200], re.MULTILINE | re.IGNORECASE))


def read_geolife(lines: Iterator[Line], options: TraceOptions) -> Samples:
    """Read a file as one person or, if several files were joined end to end, as one person for each."""
    positions, person, in_preamble = Positions(), 0, True
    for line, text in lines:
        if _TITLE.match(text):
            person, in_preamble = person + (not in_preamble), True
        elif not (in_preamble and _PREAMBLE.match(text)):
            in_preamble, cells = False, text.rstrip(", \t").split(",")
            if len(cells) != _CELLS:
                raise FileFault(f"{quoted(text)} lacks the {_CELLS} cells of a GeoLife position", line)
            time_s = seconds(f"{cells[5].strip()} {cells[6].strip()}", line)
            x, y = number(cells[1], "the longitude", line), number(cells[0], "the latitude", line)
            positions.add(person, time_s, x, y, line)
    samples = positions.samples("GeoLife", [str(index + 1) for index in range(person + 1)])
    samples.coordinates = "degrees"
    join(samples, options)
    return samples
