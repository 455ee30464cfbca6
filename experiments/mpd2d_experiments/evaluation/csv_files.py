"""An evaluation's CSV tables read back: for the causes of failures, and for a folder without tasks/."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mpd2d_env.errors import InputError
from mpd2d_experiments.engine.csv_text import read_cells, unguarded
from mpd2d_experiments.evaluation import users
from mpd2d_experiments.evaluation.outline import Outline, Place
from mpd2d_experiments.evaluation.results import COUNTS
from mpd2d_experiments.evaluation.tables import (
    NAMES,
    SITE_COLUMNS,
    USER_COLUMNS,
    Tables,
    completed,
    further_figures,
)

EPISODES, INTERVALS, FLOW_RATES, USERS = "episodes.csv", "intervals.csv", "flow_rates.csv", "users.csv"
SITES = "sites.csv"
_RATE_COLUMNS = ["agent", "up_to_mbps", "count"]
_WHOLE = ("episode", "seed", "interval", "count")


def read_episodes(folder: Path, outline: Outline) -> list[pd.DataFrame]:
    """By setting, the rows of the episodes that were played or failed."""
    by_setting = _read(folder / EPISODES, outline, [*NAMES, "intervals", *COUNTS, "error"])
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
    """By task key: the cause of a failure, or None for an episode that was played."""
    return {
        Place(s, outline.agents.index(agent), episode).key: None if pd.isna(error) else error
        for s, rows in enumerate(episodes)
        for agent, episode, error in zip(rows["agent"], rows["episode"], rows["error"], strict=True)
    }


def read_tables(
    folder: Path, outline: Outline, episodes: Sequence[pd.DataFrame]
) -> tuple[list[Tables], list[str]]:
    """Every setting's tables, and a note for each of the larger files that cannot be used."""
    notes = []
    intervals = [pd.DataFrame()] * len(episodes)
    rates = [pd.DataFrame(columns=_RATE_COLUMNS)] * len(episodes)
    try:
        found = _read(folder / INTERVALS, outline, [*NAMES, "interval"])
        for own, rows in zip(found, episodes, strict=True):
            lengths = rows[rows["error"].isna()].set_index(["agent", "episode"])["intervals"]
            if own.groupby(["agent", "episode"]).size().to_dict() != lengths.to_dict():
                raise InputError(f"{folder / INTERVALS}: its rows are not those of {EPISODES}")
        intervals = found
    except InputError as error:
        notes.append(f"The intervals and the charts over time are left out. {error}")
    try:
        found = _read(folder / FLOW_RATES, outline, _RATE_COLUMNS)
        for own, rows in zip(found, episodes, strict=True):
            if "flows" in rows and own["count"].sum() != round((rows["flows"] * rows["intervals"]).sum()):
                raise InputError(f"{folder / FLOW_RATES}: it does not count the flows of {EPISODES}")
        rates = found
    except InputError as error:
        notes.append(f"The flows' rates are left out. {error}")
    by_user = [pd.DataFrame(columns=USER_COLUMNS)] * len(episodes)
    try:
        if any(map(outline.has_traffic, outline.settings)):
            by_user = _read_users(folder, outline, episodes)
    except InputError as error:
        notes.append(f"The users' on-time shares are left out. {error}")
    by_site = [pd.DataFrame(columns=SITE_COLUMNS)] * len(episodes)
    try:
        if outline.has_sites:
            by_site = _read_sites(folder, outline, episodes)
    except InputError as error:
        notes.append(f"The sites' loads are left out. {error}")
    settings = zip(outline.settings, episodes, intervals, rates, by_user, by_site, strict=True)
    return [completed(outline, *parts) for parts in settings], notes


def _read_users(folder: Path, outline: Outline, episodes: Sequence[pd.DataFrame]) -> list[pd.DataFrame]:
    found = _read(folder / USERS, outline, USER_COLUMNS, whole=users.WHOLE)
    for swept, own, rows in zip(outline.settings, found, episodes, strict=True):
        counted = outline.has_traffic(swept) and "users_present" in rows
        if own["intervals"].sum() != (
            round((rows["users_present"] * rows["intervals"]).sum()) if counted else 0
        ):
            raise InputError(f"{folder / USERS}: it does not have the users of {EPISODES}")
    return found


def _read_sites(folder: Path, outline: Outline, episodes: Sequence[pd.DataFrame]) -> list[pd.DataFrame]:
    needed = [name for name in SITE_COLUMNS if name != "offered_mbps"]
    found = _read(folder / SITES, outline, needed, whole=["site"])
    for own, rows in zip(found, episodes, strict=True):
        if "users_present" in rows and not np.isclose(own["users"].sum(), rows["users_present"].sum(), 1e-9):
            raise InputError(f"{folder / SITES}: it does not have the users of {EPISODES}")
    return found


def _read(
    file: Path, outline: Outline, needed: Sequence[str], whole: Sequence[str] = ()
) -> list[pd.DataFrame]:
    """By setting, the file's rows without the swept columns."""
    swept = list(outline.settings[0])
    cells = read_cells(file, [*swept, *needed])
    if "error" in needed:
        cells = cells.loc[:, :"error"]  # as written it is the last column, so any others are a user's remarks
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
    by_setting = [table[places == s] for s in range(len(outline.settings))]
    optional = [name for name in further_figures(table) if name not in needed]
    return [  # in a sweep over traffic, a setting without it has no use for the columns of the others
        rows
        if outline.has_traffic(swept_at)
        else rows.drop(columns=[n for n in optional if rows[n].isna().all()])
        for swept_at, rows in zip(outline.settings, by_setting, strict=True)
    ]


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
    """The same for a swept value and for its cell, in which 5 can be 5.0 and None is empty."""
    try:
        return repr(float(str(value)))
    except ValueError:
        return "" if value is None else str(value)
