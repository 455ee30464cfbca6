"""The summary in a terminal."""

import math
from collections.abc import Iterator, Sequence

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mpd2d_experiments.evaluation.outline import Outline, label_of
from mpd2d_experiments.evaluation.tables import Tables
from mpd2d_experiments.evaluation.wording import (
    OF_SITES,
    ON_TIME,
    footnotes,
    groups_of,
    headings_of,
    summary_cells,
)
from mpd2d_experiments.output.text import printable

WIDE, NARROW = 170, 100  # terminal columns that hold ten metrics side by side, and five


def print_rows(table: pd.DataFrame) -> None:
    """One JSON line per row."""
    if len(table):
        print(table.to_json(orient="records", lines=True, double_precision=15), end="")


def print_summaries(outline: Outline, by_setting: Sequence[Tables]) -> None:
    console = Console(highlight=False)
    abreast = 10 if console.width >= WIDE else 5 if console.width >= NARROW else 4
    for swept, tables in zip(outline.settings, by_setting, strict=True):
        cell = ", ".join(filter(None, [outline.env, label_of(swept)]))
        means = "means" if tables.has_traffic else "means per interval"
        title = f"{cell}: {means} ± 95% (episodes: {outline.episodes})"
        console.print(Text(printable(title), "bold"))
        cells, headings = summary_cells(tables), headings_of(tables)
        for group in _side_by_side(tables, abreast):
            table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
            table.add_column("Agent", overflow="fold")
            for metric in group:
                heading = printable(headings[metric].label).replace(" (", "\n(")
                table.add_column(Text(heading), justify="right", no_wrap=True)
            for agent, own in cells.items():
                table.add_row(Text(printable(agent)), *(" ".join(own[metric]).strip() for metric in group))
            console.print("", table)
        console.print("", *map(Text, footnotes(tables.summary)), sep="\n")
    if any(tables.has_traffic for tables in by_setting):
        console.print(Text(ON_TIME))
    if outline.has_sites:
        console.print(Text(OF_SITES))


def _side_by_side(tables: Tables, most: int) -> Iterator[list[str]]:
    """Each group of figures, in as few and as equal parts as fit."""
    for group in map(list, groups_of(tables)):
        abreast = math.ceil(len(group) / math.ceil(len(group) / most))
        yield from (group[start : start + abreast] for start in range(0, len(group), abreast))
