"""`mpd2d solve`."""

import contextlib
import functools
import math
import sys
import time
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from mpd2d_baselines import Agent, decide
from mpd2d_env import InputError
from mpd2d_env.atomic import atomic_path
from mpd2d_env.errors import unknown
from mpd2d_env.families import family_posing, read_problem
from mpd2d_experiments.cli.allocations import print_line, print_tables
from mpd2d_experiments.cli.options import (
    AllowPickleOption,
    FamilyOption,
    JsonOption,
    SeedOption,
    TimeLimitOption,
)
from mpd2d_experiments.inputs.agents import seeded_agent
from mpd2d_experiments.studies.study import Study, Verdict

PICTURE_SUFFIXES = (".png", ".pdf", ".svg")
PICTURE_TITLE = "A decision of mpd2d solve"  # It stands in the metadata of every picture.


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
    own_family: FamilyOption = None,
) -> None:
    """Let an agent decide each snapshot, and score its allocation."""
    if plot is not None and plot.suffix.lower() not in PICTURE_SUFFIXES:
        raise unknown("--plot suffix", plot.suffix, PICTURE_SUFFIXES)
    from mpd2d_experiments.evaluation.entrants import entrants_of

    problems = list(map(read_problem, snapshots))  # refuses a bad file before any solve
    pictures = _pictures(plot, len(snapshots)) if plot else []
    family = family_posing(problems[0])
    for path in (
        path for path, each in zip(snapshots, problems, strict=True) if family_posing(each) is not family
    ):
        raise InputError(
            f"{path}: it is of another family of environments than {snapshots[0]}; solve them apart"
        )
    study: Study = family.part("study")
    with contextlib.redirect_stdout(sys.stderr):  # whatever a user's agent prints
        entrant, *others = entrants_of([agent], allow_pickle, family)
        if others:
            raise InputError(f"--agent: {agent} has several runs; name one, such as {entrant.source!s}")
        load = functools.partial(entrant.load, time_limit, allow_pickle)
        for problem in {repr(each.config): each for each in problems}.values():
            entrant.note(problem.config)
            entrant.warm_up(load(), problem)
    verdicts = []
    for number, (path, problem) in enumerate(zip(snapshots, problems, strict=True)):
        with contextlib.redirect_stdout(sys.stderr):
            verdicts.append(_solve(study, path, problem, seeded_agent(load, seed), agent, seed))
        if as_json:
            print_line(verdicts[-1])
        if pictures:
            with atomic_path(pictures[number]) as draft:
                figure = study.draw(problem, verdicts[-1], f"{agent} on {path.name}")
                figure.savefig(draft, dpi=130, metadata={"Title": PICTURE_TITLE})
    if not as_json:
        print_tables(study, verdicts)


def _pictures(plot: Path, count: int) -> list[Path]:
    """Return the file for each snapshot's picture. Only a picture of this command is ever replaced."""
    paths = (
        [plot.with_stem(f"{plot.stem}-{number}") for number in range(1, count + 1)] if count > 1 else [plot]
    )
    for path in filter(Path.is_file, paths):
        if PICTURE_TITLE.encode() not in path.read_bytes():
            raise InputError(f"--plot: {path} exists, and is no picture of this command; choose another name")
    return paths


def _solve(study: Study, path: Path, problem: Any, agent: Agent, name: str, seed: int) -> Verdict:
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
        **study.verdict(problem, decision.allocation),
        study.answer_key: study.answer(problem, decision.allocation),
        "status": decision.status,
        "bound": decision.bound if has_bound else None,
        "repairs": decision.repairs,
        "seconds": seconds,
    }
