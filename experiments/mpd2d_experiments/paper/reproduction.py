"""The work of `mpd2d paper`: run the trials that the chosen figures and tables need, and write them."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import matplotlib as mpl
import pandas as pd

from mpd2d_env import Config
from mpd2d_env.atomic import write_atomically
from mpd2d_env.errors import require, unknown
from mpd2d_experiments.paper import chart, sites, verdicts
from mpd2d_experiments.paper.figures import FIGURES
from mpd2d_experiments.paper.runs import Runs, Sampling, StoredRuns, Survey, UnmeasuredError, check_batch
from mpd2d_experiments.paper.trials import Trial
from mpd2d_experiments.report.style import save
from mpd2d_experiments.report.text import write_csv
from mpd2d_experiments.running.folder import Folder, Report, TaskResults, opened
from mpd2d_experiments.running.identity import code_digest
from mpd2d_experiments.running.tasks import Runner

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
    content = {"mpd2d": code_digest()}
    return {"command": "paper", **dict(sampling), "defaults": dict(Config.of()), "content": content}


def reproduce(
    outputs: list[str], sampling: Sampling, runner: Runner, path: Path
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
        failures = runner.complete(tasks, folder)
        runs = StoredRuns(sampling, TaskResults(folder, {}, check_batch))
        for output in (output for output in outputs if runs.have(needs[output])):
            written[output] = write_output(output, maker_of(output)(runs), path)
    return written, failures


def rebuild_paper(folder: Folder, path: Path) -> Report:
    """Write into `path` every output whose runs the folder has.

    A folder does not record which outputs were asked for, so a task without a file is no gap of the folder.
    """
    sampling = folder.described_as(Sampling)
    needs = {output: trials_of(maker_of(output)) for output in OUTPUTS}
    labels = {task.key: task.label for task in sampling.tasks(set().union(*needs.values()))}
    stored = TaskResults(folder, labels, check_batch)
    done = {key for key in labels if isinstance(stored(key), dict)}
    runs, gaps, absent = StoredRuns(sampling, stored), stored.gaps(), {*labels.values()}
    tables, left_out = {}, []
    for output, trials in needs.items():
        name, maker = stem_of(output), maker_of(output)
        if output == "sensitivity":  # The table has whichever readings have their runs.
            readings = verdicts.VARIANTS
            makers = {one: partial(verdicts.sensitivity, variants={one: readings[one]}) for one in readings}
            lacking = [reading for reading, own in makers.items() if not runs.have(trials_of(own))]
            if 0 < len(lacking) < len(makers) - 1 and "defaults" not in lacking:
                stored_readings = {each: readings[each] for each in readings if each not in lacking}
                maker = partial(verdicts.sensitivity, variants=stored_readings)
                trials = trials_of(maker)
                gaps.notes.append(
                    f"{name} lacks these readings, as the folder has no runs of them: {'; '.join(lacking)}."
                )
        if not runs.have(trials):
            keys = {task.key for task in sampling.tasks(trials)}
            left_out.append(f"{name}: {len(keys & done)} of its {len(keys)} tasks have a result")
            continue
        try:
            write_output(output, content := maker(runs), path)
        except UnmeasuredError as error:
            left_out.append(f"{name}: {error}")
        else:
            tables[name] = chart.table_of(content) if isinstance(content, chart.Chart) else content
    missing = [line for line in gaps.missing if line not in absent]
    return Report(tables, gaps.failures, missing, gaps.notes, left_out)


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
