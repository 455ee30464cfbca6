"""Running what the chosen figures and tables need, and writing them."""

from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import matplotlib as mpl

from mpd2d_env import Config
from mpd2d_env.errors import require, unknown
from mpd2d_env.files.atomic import write_atomically
from mpd2d_experiments.engine.folder import opened
from mpd2d_experiments.engine.identity import code_digest
from mpd2d_experiments.engine.running import Engine
from mpd2d_experiments.engine.tasks import record_failures
from mpd2d_experiments.paper import chart, verdicts
from mpd2d_experiments.paper.figures import FIGURES
from mpd2d_experiments.paper.runs import Plan, StoredRuns, Survey
from mpd2d_experiments.paper.trials import Trial
from mpd2d_experiments.style import save
from mpd2d_experiments.text import write_csv

DPI = 300
TABLES = {
    "claims": (verdicts.claims, verdicts.claim_rows),
    "sensitivity": (verdicts.sensitivity, verdicts.sensitivity_rows),
}
OUTPUTS = (*FIGURES, *TABLES)


def outputs_named(names: Iterable[str]) -> list[str]:
    """`2` stands for 2a to 2c, and `A.7a` for A7a. No name at all stands for everything."""
    chosen: set[str] = set()
    for name in names:
        spelt = name.strip().lower().replace(".", "")
        found = [output for output in OUTPUTS if spelt in (output.lower(), output.lower().rstrip("abc"))]
        if not found:
            raise unknown("figure", name, OUTPUTS)
        chosen.update(found)
    return [output for output in OUTPUTS if output in chosen or not chosen]


def description(plan: Plan) -> dict[str, Any]:
    """Which figures are asked for is no part of it: they share a folder, and each other's runs."""
    return {
        "command": "paper",
        **asdict(plan),
        "defaults": dict(Config.of()),
        "content": {"mpd2d": code_digest()},
    }


def reproduce(
    outputs: list[str], plan: Plan, engine: Engine, path: Path
) -> tuple[dict[str, verdicts.Rows], list[str]]:
    """Returns the outputs written, tables with their rows, and the failures that held others back."""
    needs = {output: _trials_of(output) for output in outputs}
    trials = set().union(*needs.values())
    if any(trial.agent.startswith("milp") for trial in trials):
        require("mip", "milp")
    tasks, written = plan.tasks(trials), {}
    with opened(path, description(plan)) as folder:
        failed = engine.complete(tasks, folder)
        failures = record_failures(tasks, failed, path)
        spoilt = {trial for trial in trials if any(task.key in failed for task in plan.tasks_of(trial))}
        runs = StoredRuns(plan, folder)
        for output in (output for output in outputs if not needs[output] & spoilt):
            if output in TABLES:
                compute, rows_of = TABLES[output]
                write_csv(table := compute(runs), path / f"{output}.csv")
                written[output] = rows_of(table)
                write_atomically(path / f"{output}.md", verdicts.markdown(written[output]))
            else:
                _write_figure(FIGURES[output](runs), path / f"figure-{output}")
                written[output] = []
    return written, failures


def _trials_of(output: str) -> set[Trial]:
    (TABLES[output][0] if output in TABLES else FIGURES[output])(survey := Survey())
    return survey.trials


@mpl.rc_context(chart.PRINT)
def _write_figure(content: chart.Chart, stem: Path) -> None:
    write_csv(chart.table_of(content), stem.with_suffix(".csv"))
    figure = chart.draw(content)
    for suffix in (".png", ".pdf"):
        save(figure, stem.with_suffix(suffix), DPI, Title=content.title)
