"""The summary in a terminal."""

import io
import math
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mpd2d_experiments.metrics.common import SHARE, TIME_LIMITED, UNPROVED
from mpd2d_experiments.metrics.declaring import mean
from mpd2d_experiments.metrics.tables import Tables
from mpd2d_experiments.report.text import printable
from mpd2d_experiments.report.wording import (
    Standings,
    explained_sets,
    footnotes,
    groups_of,
    headings_of,
    place_of,
    standings_of,
    summary_cells,
    verdict,
)

WIDE, NARROW = 170, 100  # terminal columns that hold ten metrics side by side, and five
MOST_ROWS, MOST_LINES, TEXT_WIDTH = 12, 24, 110  # A command adds a line that names the report.
_URGENT = (UNPROVED, TIME_LIMITED, "Unfinished")  # The notes that start with these explain the first table.
MOST_LABEL, MOST_WORD, GAP = 20, 12, 2  # Longer labels and words of headings may be folded.


def print_answer(
    console: Console,
    title: str,
    by_label: Mapping[str, Tables],
    episodes: int,
    reference: str,
    yours: Sequence[str],
) -> None:
    """Print one sorted table and the verdict, with as many of the best agents as fit in `MOST_LINES`."""
    for most_rows in range(MOST_ROWS, 0, -1):
        with console.capture() as trial:
            _print_answer(console, title, by_label, episodes, reference, yours, most_rows)
        if trial.get().count("\n") <= MOST_LINES:
            break
    _print_answer(console, title, by_label, episodes, reference, yours, most_rows)


def _print_answer(
    console: Console, title: str, by_label: Mapping[str, Tables], episodes: int, reference: str,
    yours: Sequence[str], most_rows: int,
) -> None:  # fmt: skip
    labels = list(by_label)[-most_rows:]
    each, last = most_rows // len(labels), by_label[labels[-1]]
    direction = "lowest" if last.ranking.is_cost else "highest"
    count = f"{episodes} episode{'s' * (episodes > 1)}"
    console.print(Text(printable(f"{title}: means ± 95% over {count}, the {direction} first"), "bold"))
    # A setting with traffic has other headings than one without.
    parts: dict[tuple[Any, ...], list[Any]] = {}
    for label in labels:
        headings, rows = standings_of(by_label[label], reference, of_runs=False)
        prefix = "" if not label else "  " if each > 1 else f"{label}: "
        parts.setdefault(tuple(headings), []).extend(
            [(f"{label}:", [("", "")] * len(headings))] * prefix.isspace()
            + [(prefix + agent, cells) for agent, cells in rows[:each]]
        )
    for shared, rows in parts.items():
        print_standings(console, Standings(list(shared), rows), is_brief=True)
    lines = [f"At {labels[-1]}, " * bool(labels[-1]) + line for line in verdict(last)]
    if not labels[1:]:
        lines += [place_of(last, label, yours) for label in yours[:2] if last.ranks.index[0] != label]
    if len(labels) < len(by_label) or each < len(last.summary):
        of_a_sweep = f" in {len(labels)} of {len(by_label)} settings" if labels[1:] else ""
        lines.append(f"This shows the best {each} of {len(last.summary)} agents{of_a_sweep}.")
    notes = [note for tables in by_label.values() for note in footnotes(tables) if note.startswith(_URGENT)]
    lines += list({note[0]: note.partition(". ")[0].rstrip(".") + "." for note in notes}.values())
    console.print("", *(Text(printable(line)) for line in lines), sep="\n")


def as_text(show: Callable[[Console], None]) -> str:
    """Return what a function prints to a console."""
    show(Console(file=(text := io.StringIO()), width=TEXT_WIDTH, force_jupyter=False, force_terminal=False))
    return text.getvalue().rstrip()


def print_summaries(console: Console, by_title: Mapping[str, Tables]) -> None:
    """Print each setting's summary in tables that fit the terminal, and what its metrics mean."""
    abreast = 10 if console.width >= WIDE else 5 if console.width >= NARROW else 4
    by_setting = by_title.values()
    for cell, tables in by_title.items():
        are_plain = all(metric.of_episode is mean for metric in headings_of(tables).values())
        means = "means per interval" if are_plain else "means"
        console.print("", Text(printable(f"{cell}: {means} ± 95%"), "bold"), sep="\n")
        if "runs" in tables.summary and len(tables.differences):
            print_standings(console, standings_of(tables, tables.differences["reference"].iloc[0]))
        cells, headings = summary_cells(tables, ranked=True), headings_of(tables)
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


def print_standings(
    console: Console, standings: Standings, marked: Container[int] = (), is_brief: bool = False
) -> None:
    """Print the standings in as many tables as the width needs, or if brief only the first."""
    names, rows = zip(*standings.rows, strict=True)
    indent = "  " if marked else ""
    agents = [("> " if at in marked else indent) + printable(name) for at, name in enumerate(names)]
    columns = [[" ".join(cell).strip() for cell in cells] for cells in zip(*rows, strict=True)]
    headings = [printable(title) + (f"\n({unit})" if unit else "") for title, unit in standings.headings]
    widths = [
        max(*map(len, cells), min(max(map(len, heading.split())), MOST_WORD))
        for heading, cells in zip(headings, columns, strict=True)
    ]
    # A brief table gives up its last column, the CPU time, before it folds a label, but no other column.
    spare = console.width - sum(width + GAP for width in widths[:-1]) if is_brief else 0
    room, parts = console.width - min(max(map(len, agents)), max(MOST_LABEL, spare)), [list[int]()]
    for at, width in enumerate(widths):
        if parts[-1] and sum(widths[other] + GAP for other in parts[-1]) + width + GAP > room:
            parts.append([])
        parts[-1].append(at)
    for part in parts[: 1 if is_brief else None]:
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
        table.add_column("Agent", overflow="fold")
        for at in part:
            table.add_column(Text(headings[at]), justify="right", width=widths[at], overflow="fold")
        for row, agent in enumerate(agents):
            style = "bold" if row in marked else None
            table.add_row(Text(agent), *(columns[at][row] for at in part), style=style)
        console.print("", table)


def _side_by_side(tables: Tables, most: int) -> Iterator[list[str]]:
    """Yield each group of metrics, in as few and as equal parts as fit."""
    for group in map(list, groups_of(tables)):
        abreast = math.ceil(len(group) / math.ceil(len(group) / most))
        yield from (group[start : start + abreast] for start in range(0, len(group), abreast))
