"""This module rebuilds the paper's figures and tables from a stored folder, as far as it has their runs."""

from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import BaseModel, Field

from mpd2d_env.errors import InputError
from mpd2d_experiments.engine.csv_text import read_cells, unguarded
from mpd2d_experiments.engine.folder import Folder
from mpd2d_experiments.engine.inventory import Inventory, Rebuilt
from mpd2d_experiments.paper import verdicts
from mpd2d_experiments.paper.chart import Chart, filled, table_of
from mpd2d_experiments.paper.reproduction import OUTPUTS, Content, maker_of, stem_of, trials_of, write_output
from mpd2d_experiments.paper.runs import Sampling, StoredRuns, Survey, UnmeasuredError, check_batch

_TEXTS = ("panel", "series", "x_label", "y_label", "variant", "figure", "claim", "paper", "verdict")
# An output that has grown is rebuilt as it was, from a folder that has nothing newer.
_EARLIER = {"sensitivity": partial(verdicts.sensitivity, variants=verdicts.FIRST_VARIANTS)}


class _Description(BaseModel):
    runs: int = Field(ge=2, le=10_000)
    seed: int = Field(ge=0)
    time_limit_s: float | None


def rebuild(folder: Folder, path: Path) -> Rebuilt:
    """Write into `path` every output whose runs the folder has.

    A folder does not record which outputs were asked for, so every output is tried. A task that has no file
    is missing for those outputs that need it, but is no gap of the folder itself.
    """
    sampling = Sampling(**dict(folder.description(_Description)))
    needs = {output: sampling.tasks(trials_of(maker_of(output))) for output in OUTPUTS}
    labels = {task.key: task.label for tasks in needs.values() for task in tasks}
    inventory = Inventory(Folder(folder.path, folder.manifest, check_batch), labels)
    done = {key for key in labels if inventory.load(key) is not None}
    gaps, absent = inventory.gaps(), set(labels.values())
    gaps = gaps._replace(missing=[line for line in gaps.missing if line not in absent])
    runs, tables, left_out = StoredRuns(sampling, inventory.load), {}, []
    for output, tasks in needs.items():
        name, have = stem_of(output), sum(task.key in done for task in tasks)
        try:
            if have == len(tasks):
                content = maker_of(output)(runs)
            elif (earlier := _EARLIER.get(output)) and all(
                task.key in done for task in sampling.tasks(trials_of(earlier))
            ):
                content = earlier(runs)
                gaps.notes.append(
                    f"{name} lacks the readings of later releases, as the folder has no runs of them."
                )
            elif not done and (file := folder.path / f"{name}.csv").exists():
                content = _from_table(output, file)
                gaps.notes.append(f"{name} was rebuilt from {file.name}, as the folder has no stored runs.")
            else:
                left_out.append(f"{name}: {have} of its {len(tasks)} tasks have a result")
                continue
        except (UnmeasuredError, InputError) as error:
            left_out.append(f"{name}: {error}")
            continue
        write_output(output, content, path)
        tables[name] = table_of(content) if isinstance(content, Chart) else content
    return Rebuilt(tables, gaps, left_out)


def _from_table(output: str, file: Path) -> Content:
    """Rebuild an output with the numbers from its own CSV file. A survey gives its form."""
    form = maker_of(output)(Survey())
    usual = table_of(form) if isinstance(form, Chart) else form
    cells = read_cells(file, list(usual))

    def column(name: str) -> list[Any]:
        if name in _TEXTS:
            return list(map(unguarded, cells[name]))
        if usual[name].dtype == bool:
            return [cell.lower() == "true" for cell in cells[name]]
        return [int(cell) if name == "unproved" else float(cell or "nan") for cell in cells[name]]

    try:
        table = pd.DataFrame({name: column(name) for name in usual})
        if isinstance(form, Chart):
            return filled(form, table)
        if output in _EARLIER and len(table) < len(form):
            form = _EARLIER[output](Survey())
        if table["claim"].tolist() != form["claim"].tolist():
            raise ValueError("its claims are not those of this release")
    except ValueError as error:
        raise InputError(f"{file}: {error}") from None
    return table
