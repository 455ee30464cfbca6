"""`mpd2d rank`."""

import contextlib
import sys
from pathlib import Path
from typing import Annotated

import typer

from mpd2d_experiments.cli import options
from mpd2d_experiments.cli.extras import install_for
from mpd2d_experiments.cli.resuming import JobsOption, OutOption, SchedulerOption, exit_on, resumable
from mpd2d_experiments.evaluation.wishes import Wishes
from mpd2d_experiments.inputs.scenario import DEFAULT_ENV
from mpd2d_experiments.output.text import printable, say


def rank(
    agents: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[AGENT]...",
            help="Trained agents' paths, module:callable, or names such as demm:rho=0.3. LABEL=AGENT gives a "
            "label, and several training runs with one label are one agent.",
        ),
    ] = None,
    env: options.EnvOption = DEFAULT_ENV,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="NAME=VALUE", help="Choose a table that has other parameters than its id."
        ),
    ] = None,
    reference: options.ReferenceOption = None,
    as_json: options.RowsOption = False,
    charts: options.ChartsOption = None,
    latex: options.LatexOption = False,
    out: OutOption = None,
    suite: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Use the suite in this folder, and not the shipped one."),
    ] = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    allow_pickle: options.AllowPickleOption = False,
) -> None:
    """Print an environment's leaderboard with your agents among its rows. Only your agents are played."""
    from mpd2d_experiments.engine.folder import default_path
    from mpd2d_experiments.engine.running import Engine
    from mpd2d_experiments.engine.sources import libraries_in
    from mpd2d_experiments.evaluation.terminal import print_rows
    from mpd2d_experiments.ranking.api import Contest

    engine, wishes = Engine(jobs, scheduler, progress=True), Wishes.of((), charts, latex)
    with contextlib.redirect_stdout(sys.stderr):  # whatever a user's agent prints
        parameters = options.parameters_from(env, settings=settings)
        contest = Contest.of(
            ",".join(agents) if agents else None, env, parameters, reference, suite, allow_pickle
        )
        for entrant in contest.experiment.entrants:
            install_for(libraries_in(entrant.modules))
        folder = out or default_path(f"rank-{env}", contest.description())
        with resumable(folder):
            ranking = contest.hold(engine, folder if agents or out or any(wishes) else None, wishes)
    if as_json:
        print_rows(ranking.summary)
        for finding in ranking.findings:
            say(finding)
    else:
        ranking.show()
        if ranking.folder:
            print(printable(f"The tables and the chart are in {folder}."))
    exit_on(ranking.failures, folder)
