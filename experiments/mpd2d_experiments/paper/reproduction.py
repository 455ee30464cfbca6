"""This module runs the trials that the chosen figures and tables need, and writes them."""

from collections.abc import Callable, Iterable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import matplotlib as mpl
import pandas as pd

from mpd2d_env import Config
from mpd2d_env.atomic import write_atomically
from mpd2d_env.errors import require, unknown
from mpd2d_experiments.engine.folder import opened
from mpd2d_experiments.engine.identity import code_digest
from mpd2d_experiments.engine.running import Engine
from mpd2d_experiments.engine.tasks import record_failures
from mpd2d_experiments.output.style import save
from mpd2d_experiments.output.text import write_csv
from mpd2d_experiments.paper import chart, sites, verdicts
from mpd2d_experiments.paper.figures import FIGURES
from mpd2d_experiments.paper.runs import Runs, Sampling, StoredRuns, Survey, check_batch
from mpd2d_experiments.paper.trials import Trial

DPI = 300
Content: TypeAlias = chart.Chart | pd.DataFrame
Maker = Callable[[Runs], Content]
TABLES: dict[str, tuple[Callable[[Runs], pd.DataFrame], Callable[[pd.DataFrame], verdicts.Rows]]] = {
    "claims": (verdicts.claims, verdicts.claim_rows),
    "sensitivity": (verdicts.sensitivity, verdicts.sensitivity_rows),
    "sites-claims": (
        partial(verdicts.claims, listed=sites.CLAIMS),
        partial(verdicts.claim_rows, listed=sites.CLAIMS),
    ),
}
OUTPUTS = (*FIGURES, *TABLES)


def outputs_named(names: Iterable[str]) -> list[str]:
    """Return the outputs that these names stand for, or all of them if there is no name.

    `2` stands for 2a to 2c, `A.7a` for A7a, and `sites` also for its claims.
    """
    chosen: set[str] = set()
    for name in names:
        spelt = name.strip().lower().replace(".", "")
        found = [output for output in OUTPUTS if spelt in _spellings(output.lower())]
        if not found:
            raise unknown("figure", name, OUTPUTS)
        chosen.update(found)
    return [output for output in OUTPUTS if output in chosen or not chosen]


def _spellings(output: str) -> tuple[str, ...]:
    return output, output.rstrip("abc"), output.removesuffix("-claims")


def description(sampling: Sampling) -> dict[str, Any]:
    """Describe the experiment for its folder. The choice of figures is left out, so they share runs."""
    return {
        "command": "paper",
        **asdict(sampling),
        "defaults": dict(Config.of()),
        "content": {"mpd2d": code_digest()},
    }


def reproduce(
    outputs: list[str], sampling: Sampling, engine: Engine, path: Path
) -> tuple[dict[str, verdicts.Rows], list[str]]:
    """Run what the outputs need, and write those whose tasks all succeeded.

    The result is the outputs written, each with its rows if it is a table, and a line for each failure.
    """
    needs = {output: trials_of(maker_of(output)) for output in outputs}
    trials = set().union(*needs.values())
    if any(trial.agent.startswith("milp") for trial in trials):
        require("mip", "milp")
    tasks, written = sampling.tasks(trials), {}
    with opened(path, description(sampling), check_batch) as folder:
        failed = engine.complete(tasks, folder)
        failures = record_failures(tasks, failed, path)
        spoilt = {trial for trial in trials if any(task.key in failed for task in sampling.tasks_of(trial))}
        runs = StoredRuns(sampling, folder.load)
        for output in (output for output in outputs if not needs[output] & spoilt):
            written[output] = write_output(output, maker_of(output)(runs), path)
    return written, failures


def stem_of(output: str) -> str:
    return output if output in TABLES else f"figure-{output}"


def maker_of(output: str) -> Maker:
    return TABLES[output][0] if output in TABLES else FIGURES[output]


def write_output(output: str, content: Content, path: Path) -> verdicts.Rows:
    """Write a figure or table into the folder `path`, and return a table's rows as people read them."""
    stem = path / stem_of(output)
    if isinstance(content, chart.Chart):
        _write_figure(content, stem)
        return []
    rows = TABLES[output][1](content)
    write_csv(content, stem.with_suffix(".csv"))
    write_atomically(stem.with_suffix(".md"), verdicts.markdown(rows))
    return rows


def trials_of(maker: Maker) -> set[Trial]:
    maker(survey := Survey())
    return survey.trials


@mpl.rc_context(chart.PRINT)
def _write_figure(content: chart.Chart, stem: Path) -> None:
    write_csv(chart.table_of(content), stem.with_suffix(".csv"))
    figure = chart.draw(content)
    for suffix in (".png", ".pdf"):
        save(figure, stem.with_suffix(suffix), DPI, Title=content.title)
