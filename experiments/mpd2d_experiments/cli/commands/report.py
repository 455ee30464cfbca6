"""`mpd2d report`."""

from pathlib import Path
from typing import Annotated

import typer

from mpd2d_experiments.cli import options
from mpd2d_experiments.cli.resuming import MOST_FAILURES_SHOWN
from mpd2d_experiments.evaluation.wishes import Wishes
from mpd2d_experiments.output.text import printable, say


def report(
    folder: Annotated[
        Path,
        typer.Argument(metavar="DIR", help="A folder of `mpd2d evaluate`, `rank`, `paper` or `leaderboard`."),
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write the report and fresh tables here, and nothing elsewhere."),
    ] = None,
    gif: Annotated[
        list[str] | None, typer.Option(metavar="AGENT", help="Save this agent's first episode. Repeatable.")
    ] = None,
    as_json: options.RowsOption = False,
    own_family: options.FamilyOption = None,
    reference: options.ReferenceOption = None,
    charts: options.ChartsOption = None,
    latex: options.LatexOption = False,
) -> None:
    """Rebuild the report of a stored experiment, of any release and finished or not. Nothing is played."""
    from mpd2d_experiments.evaluation.terminal import print_rows
    from mpd2d_experiments.rebuilding import rebuild

    made, rebuilt = rebuild(folder, out, Wishes.of(gif, charts, latex), reference)
    if as_json and "summary" in made.tables:
        print_rows(made.tables["summary"])
    elif as_json:
        for name, table in made.tables.items():
            print_rows(table.assign(table=name)[["table", *table]])
    else:
        if rebuilt.show:
            rebuilt.show()
        names = ", ".join(path.name for path in made.written)
        print(printable(f"Written to {out or folder}: {names or 'nothing'}."))
    for fate, lines in (("failed", made.failures), ("missing", made.missing)):
        for line in lines[:MOST_FAILURES_SHOWN]:
            say(f"{fate}: {line}")
        if rest := lines[MOST_FAILURES_SHOWN:]:
            say(f"{fate}: {len(rest)} more")
    for line in made.left_out:
        say(f"not rebuilt: {line}")
    for note in made.notes:
        say(note)
