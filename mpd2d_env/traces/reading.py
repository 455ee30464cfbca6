"""Reading a trace of any format, which is told by the content and not by the file's name."""

import functools
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

from mpd2d_env.errors import InputError
from mpd2d_env.files.faults import FileFault, faults_of
from mpd2d_env.files.text import open_text
from mpd2d_env.traces.coordinates import place
from mpd2d_env.traces.ns2 import read_ns2
from mpd2d_env.traces.options import TraceOptions
from mpd2d_env.traces.samples import Samples
from mpd2d_env.traces.sumo import read_sumo
from mpd2d_env.traces.table import read_table
from mpd2d_env.traces.trace import Trace

__all__ = ["read_trace"]

MAX_TRACE_MB = 1000
MAX_LINE_CHARACTERS = 100_000

_CHUNK_CHARACTERS = MAX_LINE_CHARACTERS
_XML = re.compile(r"\s*<[?!\w]")
_NS2 = re.compile(
    r"^[ \t]*\$(?:\w+[ \t]+at[ \t]|god_|\w+(?:\(\w+\))?[ \t]+set)", re.MULTILINE | re.IGNORECASE
)
_TABLES_ONLY = ("frame_rate_hz", "columns", "decimal")


def read_trace(options: TraceOptions) -> Trace:
    """The trace that `options` names. The last one is kept until its file or its options change."""
    if not options.trace:
        raise InputError("trace must be the path of a file")
    path = Path(options.trace).expanduser()
    try:
        stat = path.stat()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    settings = {name: getattr(options, name) for name in TraceOptions.model_fields if name != "trace_start_s"}
    version = (stat.st_dev, stat.st_ino, stat.st_mtime_ns, stat.st_size)
    return _read(path, version, TraceOptions(**settings))


@functools.lru_cache(maxsize=1)
def _read(path: Path, _version: tuple[int, ...], options: TraceOptions) -> Trace:
    with faults_of(path):
        with open_text(path, MAX_TRACE_MB, options.trace_encoding) as file:
            samples = _read_samples(iter(lambda: file.read(_CHUNK_CHARACTERS), ""), options)
        return place(samples, options)


def _read_samples(chunks: Iterator[str], options: TraceOptions) -> Samples:
    head = "".join(itertools.islice(chunks, 3)).lstrip("\ufeff")
    chunks = itertools.chain([head], chunks)
    is_xml = _XML.match(head)
    if not is_xml and not _NS2.search(head):
        return read_table(_lines(chunks), options)
    for name in _TABLES_ONLY:
        if getattr(options, f"trace_{name}") is not None:
            kind = "XML" if is_xml else "an ns-2 movement file"
            raise FileFault(f"is {kind}, and trace_{name} is only for tables")
    return read_sumo(chunks, options) if is_xml else read_ns2(_lines(chunks), options)


def _lines(chunks: Iterator[str]) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, each with its number."""
    count, rest = 0, ""
    for chunk in chunks:
        text = rest + chunk
        if text.isspace() and text.endswith("\n"):
            count, rest = count + text.count("\n"), ""
            continue
        lines = text.split("\n")
        if max(map(len, lines)) > MAX_LINE_CHARACTERS:
            line = count + 1 + lines.index(max(lines, key=len))
            raise FileFault(f"is longer than the limit of {MAX_LINE_CHARACTERS:,} characters", line)
        rest = lines.pop()
        yield from itertools.compress(enumerate(lines, count + 1), map(str.strip, lines))
        count += len(lines)
    if (rest := rest.removesuffix("\x1a")).strip():  # DOS's end of file
        yield count + 1, rest
