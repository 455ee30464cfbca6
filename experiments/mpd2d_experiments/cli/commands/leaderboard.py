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
) -> None:
    """Train the comparison policies and rank every agent on fixed seeds. An interrupted run resumes."""
    if page is not None and page.exists() and not page.is_dir():
        raise InputError(f"--page: should be a folder, and {page} is a file")
    require_installed("ortools", "cpsat")
    for module in ("torch", "safetensors", "stable_baselines3", "sb3_contrib", "tensorboard"):
        require(module, "learn")
    from mpd2d_experiments.engine.folder import default_path
    from mpd2d_experiments.engine.running import Engine
    from mpd2d_experiments.leaderboard.competition import compete, description
    from mpd2d_experiments.leaderboard.page import PAGE
    from mpd2d_experiments.leaderboard.plan import PLAN

    engine = Engine(jobs, progress=True, head_start=compile_the_heuristics)
    folder = out or default_path("leaderboard", description(PLAN))
    with resumable(folder):
        exit_on(compete(PLAN, engine, folder, page or folder), folder)
    print(printable(f"Written: {(page or folder) / PAGE}"))
