"""`mpd2d solve`."""

import contextlib
import functools
import math
import sys
import time
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from mpd2d_baselines import Agent, decide
from mpd2d_env import InputError, Problem
from mpd2d_env.errors import unknown
from mpd2d_env.files.atomic import atomic_path
from mpd2d_experiments.cli.allocations import Verdict, print_line, print_tables, verdict_on
from mpd2d_experiments.cli.options import AllowPickleOption, JsonOption, SeedOption, TimeLimitOption
from mpd2d_experiments.inputs.agents import seeded_agent

PICTURE_SUFFIXES = (".png", ".pdf", ".svg")


def solve(
    snapshots: Annotated[list[Path], typer.Argument(help="Intervals, each as a JSON file.")],
    agent: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="Such as demm, milp:overlay, a trained agent's path or module:callable."
        ),
    ] = "search",
    seed: SeedOption = 0,
    time_limit: TimeLimitOption = None,
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Draw the decision as PNG, PDF or SVG; numbered for several snapshots."
        ),
    ] = None,
    as_json: JsonOption = False,
    allow_pickle: AllowPickleOption = False,
) -> None:
    """Let an agent decide each snapshot, and score its allocation."""
    if plot is not None and plot.suffix.lower() not in PICTURE_SUFFIXES:
        raise unknown("--plot suffix", plot.suffix, PICTURE_SUFFIXES)
    from mpd2d_experiments.evaluation.entrants import entrants_of

    problems = [Problem.from_snapshot(path) for path in snapshots]  # refuses a bad file before any solve
    with contextlib.redirect_stdout(sys.stderr):  # whatever a user's agent prints
        (entrant,) = entrants_of([agent], allow_pickle)
        load = functools.partial(entrant.load, time_limit, allow_pickle)
        for problem in {
            (each.config.has_traffic, each.config.has_set_up): each for each in problems
        }.values():
            entrant.warm_up(load(), problem)
    verdicts = []
    for number, (path, problem) in enumerate(zip(snapshots, problems, strict=True), 1):
        with contextlib.redirect_stdout(sys.stderr):
            verdict = _solve(path, problem, seeded_agent(load, seed), agent, seed)
        verdicts.append(verdict)
        if as_json:
            print_line(verdict)
        if plot is not None:
            picture = plot if len(snapshots) == 1 else plot.with_stem(f"{plot.stem}-{number}")
            _draw(problem, verdict, f"{agent} on {path.name}: {_headline(verdict)}", picture)
    if not as_json:
        print_tables(verdicts)


def _solve(path: Path, problem: Problem, agent: Agent, name: str, seed: int) -> Verdict:
    started = time.perf_counter()
    try:
        decision = decide(agent, problem, np.random.default_rng(seed))
    except Exception as error:  # a user's agent can raise anything
        cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f"{name} failed on {path}: {cause}") from error
    seconds = time.perf_counter() - started
    has_bound = decision.bound is not None and math.isfinite(decision.bound)
    return {
        "file": str(path),
        **verdict_on(problem, decision.allocation),
        "links": problem.links(decision.allocation),
        "status": decision.status,
        "bound": decision.bound if has_bound else None,
        "repairs": decision.repairs,
        "seconds": seconds,
    }


def _headline(verdict: Verdict) -> str:
    if "offered_mbps" in verdict:
        return f"{sum(verdict['delivered_mbps']):.1f} Mbit/s carried, {verdict['lost_mbps']:.1f} lost"
    return f"z = {verdict['objective']:.2f}"


def _draw(problem: Problem, verdict: Verdict, title: str, path: Path) -> None:
    from mpd2d_env.drawing import draw_decision

    with atomic_path(path) as draft:
        draw_decision(problem, verdict["links"], title).savefig(draft, dpi=130)
