"""This module reads XML as a stream, within limits and without resolving entities."""

import itertools
from collections.abc import Iterator
from xml.parsers import expat

from mpd2d_env.files.faults import FileFault

MAX_DEPTH = 32
MAX_TAG_CHARACTERS = 4_000_000  # expat reads an unfinished tag again with every chunk


class XmlReader:
    """This calls `start` and `end` for each element, with its name in lower case and without a prefix."""

    def __init__(self, usual_attributes: set[str]) -> None:
        self.usual_attributes = usual_attributes  # an element with all these needs no change of case
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.StartDoctypeDeclHandler = self._doctype
        self.open: list[tuple[str, dict[str, str]]] = []  # the elements around the current one
        self.root = ""
        self._blank_lines = 0  # above the XML declaration, where expat allows none
        self._unparsed = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        raise NotImplementedError

    def end(self, tag: str) -> None:
        raise NotImplementedError

    def feed(self, chunks: Iterator[str]) -> None:
        first = next(chunks)
        text = first.lstrip()
        self._blank_lines = first.count("\n", 0, len(first) - len(text))
        try:
            for chunk in itertools.chain([text], chunks):
                self._unparsed += len(chunk)
                if self._unparsed > MAX_TAG_CHARACTERS:
                    raise FileFault(f"has no new tag within {MAX_TAG_CHARACTERS:,} characters", self.line())
                self.parser.Parse(chunk)
        except expat.ExpatError as error:
            raise FileFault(f"not valid XML: {expat.ErrorString(error.code)}", self.line()) from None
        try:
            self.parser.Parse("", True)
        except expat.ExpatError:
            raise FileFault("the XML is cut short, as when its writer was stopped", self.line()) from None

    def line(self) -> int:
        return self.parser.CurrentLineNumber + self._blank_lines

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._unparsed = 0
        if ":" in tag or not tag.islower():
            tag = tag.rpartition(":")[2].lower()
        if attributes and not attributes.keys() >= self.usual_attributes:
            attributes = {name.lower(): value for name, value in attributes.items()}
        self.root = self.root or tag
        self.start(tag, attributes)
        self.open.append((tag, attributes))
        if len(self.open) > MAX_DEPTH:
            raise FileFault(f"is nested deeper than the limit of {MAX_DEPTH} levels", self.line())

    def _end(self, _tag: str) -> None:
        self.end(self.open.pop()[0])

    def _doctype(self, _name: str, system_id: str | None, _public_id: str | None, has_subset: bool) -> None:
        if system_id or has_subset:
            raise FileFault("a DOCTYPE can define entities, which are never resolved; remove it", self.line())
