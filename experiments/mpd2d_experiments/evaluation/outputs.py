"""This module writes an evaluation's tables and report, at the end of a run or later from its folder."""

import functools
from collections.abc import Iterator
from pathlib import Path

from mpd2d_env.atomic import write_atomically
from mpd2d_experiments.engine.folder import Folder
from mpd2d_experiments.engine.inventory import Rebuilt
from mpd2d_experiments.evaluation.findings import Findings, stored_findings
from mpd2d_experiments.evaluation.standings import standings_of
from mpd2d_experiments.evaluation.terminal import print_summaries
from mpd2d_experiments.evaluation.wishes import Wishes
from mpd2d_experiments.evaluation.wording import footnotes
from mpd2d_experiments.metrics.declaring import label_of
from mpd2d_experiments.output.text import write_csv


def write_outputs(findings: Findings, path: Path, wishes: Wishes) -> list[str]:
    """Write the tables and the report into the folder `path`. Returns what had to be left out, and why."""
    from mpd2d_experiments.evaluation.report import publish  # matplotlib is slow to import

    for name, table in findings.tables.by_name().items():
        if len(table) or not findings.from_tables or name == "differences":  # else its own file was lost
            write_csv(table, path / f"{name}.csv")
    if wishes.latex:
        write_atomically(path / "summary.tex", "\n".join(_as_latex(findings)))
    return publish(findings, path, wishes)


def rebuild(folder: Folder, path: Path, wishes: Wishes, reference: str | None) -> Rebuilt:
    findings = stored_findings(folder, reference)
    wishes.check(findings.outline.labels)
    left_out = write_outputs(findings, path, wishes)
    show = functools.partial(print_summaries, findings.outline, findings.by_setting)
    return Rebuilt(findings.tables.by_name(), findings.gaps, left_out, show)


def _as_latex(findings: Findings) -> Iterator[str]:
    """Yield each setting's standings as a table."""
    outline = findings.outline
    for swept, tables in zip(outline.settings, findings.by_setting, strict=True):
        cell = ", ".join(filter(None, [outline.env, label_of(swept)]))
        title = f"{cell}: means with 95% intervals, over {outline.episodes} episodes."
        yield standings_of(tables, outline.reference).as_latex([title, *footnotes(tables)])
