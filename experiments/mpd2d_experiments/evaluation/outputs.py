"""An evaluation's tables and report, written at the end of a run or rebuilt from its folder."""

import functools
from collections.abc import Iterable, Sequence
from pathlib import Path

from mpd2d_env.errors import unknown
from mpd2d_experiments.engine.folder import Folder
from mpd2d_experiments.engine.inventory import Rebuilt
from mpd2d_experiments.evaluation.findings import Findings, stored_findings
from mpd2d_experiments.evaluation.terminal import print_summaries
from mpd2d_experiments.output.text import write_csv


def check_gif(gif: Iterable[str], agents: Sequence[str]) -> None:
    for label in set(gif) - set(agents):
        raise unknown("agent for a GIF", label, agents)


def write_outputs(findings: Findings, path: Path, gif: Sequence[str]) -> list[str]:
    """Write the tables and the report into the folder `path`. Returns what had to be left out, and why."""
    from mpd2d_experiments.evaluation.report import publish  # matplotlib is slow to import

    for name, table in findings.tables.by_name().items():
        if len(table) or not findings.from_tables or name == "differences":  # else its own file was lost
            write_csv(table, path / f"{name}.csv")
    return publish(findings, path, gif)


def rebuild(folder: Folder, path: Path, gif: Sequence[str]) -> Rebuilt:
    findings = stored_findings(folder)
    check_gif(gif, findings.outline.agents)
    left_out = write_outputs(findings, path, gif)
    show = functools.partial(print_summaries, findings.outline, findings.by_setting)
    return Rebuilt(findings.tables.by_name(), findings.gaps, left_out, show)
