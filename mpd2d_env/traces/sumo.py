"""SUMO's floating car data (FCD) as XML."""

import re
from array import array
from collections.abc import Iterator
from xml.parsers import expat

import numpy as np

from mpd2d_env.files.faults import FileFault, quoted
from mpd2d_env.traces.numerals import number, seconds
from mpd2d_env.traces.options import TraceOptions
from mpd2d_env.traces.samples import Samples, join

MAX_DEPTH = 32
MAX_TAG_CHARACTERS = 4_000_000  # expat reads an unfinished tag again with every chunk

_GEO_OPTION = re.compile(r"""fcd-output\.geo\s+value=["'](?:true|1|yes|on)""", re.IGNORECASE)


def read_sumo(chunks: Iterator[str], options: TraceOptions) -> Samples:
    """Every vehicle and every person is a user, whether the person walks or rides."""
    reader = _Reader()
    reader.feed(chunks)
    samples = reader.samples()
    join(samples, options, np.asarray(reader.timesteps_s))
    return samples


class _Reader:
    def __init__(self) -> None:
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CommentHandler = self._comment
        self._parser.StartDoctypeDeclHandler = self._doctype
        self._open: list[tuple[str, dict[str, str]]] = []
        self._root = ""
        self._blank_lines = 0  # above the XML declaration, where expat allows none
        self._unparsed = 0
        self._now_s: float | None = None
        self._people: dict[tuple[str, str], int] = {}  # a vehicle and a person may have the same id
        self._person, self._line, self._time_s, self._xy = array("i"), array("i"), array("d"), array("d")
        self._left_out: set[str] = set()
        self._in_degrees: FileFault | None = None
        self.timesteps_s = array("d")

    def feed(self, chunks: Iterator[str]) -> None:
        first = next(chunks)
        self._blank_lines = first.count("\n", 0, first.index("<"))
        try:
            self._parser.Parse(first[first.index("<") :])
            for chunk in chunks:
                self._unparsed += len(chunk)
                if self._unparsed > MAX_TAG_CHARACTERS:
                    raise FileFault(f"has no new tag within {MAX_TAG_CHARACTERS:,} characters", self._here())
                self._parser.Parse(chunk)
        except expat.ExpatError as error:
            raise FileFault(f"not valid XML: {expat.ErrorString(error.code)}", self._here()) from None
        try:
            self._parser.Parse("", True)
        except expat.ExpatError:
            raise FileFault("the XML is cut short, as when a simulation was stopped", self._here()) from None

    def samples(self) -> Samples:
        if not self.timesteps_s:
            raise FileFault(
                f"this XML ({quoted(self._root)}) has no timestep; write one with sumo --fcd-output"
            )
        samples = Samples(
            "SUMO FCD",
            [name for _, name in self._people],
            np.asarray(self._person),
            np.asarray(self._time_s),
            np.asarray(self._xy).reshape(-1, 2),
            np.asarray(self._line),
            in_degrees=self._in_degrees,
            notes=[f"{quoted(tag)} elements were left out" for tag in sorted(self._left_out)],
        )
        del self._person, self._time_s, self._xy, self._line
        return samples

    def _here(self) -> int:
        return self._parser.CurrentLineNumber + self._blank_lines

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._unparsed = 0
        if tag != "vehicle" or not ("x" in attributes and "y" in attributes and "id" in attributes):
            tag = tag.rpartition(":")[2].lower()
            attributes = {name.lower(): value for name, value in attributes.items()}
        if tag in ("vehicle", "person"):
            self._add(tag, attributes)
        elif tag == "timestep":
            if "time" not in attributes:
                raise FileFault("a timestep has no time", self._here())
            self._now_s = seconds(attributes["time"], self._here())
            self.timesteps_s.append(self._now_s)
        elif "x" in attributes and len(self._left_out) < 10:
            self._left_out.add(tag)
        elif tag == "fcd-output.geo":
            self._comment(f'{tag} value="{attributes.get("value")}"')
        self._root = self._root or tag
        self._open.append((tag, attributes))
        if len(self._open) > MAX_DEPTH:
            raise FileFault(f"is nested deeper than the limit of {MAX_DEPTH} levels", self._here())

    def _add(self, tag: str, attributes: dict[str, str]) -> None:
        line = self._here()
        if self._now_s is None:
            raise FileFault(f"a {tag} is outside any timestep; write the file with sumo --fcd-output", line)
        rides = "x" not in attributes and "y" not in attributes and self._open[-1][0] == "vehicle"
        place = self._open[-1][1] if rides else attributes
        try:
            name, x, y = attributes["id"].strip(), place["x"], place["y"]
        except KeyError as missing:
            raise FileFault(
                f"a {tag} has no {missing.args[0]}; write the file with sumo --fcd-output", line
            ) from None
        self._person.append(self._people.setdefault((tag, name), len(self._people)))
        self._time_s.append(self._now_s)
        self._xy.append(number(x, "x", line))
        self._xy.append(number(y, "y", line))
        self._line.append(line)

    def _end(self, _tag: str) -> None:
        if self._open.pop()[0] == "timestep":
            self._now_s = None

    def _comment(self, text: str) -> None:
        """SUMO lists the options that it ran with at the top of the file."""
        if found := _GEO_OPTION.search(text):
            line = self._here() + text.count("\n", 0, found.start())
            self._in_degrees = FileFault("SUMO ran with fcd-output.geo", line)

    def _doctype(self, _name: str, system_id: str | None, _public_id: str | None, has_subset: bool) -> None:
        if system_id or has_subset:
            raise FileFault(
                "a DOCTYPE can define entities, which are never resolved; remove it", self._here()
            )
