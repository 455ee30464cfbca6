"""A parser says what is wrong with a file and on which line, and its caller adds the file's name."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from mpd2d_env.errors import InputError

MAX_DEPTH = 32  # the deepest nesting that a document may have, in any format
TOO_DEEP = f"is nested deeper than the limit of {MAX_DEPTH} levels"


class FileFault(Exception):
    """This says what is wrong with a file's content, and on which line if that is known."""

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
