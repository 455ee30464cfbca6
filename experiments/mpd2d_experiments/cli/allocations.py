"""What `mpd2d score` and `mpd2d solve` say about an allocation."""

import json
from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mpd2d_experiments.output.text import printable
from mpd2d_experiments.studies.study import Study, Verdict

_FILES_PER_TABLE = 3


def print_line(verdict: Verdict) -> None:
    print(json.dumps(verdict, allow_nan=False), flush=True)


def print_tables(study: Study, verdicts: Sequence[Verdict]) -> None:
    """Print the verdicts in tables, with a column for each verdict's `file`."""
    for first in range(0, len(verdicts), _FILES_PER_TABLE):
        shown = verdicts[first : first + _FILES_PER_TABLE]
        columns = [_rows(study, verdict) for verdict in shown]
        table = Table("", box=box.SIMPLE_HEAD)
        for verdict in shown:
            table.add_column(Text(printable(verdict["file"])), justify="right", overflow="fold")
        for label in _labels(columns):
            table.add_row(label, *(Text(column.get(label, "")) for column in columns))
        Console().print(table)


def _labels(columns: Sequence[dict[str, str]]) -> list[str]:
    """Return the labels of all columns, each after the label that it follows in its own."""
    labels: list[str] = []
    for column in columns:
        place = 0
        for label in column:
            if label not in labels:
                labels.insert(place, label)
            place = labels.index(label) + 1
    return labels


def _rows(study: Study, verdict: Verdict) -> dict[str, str]:
    rows = {"violations": ", ".join(verdict["violations"]) or "none"}
    if "objective" in verdict:
        rows |= {"objective z": f"{verdict['objective']:.6f}"} | study.verdict_rows(verdict)
    if "status" in verdict:
        rows["status"] = verdict["status"]
        rows["bound on z"] = "none" if verdict["bound"] is None else f"{verdict['bound']:.6f}"
        rows["repaired links"] = str(verdict["repairs"])
        rows["seconds"] = f"{verdict['seconds']:.4f}"
    return rows
