"""Printing and CSV output in which users' text, such as a label, cannot act on a terminal or spreadsheet."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpd2d_env.atomic import write_atomically

if TYPE_CHECKING:
    import pandas as pd


def printable(text: object) -> str:
    return "".join(character if character.isprintable() else "?" for character in str(text))


def say(message: str) -> None:
    """Print a line for people on standard error."""
    print(printable(message), file=sys.stderr, flush=True)


@contextlib.contextmanager
def warnings_as_notes(said: set[str] | None = None) -> Iterator[None]:
    """Print each different warning once, as one line and without the source that raised it."""
    printed = set() if said is None else said

    def note(message: Warning | str, *_: Any, **__: Any) -> None:
        text = " ".join(str(message).split())
        if text not in printed:
            printed.add(text)
            say(f"note: {text}")

    with warnings.catch_warnings():
        warnings.showwarning = note
        yield


def write_csv(table: "pd.DataFrame", path: Path) -> None:
    """Write a table as CSV, with missing values left empty.

    Text that a spreadsheet would run as a formula gets an apostrophe before it.
    """

    def inert(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip()[:1] in tuple("=+-@") else cell

    texts = {str(name): table[name].map(inert) for name in table.select_dtypes(exclude=["number", "bool"])}
    write_atomically(path, table.assign(**texts).to_csv(index=False, lineterminator="\n"))


def print_rows(table: "pd.DataFrame") -> None:
    """Print one line of JSON for each row."""
    if len(table):
        print(table.to_json(orient="records", lines=True, double_precision=15), end="")
