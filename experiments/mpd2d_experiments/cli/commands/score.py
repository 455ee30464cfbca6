"""`mpd2d score`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mpd2d_env import InputError
from mpd2d_env.families import family_posing, read_problem
from mpd2d_env.readers.documents import read_document
from mpd2d_experiments.cli.allocations import print_line, print_tables
from mpd2d_experiments.cli.options import FamilyOption, JsonOption
from mpd2d_experiments.studies.study import Study, Verdict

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
    study: Study = family_posing(problem).part("study")
    verdicts = [_verdict(study, problem, path) for path in allocations]
    if as_json:
        for verdict in verdicts:
            print_line(verdict)
    else:
        print_tables(study, verdicts)
    if any(verdict["violations"] for verdict in verdicts):
        raise typer.Exit(INFEASIBLE)


def _verdict(study: Study, problem: Any, path: Path) -> Verdict:
    document, key = read_document(path), study.answer_key
    if key not in document:
        raise InputError(f"{path}: {key} is missing; it should be a list, as `mpd2d solve --json` prints it")
    try:
        return {"file": str(path)} | study.verdict(problem, document[key])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
