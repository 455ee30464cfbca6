"""This module cuts a stream of text into numbered lines."""

import itertools
from collections.abc import Iterable, Iterator

from mpd2d_env.files.faults import FileFault

MAX_LINE_CHARACTERS = 100_000

Line = tuple[int, str]  # its number and its text


def numbered_lines(chunks: Iterable[str], limit: int = MAX_LINE_CHARACTERS) -> Iterator[Line]:
    """Yield the lines that are not blank with their numbers, and refuse one over `limit` characters."""
    count, rest = 0, ""
    for chunk in chunks:
        rest += chunk
        if "\n" not in chunk and len(rest) <= limit:
            continue
        if rest.isspace() and rest.endswith("\n"):
            count, rest = count + rest.count("\n"), ""
            continue
        lines = rest.split("\n")
        if max(map(len, lines)) > limit:
            line = count + 1 + lines.index(max(lines, key=len))
            raise FileFault(f"is longer than the limit of {limit:,} characters", line)
        rest = lines.pop()
        yield from itertools.compress(enumerate(lines, count + 1), map(str.strip, lines))
        count += len(lines)
    if (rest := rest.removesuffix("\x1a")).strip():  # DOS's end of file
        yield count + 1, rest
