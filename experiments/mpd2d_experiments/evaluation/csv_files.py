"""An evaluation's CSV tables read back: for the causes of failures, and for a folder without tasks/."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mpd2d_env.errors import InputError
from mpd2d_experiments.engine.csv_text import read_cells, unguarded
from mpd2d_experiments.evaluation.outline import Outline, Place
from mpd2d_experiments.evaluation.tables import NO_METRICS, completed, ledgers_of
from mpd2d_experiments.metrics.common import COUNTS
from mpd2d_experiments.metrics.declaring import NAMES, Ledger, by_name
from mpd2d_experiments.metrics.order import always_there
from mpd2d_experiments.metrics.tables import Tables

EPISODES, INTERVALS = "episodes.csv", "intervals.csv"
_WHOLE = ("episode", "seed", "interval")


def read_episodes(folder: Path, outline: Outline) -> list[pd.DataFrame]:
    """Return, for each setting, the rows of the episodes that were played or failed."""
    by_setting = _own_metrics(
        _read(folder / EPISODES, outline, [*NAMES, "intervals", *COUNTS, "error"]), outline
    )
    for rows in by_setting:
        counts = rows[["intervals", *COUNTS]]
        faults = {
            "is there twice": rows.duplicated(["agent", "episode"]),
            "is none of this experiment's": ~rows["episode"].between(0, outline.episodes - 1)
            | (rows["seed"] - rows["episode"] != outline.first_seed),
            "has neither all its counts nor an error": rows["error"].isna() & (counts % 1 != 0).any(axis=1),
        }
        for fault, found in faults.items():
            for row in rows[found].head(1).itertuples():
                raise InputError(f"{folder / EPISODES}: episode {row.episode} of {row.agent} {fault}")
    return by_setting


def endings(episodes: Sequence[pd.DataFrame], outline: Outline) -> dict[str, str | None]:
    """Return, by task key, the cause of a failure, or None for an episode that was played."""
    return {
        Place(s, outline.agents.index(agent), episode).key: None if pd.isna(error) else error
        for s, rows in enumerate(episodes)
        for agent, episode, error in zip(rows["agent"], rows["episode"], rows["error"], strict=True)
    }


def read_tables(
    folder: Path, outline: Outline, episodes: Sequence[pd.DataFrame]
) -> tuple[list[Tables], list[str]]:
    """Return every setting's tables, and a note for each of the larger files that cannot be used."""
    notes = []
    intervals = [pd.DataFrame()] * len(episodes)
    try:
        intervals = _read_intervals(folder / INTERVALS, outline, episodes)
    except InputError as error:
        notes.append(f"The intervals and the charts over time are left out. {error}")
    ledgers: list[dict[str, pd.DataFrame]] = [{} for _ in episodes]
    for ledger in ledgers_of(outline):
        try:
            for at, table in _read_ledger(folder / f"{ledger.name}.csv", ledger, outline, episodes).items():
                ledgers[at][ledger.name] = table
        except InputError as error:
            notes.append(f"{ledger.subject} are left out. {error}")
    settings = zip(outline.settings, episodes, intervals, ledgers, strict=True)
    return [completed(outline, *parts) for parts in settings], notes


def _read_intervals(file: Path, outline: Outline, episodes: Sequence[pd.DataFrame]) -> list[pd.DataFrame]:
    found = _own_metrics(_read(file, outline, [*NAMES, "interval"]), outline)
    for own, rows in zip(found, episodes, strict=True):
        lengths = rows[rows["error"].isna()].set_index(["agent", "episode"])["intervals"]
        if own.groupby(["agent", "episode"]).size().to_dict() != lengths.to_dict():
            raise InputError(f"{file}: its rows are not those of {EPISODES}")
    return found


def _read_ledger(
    file: Path, ledger: type[Ledger], outline: Outline, episodes: Sequence[pd.DataFrame]
) -> dict[int, pd.DataFrame]:
    """Return a ledger's table for each setting that has it, by the setting's number."""
    headers = {
        at: ledger.header(episodes[at])
        for at, swept in enumerate(outline.settings)
        if any(each.ledger is ledger for each in outline.sets_of(swept)) and ledger.is_kept(episodes[at])
    }
    found = _read(file, outline, min(headers.values(), key=len), ledger.whole) if headers else []
    if not all(ledger.is_complete(found[at], episodes[at]) for at in headers):
        raise InputError(f"{file}: it does not agree with {EPISODES}")
    return {at: found[at] for at in headers}


def _own_metrics(by_setting: Sequence[pd.DataFrame], outline: Outline) -> list[pd.DataFrame]:
    """Return each setting's rows without the empty columns of metrics that only other settings have."""
    tables = []
    for swept, rows in zip(outline.settings, by_setting, strict=True):
        declared = by_name(sets := outline.sets_of(swept))
        of_intervals = [name for name, metric in declared.items() if metric.of_episode is None]
        kept = (*NO_METRICS, *always_there(sets), *of_intervals)
        tables.append(
            rows.drop(columns=[name for name in rows if name not in kept and rows[name].isna().all()])
        )
    return tables


def _read(
    file: Path, outline: Outline, needed: Sequence[str], whole: Sequence[str] = ()
) -> list[pd.DataFrame]:
    """Return, for each setting, the file's rows without the swept columns."""
    swept = list(outline.settings[0])
    cells = read_cells(file, [*swept, *needed])
    if "error" in needed:
        cells = cells.loc[:, :"error"]  # as written it is the last column, so any others are a user's remarks
    if outline.runs and "run" in cells:  # Inside, each run is an agent of its own.
        runs = {
            (label, str(n)): run
            for label, own in outline.runs_by_label.items()
            for n, run in enumerate(own, 1)
        }
        named = zip(cells["agent"], cells["run"], strict=True)
        agents = [runs.get((agent, n)) or runs.get((unguarded(agent), n), agent) for agent, n in named]
        cells = cells.assign(agent=agents).drop(columns="run")
    table = pd.DataFrame(
        {
            name: _column(cells[name], file, outline, name in (*_WHOLE, *whole))
            for name in cells
            if name not in swept
        }
    )

    settings = {
        tuple(_spelling(swept_at[name]) for name in swept): s for s, swept_at in enumerate(outline.settings)
    }
    texts = cells[swept].map(unguarded).to_numpy().tolist()
    places = np.array([settings.get(tuple(map(_spelling, row)), -1) for row in texts], int)
    if (places < 0).any():
        raise InputError(f"{file}: {texts[places.argmin()]} is no setting of this experiment's sweep")
    return [table[places == s] for s in range(len(outline.settings))]


def _column(cells: pd.Series, file: Path, outline: Outline, is_whole: bool) -> pd.Series:
    if cells.name == "agent":
        labels = cells.where(cells.isin(outline.agents), cells.map(unguarded))
        for label in labels[~labels.isin(outline.agents)]:
            raise InputError(f"{file}: {label!r} is no agent of this experiment")
        return labels
    if cells.name == "error":
        return cells.map(unguarded).mask(cells == "")
    try:
        numbers = [int(cell) if is_whole else float(cell or "nan") for cell in cells]
        return pd.Series(numbers, cells.index, int if is_whole else float)
    except (ValueError, OverflowError) as error:
        raise InputError(f"{file}: the column {cells.name!r} should hold numbers ({error})") from None


def _spelling(value: Any) -> str:
    """Return a text that is the same for a swept value and for its cell, in which 5 can be 5.0 and None is
    empty.
    """
    try:
        return repr(float(str(value)))
    except ValueError:
        return "" if value is None else str(value)
