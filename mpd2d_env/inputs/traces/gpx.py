"""This reader of GPX 1.0 and 1.1 takes the tracks, or else routes with times, or else waypoints."""

import math
import re
from collections.abc import Iterator

import numpy as np

from mpd2d_env.files.faults import FileFault
from mpd2d_env.inputs.traces.advice import setting
from mpd2d_env.inputs.traces.numerals import number, seconds
from mpd2d_env.inputs.traces.samples import Positions, Samples, join
from mpd2d_env.inputs.traces.trace import MOVES
from mpd2d_env.inputs.traces.xml_stream import XmlReader
from mpd2d_env.settings.trace_options import TraceOptions

_ROOT = re.compile(r"(?>\s+|<\?.*?\?>|<!--.*?-->|<![^>]*>)*+<(?:[\w.-]+:)?gpx\b", re.DOTALL | re.IGNORECASE)
_HAS_ZONE = re.compile(r"(?:Z|UTC|[-+]\d\d(?::?\d\d)?)$")
_WORDS = {"trk": "tracks", "rte": "routes", "wpt": "waypoints"}  # in the order of preference
_POINTS = ("trkpt", "rtept", "wpt")


def is_gpx(head: str) -> bool:
    return bool(_ROOT.match(head))


def read_gpx(chunks: Iterator[str], options: TraceOptions) -> Samples:
    """Read each track as a person who is away between its segments, or each waypoint as one who stands."""
    reader = _Reader()
    reader.feed(chunks)
    found = {kind: points.samples("GPX", reader.names[kind]) for kind, points in reader.positions.items()}
    found = {kind: samples for kind, samples in found.items() if samples.person.size}
    if not found:
        raise FileFault("holds no positions")
    kind = next((kind for kind, samples in found.items() if not np.isnan(samples.time_s).all()), None)
    if kind is None:
        raise FileFault(f"the {_WORDS[next(iter(found))]} of this GPX have no times, so they move nobody")
    samples = found.pop(kind)
    samples.coordinates, samples.still = "degrees", kind == "wpt"
    samples.notes += [f"the {_WORDS[kind]} were read, and the {_WORDS[other]} left out" for other in found]
    if len(reader.has_zone) > 1:
        samples.notes.append("only some times have a time zone, and the others were taken for UTC")
    if kind == "trk":
        samples.stretch = np.searchsorted(reader.segment_starts, np.arange(len(samples.person)), "right")
    _drop_points_without_time(samples, options)
    join(samples, options)
    _note_breaks(samples, options)
    return samples


def _drop_points_without_time(samples: Samples, options: TraceOptions) -> None:
    timeless = np.isnan(samples.time_s)
    in_timed_track = np.isin(samples.person, samples.person[~timeless])
    if (timeless & in_timed_track).any() and options.trace_missing == "refuse":
        raise FileFault(
            f"a point has no time; leave such points out with {setting(trace_missing='skip')}",
            samples.line[np.argmax(timeless & in_timed_track)],
        )
    if count := len(np.unique(samples.person[~in_timed_track])):
        samples.notes.append(f"{count} of the tracks or routes had no times and were left out")
    samples.keep(~timeless)


def _note_breaks(samples: Samples, options: TraceOptions) -> None:
    same = np.diff(samples.person) == 0
    if options.trace_max_gap_s is None and (same & (samples.status[:-1] != MOVES)).any():
        longest_s = math.ceil(np.diff(samples.time_s)[same].max())
        samples.notes.append(
            "people are away between the segments of a track; to let them walk on, set "
            f"{setting(trace_max_gap_s=longest_s)}"
        )


class _Reader(XmlReader):
    def __init__(self) -> None:
        super().__init__({"lat", "lon"})
        self.parser.buffer_text = True
        self.parser.CharacterDataHandler = self._characters
        self.positions = {kind: Positions() for kind in _WORDS}
        self.names: dict[str, list[str]] = {kind: [] for kind in _WORDS}
        self.segment_starts: list[int] = []  # as indices into the tracks' points
        self.has_zone: set[bool] = set()
        self._kind: str | None = None  # whether a track, a route or a waypoint is open
        self._point = (0.0, 0.0, 0)  # longitude, latitude, line
        self._time_s = math.nan
        self._text: str | None = None  # the text so far of the name or time that is open

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if len(self.open) == 1:
            self._kind = tag if tag in _WORDS else None
            if self._kind:
                self.names[tag].append(str(len(self.names[tag]) + 1))
        if self._is_point(tag):
            line = self.line()
            if missing := [name for name in ("lat", "lon") if name not in attributes]:
                raise FileFault(f"a {tag} has no {missing[0]}", line)
            self._point = number(attributes["lon"], "lon", line), number(attributes["lat"], "lat", line), line
            self._time_s = 0.0 if tag == "wpt" else math.nan
        elif tag == "trkseg":
            self.segment_starts.append(len(self.positions["trk"]))
        self._text = "" if tag in ("name", "time") else None

    def end(self, tag: str) -> None:
        text, self._text = (self._text or "").strip(), None
        if self._kind is None or not self.open:
            return
        if self._is_point(tag):
            self.positions[self._kind].add(len(self.names[self._kind]) - 1, self._time_s, *self._point)
        elif tag == "name" and text and len(self.open) == 2:
            self.names[self._kind][-1] = text
        elif tag == "time" and text and self.open[-1][0] in ("trkpt", "rtept"):
            self._time_s = seconds(text, self.line())
            self.has_zone.add(bool(_HAS_ZONE.search(text)))

    def _is_point(self, tag: str) -> bool:
        """Return whether an element is a point. Its parent counts too, as extensions may use any name."""
        if tag not in _POINTS or not self._kind:
            return False
        return len(self.open) == 1 if tag == "wpt" else self.open[-1][0] in ("trkseg", "trk", "rte")

    def _characters(self, text: str) -> None:
        if self._text is not None:
            self._text += text
