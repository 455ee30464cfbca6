"""Opening a user's file: the one place where it is unzipped and decoded, as lines or as XML elements.

A parser raises a `FileFault` that says what is wrong and on which line, and its caller adds the file's name.
"""

import functools
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.parsers import expat

from mpd2d_env.errors import InputError

MAX_DEPTH = 32  # the deepest nesting that a document may have, in any format
TOO_DEEP = f"is nested deeper than the limit of {MAX_DEPTH} levels"

MAX_LINE_BYTES = 100_000
# The encodings that the manual names. In the wide ones, every digit and separator has a zero byte.
_NARROW, _WIDE = ["utf_8", "cp1252", "latin_1"], ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le"]

Line = tuple[int, str]  # its number and its text

MAX_TAG_BYTES = 4_000_000  # expat reads an unfinished tag again with every chunk
_CHUNK_BYTES = 20_000
_ROOT = re.compile(rb"(?>\s+|<\?.*?\?>|<!--.*?-->|<![^>]*>|\]>)*+<(?:[\w.-]+:)?([\w.-]*)", re.DOTALL)

Element = tuple[str, dict[str, str], int]  # its name in lower case and without a prefix, attributes and line


class FileFault(Exception):
    """What is wrong with a file's content, and on which line if that is known."""

    def __init__(self, problem: str, line: int | None = None) -> None:
        super().__init__(problem)
        self.line = line


@contextmanager
def faults_of(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn a `FileFault` into an `InputError` that names the file and the line."""
    try:
        yield
    except FileFault as fault:
        raise InputError(f"{path}{f', line {fault.line}' if fault.line else ''}: {fault}") from None


def quoted(text: str, limit: int = 60) -> str:
    """Quote a piece of a user's file for a message, shortened and with control characters spelt out."""
    return repr(text if len(text) <= limit else f"{text[:limit]}...")


def read_utf8(path: str | os.PathLike[str], limit_mb: float, encoding: str | None = None) -> bytes:
    """Return a file, which may be gzipped, in UTF-8 and with `\\n` between its lines."""
    from charset_normalizer import from_bytes

    try:
        data = _unzipped(Path(path), int(limit_mb * 1e6))
        named = _NARROW + _WIDE * (b"\0" in data)
        guess = functools.partial(from_bytes, threshold=1e9, cp_isolation=named)
        text = data.decode(encoding) if encoding else guess(data).best()
        data = str(text).encode().replace(b"\xef\xbb\xbf", b"").rstrip(b"\0\x1a")
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise FileFault(f"the gzip data is damaged or cut short ({error})") from None
    except UnicodeError as error:
        raise FileFault(f"is not text in {encoding} ({error})") from None
    except (OSError, MemoryError) as error:
        raise FileFault(getattr(error, "strerror", None) or "does not fit in the free memory") from None
    if b"\0" in data[:1000]:
        raise FileFault("is not text; unpack an archive, and save a spreadsheet as CSV")
    if not data or data.isspace():
        raise FileFault("is empty")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _unzipped(path: Path, limit: int) -> bytes:
    with path.open("rb") as file:
        source: io.BufferedIOBase = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        if not file.seekable():  # a pipe
            if len(data := source.read(limit + 1)) <= limit:
                return data
        # Seeking holds nothing in memory, so a file that unzips without end is found out at no cost.
        elif source.seek(limit) < limit or not source.read(1):
            source.seek(0)
            return source.read()
    raise FileFault(f"is larger than the limit of {limit / 1e6:g} MB (after unzipping)")


def numbered_lines(text: bytes, limit: int = MAX_LINE_BYTES) -> Iterator[Line]:
    """Return the lines that are not blank, once it is known that none is longer than `limit`."""
    start = 0
    while start + limit < len(text):
        if not (after := text.rfind(b"\n", start, start + limit + 1) + 1):
            raise FileFault(f"is longer than the limit of {limit:,} bytes", text.count(b"\n", 0, start) + 1)
        start = after
    return ((n, line.decode().rstrip("\n")) for n, line in enumerate(io.BytesIO(text), 1) if line.strip())


def root_of(text: bytes) -> str | None:
    """Return the name of the outermost element in lower case, or None if the text is not XML."""
    return found[1].decode().lower() if (found := _ROOT.match(text)) else None


def elements(text: bytes, *names: str) -> Iterator[tuple[Element, str, Element]]:
    """Yield the XML elements with these names, each with its text and parent. No entity is resolved."""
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
