"""`mpd2d paper`."""

import math
from typing import Annotated

import typer
from rich import box
from rich.console import Console
from rich.table import Table

from mpd2d_experiments.cli.extras import install_if_missing
from mpd2d_experiments.cli.options import SeedOption, positive_seconds
from mpd2d_experiments.cli.resuming import JobsOption, OutOption, SchedulerOption, exit_on, resumable
from mpd2d_experiments.inputs.agents import compile_the_heuristics
from mpd2d_experiments.output.text import printable


def paper(
    figure: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B",
            help="Only these: 2a to 6c, A7a to A7c, carrier, pareto, churn, threshold, sites, claims, "
            "sensitivity.",
        ),
    ] = None,
    runs: Annotated[
        int, typer.Option(min=2, max=10_000, help="Random cells behind each point; the paper has 1000.")
    ] = 50,
    seed: SeedOption = 0,
    time_limit: Annotated[
        float,
        typer.Option(metavar="SECONDS", help="For each MILP solve; inf for none.", callback=positive_seconds),
    ] = 20.0,
    out: OutOption = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Compute the paper's figures from the model, and judge its claims. An interrupted run resumes."""
    from mpd2d_experiments.engine.folder import default_path
    from mpd2d_experiments.engine.running import Engine
    from mpd2d_experiments.paper.reproduction import description, outputs_named, reproduce
    from mpd2d_experiments.paper.runs import Sampling
    from mpd2d_experiments.paper.verdicts import MARKS

    outputs = outputs_named(name for names in figure or () for name in names.split(","))
    install_if_missing("milp")
    engine = Engine(jobs, scheduler, progress=True, head_start=compile_the_heuristics)
    plan = Sampling(runs, seed, None if math.isinf(time_limit) else time_limit)
    folder = out or default_path("paper", description(plan))
    with resumable(folder):
        written, failures = reproduce(outputs, plan, engine, folder)
    for name, rows in written.items():
        if rows:
            _print_table(name.replace("-", " ").capitalize(), rows, MARKS)
    print(printable(f"Written to {folder}: {', '.join(written) or 'nothing'}."))
    if left_out := [output for output in outputs if output not in written]:
        print(f"Not written, as some of their runs failed: {', '.join(left_out)}.")
    exit_on(failures, folder)


def _print_table(title: str, rows: list[list[str]], caption: str) -> None:
    """Print a table of claims. A narrow terminal does without the intervals, which are in the files."""
    console = Console()
    shown = [place for place, name in enumerate(rows[0]) if console.width >= 120 or "interval" not in name]
    table = Table(title=title, caption=caption, box=box.SIMPLE_HEAD, pad_edge=False, row_styles=["", "dim"])
    for place in shown:
        table.add_column(rows[0][place], overflow="fold")
    for row in rows[1:]:
        table.add_row(*(row[place] for place in shown))
    console.print(table)
