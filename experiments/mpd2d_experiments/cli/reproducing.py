"""The commands that compute published results again: `paper` and `leaderboard`."""

import math
from pathlib import Path
from typing import Annotated

import typer
from rich import box
from rich.console import Console
from rich.table import Table

from mpd2d_env.errors import InputError, require, require_installed
from mpd2d_experiments.cli.options import (
    JobsOption,
    OutOption,
    SchedulerOption,
    SeedOption,
    exit_on,
    option,
    positive_seconds,
    resumable,
)
from mpd2d_experiments.report.text import printable
from mpd2d_experiments.running.extras import MODULES, install_if_missing
from mpd2d_experiments.running.folder import default_path
from mpd2d_experiments.running.tasks import Runner
from mpd2d_experiments.studies.mode_selection import compile_the_heuristics


def paper(
    figure: Annotated[
        list[str] | None,
        option(
            "A,B",
            "Only these: 2a to 6c, A7a to A7c, carrier, pareto, churn, threshold, sites, claims, "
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
    from mpd2d_experiments.paper.reproduction import description, outputs_named, reproduce
    from mpd2d_experiments.paper.runs import Sampling
    from mpd2d_experiments.paper.verdicts import MARKS

    outputs = outputs_named(name for names in figure or () for name in names.split(","))
    install_if_missing("milp")
    runner = Runner(jobs, scheduler, progress=True, head_start=compile_the_heuristics)
    plan = Sampling(runs=runs, seed=seed, time_limit_s=None if math.isinf(time_limit) else time_limit)
    folder = out or default_path("paper", description(plan))
    with resumable(folder):
        written, failures = reproduce(outputs, plan, runner, folder)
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


def leaderboard(
    out: OutOption = None,
    page: Annotated[
        Path | None, option("DIR", "Where leaderboard.md and its picture go. Default: with the results.")
    ] = None,
    jobs: JobsOption = None,
    update: Annotated[
        bool,
        typer.Option("--update", help="Measure only the rows that the suite lacks, and keep the others."),
    ] = False,
    rows: Annotated[
        list[str] | None,
        typer.Option("--row", metavar="NAME", help="Update, and measure this row again. Repeatable."),
    ] = None,
    envs: Annotated[
        list[str] | None,
        typer.Option(
            "--env", metavar="ID", help="Update, and measure this id's tables again, or only --row in them."
        ),
    ] = None,
    suite: Annotated[
        Path | None,
        option(
            "DIR",
            "Where the suite goes. Default: with the results. An update starts from the suite that is "
            "there, or else from the shipped one.",
        ),
    ] = None,
) -> None:
    """Measure all our own rows of the leaderboard, or only some of them. An interrupted run resumes."""
    for flag, path in (("--page", page), ("--suite", suite)):
        if path is not None and path.exists() and not path.is_dir():
            raise InputError(f"{flag}: should be a folder, and {path} is a file")
    from mpd2d_experiments.ranking.leaderboard import LeaderboardRun
    from mpd2d_experiments.ranking.page import PAGE
    from mpd2d_experiments.ranking.plan import PLAN, Earlier
    from mpd2d_experiments.ranking.suite import INDEX, SUITE, Suite

    there = Suite.read(suite) if suite and (suite / INDEX).exists() else None  # No other file is replaced.
    earlier = (there or Suite.read()) if update or rows or envs else None
    run = LeaderboardRun(Earlier.of(earlier).lacking(PLAN, rows or (), envs or ()), PLAN, earlier)
    if any(run.plan):
        require_installed("ortools", "cpsat")
        for module in MODULES["learn"]:
            require(module, "learn")
    runner = Runner(jobs, progress=True, head_start=compile_the_heuristics)
    folder = out or default_path("leaderboard", run.description())
    page, suite = page or folder, suite or folder / SUITE
    with resumable(folder):
        exit_on(run.complete(runner, folder, page, suite), folder)
    print(printable(f"Written: {page / PAGE}, and the suite in {suite}"))
