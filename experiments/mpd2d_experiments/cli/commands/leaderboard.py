"""`mpd2d leaderboard`."""

from pathlib import Path
from typing import Annotated

import typer

from mpd2d_env.errors import InputError, require, require_installed
from mpd2d_experiments.cli.resuming import JobsOption, OutOption, exit_on, resumable
from mpd2d_experiments.inputs.agents import compile_the_heuristics
from mpd2d_experiments.output.text import printable


def leaderboard(
    out: OutOption = None,
    page: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Where leaderboard.md and its picture go. Default: with the results."
        ),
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
        typer.Option(
            metavar="DIR",
            help="Where the suite goes. Default: with the results. An update starts from the suite that is "
            "there, or else from the shipped one.",
        ),
    ] = None,
) -> None:
    """Measure all our own rows of the leaderboard, or only some of them. An interrupted run resumes."""
    for flag, path in (("--page", page), ("--suite", suite)):
        if path is not None and path.exists() and not path.is_dir():
            raise InputError(f"{flag}: should be a folder, and {path} is a file")
    from mpd2d_experiments.engine.folder import default_path
    from mpd2d_experiments.engine.running import Engine
    from mpd2d_experiments.leaderboard.competition import Competition
    from mpd2d_experiments.leaderboard.page import PAGE
    from mpd2d_experiments.leaderboard.plan import PLAN
    from mpd2d_experiments.leaderboard.updating import Kept
    from mpd2d_experiments.suite.files import INDEX, SUITE, Suite

    there = Suite.read(suite) if suite and (suite / INDEX).exists() else None  # No other file is replaced.
    earlier = (there or Suite.read()) if update or rows or envs else None
    competition = Competition(Kept.of(earlier).lacking(PLAN, rows or (), envs or ()), PLAN, earlier)
    if any(competition.plan):
        require_installed("ortools", "cpsat")
        for module in ("torch", "safetensors", "stable_baselines3", "sb3_contrib", "tensorboard"):
            require(module, "learn")
    engine = Engine(jobs, progress=True, head_start=compile_the_heuristics)
    folder = out or default_path("leaderboard", competition.description())
    page, suite = page or folder, suite or folder / SUITE
    with resumable(folder):
        exit_on(competition.hold(engine, folder, page, suite), folder)
    print(printable(f"Written: {page / PAGE}, and the suite in {suite}"))
