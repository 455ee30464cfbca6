"""This is the one place where the bytes of a user's file are unzipped and decoded into text."""

import codecs
import gzip
import io
import os
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TextIO

from mpd2d_env.errors import InputError

MEGABYTE = 1_000_000

_GZIP = b"\x1f\x8b"
_OTHER_CONTAINERS = {
    b"PK\x03\x04": "a zip archive or a spreadsheet",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"BZh91AY": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"PAR1": "a Parquet file",
    _GZIP: "gzipped twice",
}
_BYTE_ORDER_MARKS = {  # UTF-32 first: its mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UNMARKED = {  # which of the first four bytes are zero when the text begins in ASCII
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_WESTERN = [bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256)]
_OR_WESTERN = "mpd2d-or-windows-1252"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return _WESTERN[error.object[error.start]], error.start + 1


codecs.register_error(_OR_WESTERN, _as_western)


class _Limited(io.RawIOBase):
    """This stream of bytes refuses to run past a limit."""

    def __init__(self, source: io.BufferedIOBase, path: Path, limit_mb: float) -> None:
        self._source, self._path, self._limit_mb = source, path, limit_mb
        self._count = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        size = self._source.readinto(buffer)
        self._count += size
        _check_size(self._path, self._count, self._limit_mb)
        return size


@contextmanager
def open_text(path: str | os.PathLike[str], limit_mb: float, encoding: str | None = None) -> Iterator[TextIO]:
    """Stream a file, gzipped or not, as text with `\\n` line ends and at most `limit_mb` after unzipping.

    A byte-order mark decides the encoding, then `encoding`, then the zeros of UTF-16 and UTF-32.
    Anything else is UTF-8, in which a byte that is not valid counts as Windows-1252. Numbers and
    keywords are ASCII, so they come out right under any other code page too.
    """
    path = Path(path)
    try:
        with ExitStack() as stack:
            file = stack.enter_context(path.open("rb"))
            source: io.BufferedIOBase = file
            if file.peek(2).startswith(_GZIP):
                source = stack.enter_context(gzip.GzipFile(fileobj=file))
                if file.seekable():  # unzipping is far quicker than parsing, so a bomb is found out first
                    _check_size(path, source.seek(int(limit_mb * MEGABYTE) + 1), limit_mb)
                    source.seek(0)
            else:
                _check_size(path, os.fstat(file.fileno()).st_size, limit_mb)
            content = io.BufferedReader(_Limited(source, path, limit_mb), 1 << 16)
            codec, errors = _codec(path, content.peek(), encoding)
            yield stack.enter_context(io.TextIOWrapper(content, codec, errors))
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip data is damaged or cut short ({error})") from None
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: is not valid {error.encoding} text ({error.reason})") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None


def _check_size(path: Path, size: int, limit_mb: float) -> None:
    if size > limit_mb * MEGABYTE:
        raise InputError(f"{path}: is larger than the limit of {limit_mb:g} MB (after unzipping)")


def _codec(path: Path, head: bytes, encoding: str | None) -> tuple[str, str]:
    """Return the encoding of a file that begins with `head`, and what to do about invalid bytes."""
    for magic, kind in _OTHER_CONTAINERS.items():
        if head.startswith(magic):
            raise InputError(f"{path}: is {kind}; save it as plain or gzipped text")
    for mark, codec in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return codec, "strict"
    if encoding and not head.startswith(codecs.BOM_UTF8):
        return encoding, "strict"
    for zeros, codec in _UNMARKED.items():
        if zeros == tuple(byte == 0 for byte in head[:4]):
            return codec, "strict"
    if head.count(0) > len(head) // 50:
        raise InputError(f"{path}: is not a text file")
    return "utf-8-sig", _OR_WESTERN
