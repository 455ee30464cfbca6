"""XML is read as a stream of elements, within limits and without resolving entities."""

import re
from collections.abc import Iterator
from xml.parsers import expat

from mpd2d_env.files.faults import MAX_DEPTH, TOO_DEEP, FileFault

MAX_TAG_BYTES = 4_000_000  # expat reads an unfinished tag again with every chunk
_CHUNK_BYTES = 20_000
_ROOT = re.compile(rb"(?>\s+|<\?.*?\?>|<!--.*?-->|<![^>]*>|\]>)*+<(?:[\w.-]+:)?([\w.-]*)", re.DOTALL)

Element = tuple[str, dict[str, str], int]  # its name in lower case and without a prefix, attributes and line


def root_of(text: bytes) -> str | None:
    """Return the name of the outermost element in lower case, or None if the text is not XML."""
    return found[1].decode().lower() if (found := _ROOT.match(text)) else None


def elements(text: bytes, *names: str) -> Iterator[tuple[Element, str, Element]]:
    """Yield the elements with these names as they end, each with its text and its parent."""
    parser, text = expat.ParserCreate("utf-8"), text.lstrip()
    still_open: list[Element] = [("", {}, 0)]
    ended: list[tuple[Element, str, Element]] = []
    content: list[str] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        name = tag if tag in names else tag.rpartition(":")[2].lower()
        still_open.append((name, attributes, parser.CurrentLineNumber))
        content.clear()
        if len(still_open) > MAX_DEPTH + 1:
            raise FileFault(TOO_DEEP, parser.CurrentLineNumber)

    def end(_tag: str) -> None:
        if (element := still_open.pop())[0] in names:
            ended.append((element, "".join(content), still_open[-1]))

    def doctype(_name: str, system_id: str | None, _public_id: str | None, has_subset: bool) -> None:
        if system_id or has_subset:
            raise FileFault("a DOCTYPE can define entities; remove it", parser.CurrentLineNumber)

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = content.append, doctype
    parser.buffer_text = True
    for at in range(0, len(text), _CHUNK_BYTES):
        try:
            parser.Parse(text[at : at + _CHUNK_BYTES], at + _CHUNK_BYTES >= len(text))
        except expat.ExpatError as error:
            problem = f"the XML is not valid, or is cut short: {expat.ErrorString(error.code)}"
            raise FileFault(problem, error.lineno) from None
        if at - parser.CurrentByteIndex > MAX_TAG_BYTES:
            raise FileFault(f"has a tag of more than {MAX_TAG_BYTES:,} bytes", parser.CurrentLineNumber)
        yield from ended
        ended.clear()
