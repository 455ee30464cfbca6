"""This module reads back the cells of a table that `write_csv` wrote, as text."""

import io
import re
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from mpd2d_env.errors import InputError
from mpd2d_env.readers.files import faults_of, read_utf8

_NO_LIMIT_MB = 1e6  # These tables are our own.


def read_cells(file: Path, needed: Iterable[str]) -> pd.DataFrame:
    """Read a CSV file as text cells, without empty rows and unnamed columns. It must have those `needed`.

    No type is guessed, so an agent called NA keeps its name.
    """
    with faults_of(file):
        try:
            cells = pd.read_csv(
                io.BytesIO(read_utf8(file, _NO_LIMIT_MB)), dtype=str, na_filter=False, index_col=False
            )
        except (pd.errors.ParserError, pd.errors.EmptyDataError) as error:
            raise InputError(f"{file}: is no CSV table ({str(error).strip()})") from None
    for name in needed:
        if name not in cells:
            raise InputError(f"{file}: has no column {name!r}; it should be as written, with commas")
    return cells.loc[(cells != "").any(axis=1), ~cells.columns.str.startswith("Unnamed: ")]


def unguarded(cell: str) -> str:
    """Remove the apostrophe that keeps a spreadsheet from running text as a formula."""
    return re.sub(r"^'(?=\s*[=+@-])", "", cell)
