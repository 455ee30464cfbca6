"""This module reads a trace of any format, which it tells by the content and not by the file's name."""

import functools
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

from mpd2d_env.errors import InputError
from mpd2d_env.files.faults import FileFault, faults_of
from mpd2d_env.files.text import open_text
from mpd2d_env.inputs.traces.advice import leave_out
from mpd2d_env.inputs.traces.bonnmotion import bonnmotion_format, read_bonnmotion
from mpd2d_env.inputs.traces.coordinates import place
from mpd2d_env.inputs.traces.geolife import is_geolife, read_geolife
from mpd2d_env.inputs.traces.gpx import is_gpx, read_gpx
from mpd2d_env.inputs.traces.lines import MAX_LINE_CHARACTERS, numbered_lines
from mpd2d_env.inputs.traces.ns2 import read_ns2
from mpd2d_env.inputs.traces.samples import Samples
from mpd2d_env.inputs.traces.sumo import read_sumo
from mpd2d_env.inputs.traces.table import read_table
from mpd2d_env.inputs.traces.the_one import is_the_one, read_the_one
from mpd2d_env.inputs.traces.trace import Trace
from mpd2d_env.settings.trace_options import Format, TraceOptions

__all__ = ["read_file", "read_trace"]

MAX_TRACE_MB = 1000

_CHUNK_CHARACTERS = MAX_LINE_CHARACTERS
_XML = re.compile(r"\s*<[?!\w]")
_NS2 = re.compile(
    r"^[ \t]*\$(?:\w+[ \t]+at[ \t]|god_|\w+(?:\(\w+\))?[ \t]+set)", re.MULTILINE | re.IGNORECASE
)
_TABLES_ONLY = ("trace_frame_rate_hz", "trace_columns", "trace_decimal")


def read_trace(options: TraceOptions) -> Trace:
    """Read the trace that the options name. The last one is cached until its file or options change.

    Args:
        options: The file's path, in `trace`, and how to read it. A `Config` will do.

    Returns:
        Every person's positions over time, in metres from the eNB.

    Raises:
        InputError: The file cannot be read, or it is unclear what it means.
    """
    if not options.trace:
        raise InputError("trace must be the path of a file")
    path = Path(options.trace).expanduser()
    try:
        stat = path.stat()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    settings = {name: getattr(options, name) for name in TraceOptions.model_fields if name != "trace_start_s"}
    version = (stat.st_dev, stat.st_ino, stat.st_mtime_ns, stat.st_size)
    return _kept(path, version, TraceOptions(**settings))


@functools.lru_cache(maxsize=1)
def _kept(path: Path, _version: tuple[int, ...], options: TraceOptions) -> Trace:
    return read_file(path, options)


def read_file(path: Path, options: TraceOptions) -> Trace:
    """Read a trace from a file, without caching it.

    Args:
        path: The file, which may be gzipped.
        options: How to read it. Their own `trace` is ignored.

    Returns:
        Every person's positions over time, in metres from the eNB. A file without times gives a trace that is
            `still`.
    """
    with faults_of(path):
        with open_text(path, MAX_TRACE_MB, options.trace_encoding) as file:
            samples = _read_samples(iter(lambda: file.read(_CHUNK_CHARACTERS), ""), options)
        return place(samples, options)


def _read_samples(chunks: Iterator[str], options: TraceOptions) -> Samples:
    first = list(itertools.islice(chunks, 4))
    head = "".join(first[:3]).lstrip("\ufeff")
    chunks = itertools.chain([head], first[3:], chunks)
    kind = options.trace_format or _format_of(head, len(first) < 4, options)
    for name in _TABLES_ONLY:
        if kind not in ("table", "one") and getattr(options, name) is not None:
            raise FileFault(f"is in the format {kind}, and {name} is only for tables; {leave_out(name)}")
    match kind:
        case "table":
            return read_table(numbered_lines(chunks), options)
        case "one":
            return read_the_one(numbered_lines(chunks), options)
        case "ns2" | "sumo-ns2":
            return read_ns2(numbered_lines(chunks), options)
        case "bonnmotion" | "bonnmotion-3d":
            return read_bonnmotion(chunks, options, has_height=kind == "bonnmotion-3d")
        case "geolife":
            return read_geolife(numbered_lines(chunks), options)
        case "sumo-fcd":
            return read_sumo(chunks, options)
        case "gpx":
            return read_gpx(chunks, options)


def _format_of(head: str, is_whole: bool, options: TraceOptions) -> Format:
    """Return the format of a file that begins with `head`. SUMO's export passes for ns-2 here."""
    if _XML.match(head):
        return "gpx" if is_gpx(head) else "sumo-fcd"
    if _NS2.search(head):
        return "ns2"
    if is_geolife(head):
        return "geolife"
    if is_the_one(head):
        return "one"
    return bonnmotion_format(head, is_whole, has_columns=options.trace_columns is not None) or "table"
