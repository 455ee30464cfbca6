"""The summary in a terminal."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mpd2d_experiments.evaluation.experiment import Experiment
from mpd2d_experiments.evaluation.tables import Tables
from mpd2d_experiments.evaluation.wording import HEADINGS, footnotes, summary_cells
from mpd2d_experiments.text import printable

WIDE = 170  # columns that hold all the metrics side by side


def print_summaries(experiment: Experiment, by_setting: Sequence[Tables]) -> None:
    console, metrics = Console(highlight=False), list(HEADINGS)
    groups = [metrics] if console.width >= WIDE else [metrics[:4], metrics[4:8], metrics[8:]]
    if 100 <= console.width < WIDE:
        groups = [metrics[:5], metrics[5:]]
    for setting, tables in zip(experiment.settings, by_setting, strict=True):
        cell = ", ".join(filter(None, [experiment.env, setting.label]))
        title = f"{cell}: means per interval ± 95% (episodes: {experiment.episodes})"
        console.print(Text(printable(title), "bold"))
        cells = summary_cells(tables.summary)
        for group in groups:
            table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
            table.add_column("Agent", overflow="fold")
            for metric in group:
                table.add_column(HEADINGS[metric].label.replace(" (", "\n("), justify="right", no_wrap=True)
            for agent, own in cells.items():
                table.add_row(Text(printable(agent)), *(" ".join(own[metric]).strip() for metric in group))
            console.print("", table)
        console.print("", *map(Text, footnotes(tables.summary)), sep="\n")
