"""The commands for a single interval: `solve` and `score`."""

import contextlib
import functools
import json
import math
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mpd2d_baselines import Agent, decide
from mpd2d_env import InputError
from mpd2d_env.atomic import atomic_path
from mpd2d_env.errors import unknown
from mpd2d_env.families import family_posing, read_problem
from mpd2d_env.readers.documents import read_document
from mpd2d_experiments.agents import seeded_agent
from mpd2d_experiments.cli.options import (
    AllowPickleOption,
    FamilyOption,
    JsonOption,
    SeedOption,
    TimeLimitOption,
    option,
)
from mpd2d_experiments.report.text import printable
from mpd2d_experiments.studies import STUDIES
from mpd2d_experiments.studies.study import Scorecard, Study

PICTURE_SUFFIXES = (".png", ".pdf", ".svg")
PICTURE_TITLE = "A decision of mpd2d solve"  # in the metadata of every picture


def solve(
    snapshots: Annotated[list[Path], typer.Argument(help="Intervals, each as a JSON file.")],
    agent: Annotated[
        str, option("NAME", "Such as demm, milp:overlay, a trained agent's path or module:callable.")
    ] = "search",
    seed: SeedOption = 0,
    time_limit: TimeLimitOption = None,
    plot: Annotated[
        Path | None, option("FILE", "Draw the decision as PNG, PDF or SVG; numbered for several snapshots.")
    ] = None,
    as_json: JsonOption = False,
    allow_pickle: AllowPickleOption = False,
    own_family: FamilyOption = None,
) -> None:
    """Let an agent decide each snapshot, and score its allocation."""
    if plot is not None and plot.suffix.lower() not in PICTURE_SUFFIXES:
        raise unknown("--plot suffix", plot.suffix, PICTURE_SUFFIXES)
    from mpd2d_experiments.evaluation.agent_specs import specs_of

    problems = list(map(read_problem, snapshots))  # refuses a bad file before any solve
    pictures = _pictures(plot, len(snapshots)) if plot else []
    family = family_posing(problems[0])
    for path, problem in zip(snapshots, problems, strict=True):
        if family_posing(problem) is not family:
            raise InputError(
                f"{path}: it is of another family of environments than {snapshots[0]}; solve them apart"
            )
    study = STUDIES[family]
    with contextlib.redirect_stdout(sys.stderr):  # whatever a user's agent prints
        spec, *others = specs_of([agent], allow_pickle, family)
        if others:
            raise InputError(f"--agent: {agent} has several runs; name one, such as {spec.source!s}")
        load = functools.partial(spec.load, time_limit, allow_pickle)
        for problem in {repr(each.config): each for each in problems}.values():
            spec.note(problem.config)
            spec.warm_up(load(), problem)
    scorecards = []
    for number, (path, problem) in enumerate(zip(snapshots, problems, strict=True)):
        with contextlib.redirect_stdout(sys.stderr):
            scorecards.append(_solve(study, path, problem, seeded_agent(load, seed), agent, seed))
        if as_json:
            print_line(scorecards[-1])
        if pictures:
            with atomic_path(pictures[number]) as draft:
                figure = study.draw(problem, scorecards[-1], f"{agent} on {path.name}")
                figure.savefig(draft, dpi=130, metadata={"Title": PICTURE_TITLE})
    if not as_json:
        print_tables(study, scorecards)


def _pictures(plot: Path, count: int) -> list[Path]:
    """Return the file for each snapshot's picture. Only a picture of this command is ever replaced."""
    numbered = [plot.with_stem(f"{plot.stem}-{number}") for number in range(1, count + 1)]
    paths = numbered if count > 1 else [plot]
    for path in filter(Path.is_file, paths):
        if PICTURE_TITLE.encode() not in path.read_bytes():
            raise InputError(f"--plot: {path} exists, and is no picture of this command; choose another name")
    return paths


def _solve(study: Study, path: Path, problem: Any, agent: Agent, name: str, seed: int) -> Scorecard:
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
        **study.scorecard(problem, decision.allocation),
        study.answer_key: study.answer(problem, decision.allocation),
        "status": decision.status,
        "bound": decision.bound if has_bound else None,
        "repairs": decision.repairs,
        "seconds": seconds,
    }


INFEASIBLE = 1


def score(
    snapshot: Annotated[Path, typer.Argument(help="One interval, as JSON.")],
    allocations: Annotated[
        list[Path],
        typer.Argument(
            help="Files with `links`, a list of [tx, rx, mode], or for sub-channels with `choices`."
        ),
    ],
    as_json: JsonOption = False,
    own_family: FamilyOption = None,
) -> None:
    """Check and score allocations on a snapshot. Exits with 1 if one is infeasible."""
    problem = read_problem(snapshot)
    study = STUDIES[family_posing(problem)]
    scorecards = [_scored(study, problem, path) for path in allocations]
    if as_json:
        for scorecard in scorecards:
            print_line(scorecard)
    else:
        print_tables(study, scorecards)
    if any(scorecard["violations"] for scorecard in scorecards):
        raise typer.Exit(INFEASIBLE)


def _scored(study: Study, problem: Any, path: Path) -> Scorecard:
    document, key = read_document(path), study.answer_key
    if key not in document:
        raise InputError(f"{path}: {key} is missing; it should be a list, as `mpd2d solve --json` prints it")
    try:
        return {"file": str(path)} | study.scorecard(problem, document[key])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


_FILES_PER_TABLE = 3


def print_line(scorecard: Scorecard) -> None:
    print(json.dumps(scorecard, allow_nan=False), flush=True)


def print_tables(study: Study, scorecards: Sequence[Scorecard]) -> None:
    """Print the scorecards in tables, with a column for each scorecard's `file`."""
    for first in range(0, len(scorecards), _FILES_PER_TABLE):
        shown = scorecards[first : first + _FILES_PER_TABLE]
        columns = [_rows(study, scorecard) for scorecard in shown]
        table = Table("", box=box.SIMPLE_HEAD)
        for scorecard in shown:
            table.add_column(Text(printable(scorecard["file"])), justify="right", overflow="fold")
        for label in _labels(columns):
            table.add_row(label, *(Text(column.get(label, "")) for column in columns))
        Console().print(table)


def _labels(columns: Sequence[dict[str, str]]) -> list[str]:
    """Return the labels of all columns, each after the label that it follows in its own."""
    labels: list[str] = []
    for column in columns:
        place = 0
        for label in column:
            if label not in labels:
                labels.insert(place, label)
            place = labels.index(label) + 1
    return labels


def _rows(study: Study, scorecard: Scorecard) -> dict[str, str]:
    rows = {"violations": ", ".join(scorecard["violations"]) or "none"}
    if "objective" in scorecard:
        rows |= {"objective z": f"{scorecard['objective']:.6f}"} | study.scorecard_rows(scorecard)
    if "status" in scorecard:
        rows["status"] = scorecard["status"]
        rows["bound on z"] = "none" if scorecard["bound"] is None else f"{scorecard['bound']:.6f}"
        rows["repaired links"] = str(scorecard["repairs"])
        rows["seconds"] = f"{scorecard['seconds']:.4f}"
    return rows
