"""This reader takes SUMO's floating car data (FCD) as XML."""

import re
from array import array
from collections.abc import Iterator

import numpy as np

from mpd2d_env.files.faults import FileFault, quoted
from mpd2d_env.inputs.traces.numerals import number, seconds
from mpd2d_env.inputs.traces.samples import Positions, Samples, join
from mpd2d_env.inputs.traces.xml_stream import XmlReader
from mpd2d_env.settings.trace_options import TraceOptions

_GEO_OPTION = re.compile(r"""fcd-output\.geo\s+value=["'](?:true|1|yes|on)""", re.IGNORECASE)


def read_sumo(chunks: Iterator[str], options: TraceOptions) -> Samples:
    """Read every vehicle and every person as a user, whether the person walks or rides."""
    reader = _Reader()
    reader.feed(chunks)
    samples = reader.samples()
    join(samples, options, np.asarray(reader.timesteps_s))
    return samples


class _Reader(XmlReader):
    def __init__(self) -> None:
        super().__init__({"id", "x", "y"})
        self.parser.CommentHandler = self._comment
        self._now_s: float | None = None
        self._people: dict[tuple[str, str], int] = {}  # a vehicle and a person may have the same id
        self._positions = Positions()
        self._left_out: set[str] = set()
        self._in_degrees: FileFault | None = None
        self.timesteps_s = array("d")

    def samples(self) -> Samples:
        if not self.timesteps_s:
            raise FileFault(
                f"this XML ({quoted(self.root)}) has no timestep, so it is not SUMO's FCD, nor is it GPX"
            )
        samples = self._positions.samples("SUMO FCD", [name for _, name in self._people])
        samples.in_degrees = self._in_degrees
        samples.notes += [f"{quoted(tag)} elements were left out" for tag in sorted(self._left_out)]
        return samples

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag in ("vehicle", "person"):
            self._add(tag, attributes)
        elif tag == "timestep":
            if "time" not in attributes:
                raise FileFault("a timestep has no time", self.line())
            self._now_s = seconds(attributes["time"], self.line())
            self.timesteps_s.append(self._now_s)
        elif "x" in attributes and len(self._left_out) < 10:
            self._left_out.add(tag)
        elif tag == "fcd-output.geo":
            self._comment(f'{tag} value="{attributes.get("value")}"')

    def end(self, tag: str) -> None:
        if tag == "timestep":
            self._now_s = None

    def _add(self, tag: str, attributes: dict[str, str]) -> None:
        line = self.line()
        if self._now_s is None:
            raise _not_fcd(f"a {tag} is outside any timestep", line)
        rides = "x" not in attributes and "y" not in attributes and self.open[-1][0] == "vehicle"
        place = self.open[-1][1] if rides else attributes
        try:
            name, x, y = attributes["id"].strip(), place["x"], place["y"]
        except KeyError as missing:
            raise _not_fcd(f"a {tag} has no {missing.args[0]}", line) from None
        person = self._people.setdefault((tag, name), len(self._people))
        self._positions.add(person, self._now_s, number(x, "x", line), number(y, "y", line), line)

    def _comment(self, text: str) -> None:
        """Look for `fcd-output.geo` among the options that SUMO lists in a comment at the file's top."""
        if found := _GEO_OPTION.search(text):
            line = self.line() + text.count("\n", 0, found.start())
            self._in_degrees = FileFault("SUMO ran with fcd-output.geo", line)


def _not_fcd(problem: str, line: int) -> FileFault:
    return FileFault(f"{problem}; write the file with sumo --fcd-output, keeping x and y", line)
