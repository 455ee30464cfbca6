"""The summary in a terminal."""

import math
from collections.abc import Container, Iterator, Mapping

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mpd2d_experiments.metrics.common import SHARE
from mpd2d_experiments.metrics.declaring import mean
from mpd2d_experiments.metrics.tables import Tables
from mpd2d_experiments.report.text import printable
from mpd2d_experiments.report.wording import (
    Standings,
    explained_sets,
    footnotes,
    groups_of,
    headings_of,
    standings_of,
    summary_cells,
)

WIDE, NARROW = 170, 100  # terminal columns that hold ten metrics side by side, and five
MOST_LABEL, GAP = 20, 2  # A longer label may be folded, and columns stand this far apart.


def print_summaries(by_title: Mapping[str, Tables], episodes: int, reference: str | None) -> None:
    """Print each setting's summary in tables that fit the terminal, and what its metrics mean."""
    console = Console(highlight=False)
    abreast = 10 if console.width >= WIDE else 5 if console.width >= NARROW else 4
    by_setting = by_title.values()
    for cell, tables in by_title.items():
        are_plain = all(metric.of_episode is mean for metric in headings_of(tables).values())
        means = "means per interval" if are_plain else "means"
        title = f"{cell}: {means} ± 95% (episodes: {episodes})"
        console.print(Text(printable(title), "bold"))
        if reference:
            print_standings(console, standings_of(tables, reference))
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
        console.print("", *map(Text, footnotes(tables)), sep="\n")
    if any(tables.ranking.name == SHARE for tables in by_setting):
        console.print(
            "The own-state share is the objective z over the optimum's, in the agent's own states. To "
            "compare with the leaderboard, which has the same states for every agent, use mpd2d rank."
        )
    for explanation in filter(None, (each.explanation for each in explained_sets(by_setting))):
        console.print(Text(explanation))


def print_standings(console: Console, standings: Standings, marked: Container[int] = ()) -> None:
    """Print the standings in as many tables as the terminal's width needs, and point at the marked rows."""
    agents = [
        ("> " if at in marked else "  " * bool(marked)) + printable(agent)
        for at, (agent, _) in enumerate(standings.rows)
    ]
    columns = [
        [" ".join(cell).strip() for cell in cells]
        for cells in zip(*(cells for _, cells in standings.rows), strict=True)
    ]
    headings = [printable(title) + (f"\n({unit})" if unit else "") for title, unit in standings.headings]
    widths = [
        max(*map(len, cells), min(max(map(len, heading.split())), MOST_LABEL))
        for heading, cells in zip(headings, columns, strict=True)
    ]
    room, parts = console.width - min(max(map(len, agents)), MOST_LABEL), [list[int]()]
    for at, width in enumerate(widths):
        if parts[-1] and sum(widths[other] + GAP for other in parts[-1]) + width + GAP > room:
            parts.append([])
        parts[-1].append(at)
    for part in parts:
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
        table.add_column("Agent", overflow="fold")
        for at in part:
            table.add_column(Text(headings[at]), justify="right", width=widths[at], overflow="fold")
        for row, agent in enumerate(agents):
            table.add_row(
                Text(agent), *(columns[at][row] for at in part), style="bold" if row in marked else None
            )
        console.print("", table)


def _side_by_side(tables: Tables, most: int) -> Iterator[list[str]]:
    """Yield each group of metrics, in as few and as equal parts as fit."""
    for group in map(list, groups_of(tables)):
        abreast = math.ceil(len(group) / math.ceil(len(group) / most))
        yield from (group[start : start + abreast] for start in range(0, len(group), abreast))
