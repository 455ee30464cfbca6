"""This module writes a ranking's tables and its chart, at the end of a run or later from its folder."""

import contextlib
from pathlib import Path

from mpd2d_env.atomic import write_atomically
from mpd2d_env.errors import InputError
from mpd2d_experiments.engine.folder import Folder
from mpd2d_experiments.engine.inventory import Rebuilt
from mpd2d_experiments.evaluation.standings import paired_leads, standings_of
from mpd2d_experiments.evaluation.wishes import CHART_FORMATS, Wishes
from mpd2d_experiments.output.text import write_csv
from mpd2d_experiments.ranking.placing import Ranking, ranking_in

TABLES = ("summary", "episodes", "differences", "beaten")
REFERENCE = "reference.txt"  # It names the reference of the last `rank`, which `report` then keeps.


def write_outputs(ranking: Ranking, path: Path, wishes: Wishes) -> None:
    """Write the outputs. Any for a paper that the folder has are written again, so that all of them agree."""
    charts = (suffix for suffix in CHART_FORMATS if (path / f"ranking.{suffix}").exists())
    wishes = Wishes.of((), [*wishes.charts, *charts], wishes.latex or (path / "summary.tex").exists())
    for name in TABLES:
        write_csv(getattr(ranking, name), path / f"{name}.csv")
    shown = ranking.shown
    if wishes.latex:
        table = standings_of(shown.tables, shown.reference).as_latex([f"{shown.title}.", *shown.notes])
        write_atomically(path / "summary.tex", table)
    _draw(ranking, path, wishes)


def rebuild(folder: Folder, path: Path, wishes: Wishes, reference: str | None) -> Rebuilt:
    if wishes.gif:
        raise InputError("gif: only an evaluation takes it, and this folder is of mpd2d rank")
    with contextlib.suppress(FileNotFoundError):
        reference = reference or (folder.path / REFERENCE).read_text("utf-8", "replace").rstrip("\r\n")
    write_outputs(ranking := ranking_in(folder, reference), path, wishes)
    return Rebuilt({name: getattr(ranking, name) for name in TABLES}, ranking.shown.gaps, show=ranking.show)


def _draw(ranking: Ranking, path: Path, wishes: Wishes) -> None:
    """Draw the ranked chart, in which the user's agents stand out from ours in grey print too."""
    from mpd2d_experiments.metrics.ranked_chart import ranked_chart  # Matplotlib is slow to import.
    from mpd2d_experiments.output import column, style

    shown, summary = ranking.shown, ranking.summary
    styles = {
        agent: style.YOURS if is_yours else style.OURS
        for agent, is_yours in zip(summary["agent"], summary["is_yours"], strict=True)
    }
    figure = ranked_chart(shown.tables, paired_leads(shown.tables), shown.reference, styles)
    style.save(figure, path / "ranking.png", dpi=110)
    if wishes.charts:
        column.narrow(figure)
    for suffix in wishes.charts:
        column.save_as_vectors(figure, path / f"ranking.{suffix}")
