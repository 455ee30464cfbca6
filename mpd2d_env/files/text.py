"""This is the one place where a user's file is unzipped and decoded. Every reader gets it in UTF-8."""

import gzip
import io
import os
import zlib
from collections.abc import Iterator
from pathlib import Path

from mpd2d_env.files.faults import FileFault

MAX_LINE_BYTES = 100_000
# The encodings that the manual names. In the wide ones, every digit and separator has a zero byte.
_NARROW, _WIDE = ["utf_8", "cp1252", "latin_1"], ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le"]

Line = tuple[int, str]  # its number and its text


def read_utf8(path: str | os.PathLike[str], limit_mb: float, encoding: str | None = None) -> bytes:
    """Return a file, which may be gzipped, in UTF-8 and with `\\n` between its lines."""
    from charset_normalizer import from_bytes

    try:
        data = _unzipped(Path(path), int(limit_mb * 1e6))
        named = _NARROW + _WIDE * (b"\0" in data)
        text = (
            data.decode(encoding) if encoding else from_bytes(data, threshold=1e9, cp_isolation=named).best()
        )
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
