"""This module finds the orders of columns that fit the numbers of a table without a header.

They are offered to the user, and never assumed.
"""

import itertools
import re
from typing import NamedTuple

import numpy as np

from mpd2d_env.files.faults import FileFault, quoted
from mpd2d_env.inputs.traces.advice import either, setting
from mpd2d_env.inputs.traces.bonnmotion import are_waypoints
from mpd2d_env.inputs.traces.column_roles import Columns
from mpd2d_env.inputs.traces.columns import spell_choice
from mpd2d_env.inputs.traces.layout import Layout
from mpd2d_env.inputs.traces.numerals import is_clock, number, seconds

_RECENT_S = 1e8  # a larger number counts from 1970: no coordinate is so large


class _Column(NamedTuple):
    values: np.ndarray  # numbers or times, or a code for each text
    is_number: bool
    is_moment: bool  # surely a time: a date, h:m:s, or counted from 1970
    has_marks: bool  # written with decimals

    @classmethod
    def of(cls, cells: tuple[str, ...]) -> "_Column":
        try:
            if is_clock(cells[0]):
                return cls(np.array([seconds(cell, 0) for cell in cells]), False, True, False)
            values = np.array([number(cell, "", 0) for cell in cells])
        except FileFault:
            return cls(np.unique(cells, return_inverse=True)[1], False, False, False)
        is_moment = values.min() > _RECENT_S and np.ptp(values) < values.min() / 10
        return cls(values, True, is_moment, bool(re.search("[.,]", "".join(cells))))

    @property
    def is_whole(self) -> bool:
        return not (self.values % 1).any()


def unclear_columns(layout: Layout, rows: list[list[str]], has_rate: bool) -> FileFault:
    """Return the error for a table without a header, which lists each reading that its `rows` allow."""
    rows = [[cell.strip() for cell in row[: layout.width]] for row in rows if len(row) >= layout.width]
    rows = list(map(list, dict.fromkeys(tuple(row) for row in rows if any(row))))
    table = [_Column.of(cells) for cells in zip(*rows, strict=True)]
    ways = _ways(table, has_rate) if table else []
    if table and all(column.is_number for column in table):
        lines = np.column_stack([column.values for column in table])
        for size, name in ((3, "bonnmotion"), (4, "bonnmotion-3d")):
            if layout.width > size and all(are_waypoints(line, size) for line in lines):
                ways.append(f"for BonnMotion's waypoints, set {setting(trace_format=name)}")
    ways.append(
        f"{'or ' if ways else ''}give the order of time or frame, id, x, y and _ (to skip one) with "
        f"{setting(trace_columns='ORDER')}"
    )
    example = f", as in {quoted(' '.join(rows[0]))}" if rows else ""
    problem = f"the table has no header, and its {layout.width} columns are unclear{example}"
    return FileFault(either(problem, *ways), layout.first_line)


def mean_hop(who: np.ndarray, when: np.ndarray, xy: np.ndarray) -> float:
    """Return the mean distance from one position of a person to their next."""
    order = np.lexsort((when, who))
    same = np.diff(who[order]) == 0
    return float(np.hypot(*np.diff(xy[order], axis=0)[same].T).mean()) if same.any() else np.inf


def _ways(table: list[_Column], has_rate: bool) -> list[str]:
    if _is_cabspotting(table):
        taxi = "y,x,_,time"
        return [f"for a taxi of Cabspotting, set {setting(trace_columns=taxi, trace_coordinates='degrees')}"]
    places = list(dict.fromkeys([0, 1, len(table) - 1]))
    moments = [at for at, column in enumerate(table) if column.is_moment]
    times = moments or [at for at in places if table[at].is_number]
    crowds = [_reading(table, when, who) for when, who in itertools.product(times, places) if when != who]
    crowds.sort(key=lambda columns: _roughness(table, columns))
    crowd = next(filter(None, crowds), None)
    alone = next(filter(None, (_reading(table, when, None) for when in moments or times[:1])), None)
    ways = [way for columns in (crowd, alone) if columns for way in _timed_ways(table, columns, has_rate)]
    if not (moments or has_rate or (ways and len(table) > 3)):
        still = _reading(table, None, 0) or _reading(table, None, None)
        if still:
            order = spell_choice({**still}, [])
            ways.append(f"for people who stand still, set {setting(trace_columns=order)}")
    return ways


def _timed_ways(table: list[_Column], columns: Columns, has_rate: bool) -> list[str]:
    who, time = "several people" if "id" in columns else "one person", table[columns["time"]]
    by_time = spell_choice({**columns}, [])
    by_frame = by_time.replace("time", "frame")
    if has_rate and time.is_number:
        return [f"for {who} frame by frame, set {setting(trace_columns=by_frame)}"]
    ways = [f"for {who} timed in seconds, set {setting(trace_columns=by_time)}"]
    if time.is_whole and not time.is_moment:
        ways.append(
            f"if the times count frames, set {setting(trace_columns=by_frame, trace_frame_rate_hz='RATE')}"
        )
    return ways


def _is_cabspotting(table: list[_Column]) -> bool:
    """Return whether the columns are latitude, longitude, whether a taxi is hired, and Unix time."""
    if len(table) != 4 or not all(column.is_number for column in table):
        return False
    latitude, longitude, hired, time = table
    on_globe = np.abs(latitude.values).max() <= 90 and np.abs(longitude.values).max() <= 180
    return on_globe and not latitude.is_whole and set(hired.values) <= {0, 1} and time.is_moment


def _reading(table: list[_Column], when: int | None, who: int | None) -> Columns | None:
    """Return the columns by role, if the rows make sense with `when` as the time and `who` as the id."""
    ids = np.zeros(len(table[0].values)) if who is None else table[who].values
    if who is not None and (not table[who].is_whole or (table[who].is_moment and not table[who].is_number)):
        return None
    if when is None:
        if who is not None and len(set(ids)) < len(ids):
            return None
    else:
        order = np.argsort(ids, kind="stable")
        steps = np.diff(table[when].values[order])[np.diff(ids[order]) == 0]
        if not steps.size or max(np.mean(steps > 0), np.mean(steps < 0)) < 0.9:
            return None
    rest = [at for at, column in enumerate(table) if at not in (when, who) and column.is_number]
    varying = [at for at in rest if np.ptp(table[at].values)]
    for pair in ([at for at in varying if table[at].has_marks], varying, rest):
        if len(pair) >= 2:
            roles = {"time": when, "id": who, "x": pair[0], "y": pair[1]}
            return {role: at for role, at in roles.items() if at is not None}
    return None


def _roughness(table: list[_Column], columns: Columns | None) -> tuple[bool, float]:
    """Return a sort key that prefers the time and the id first, as is usual, and then smooth tracks."""
    if not columns:
        return True, np.inf
    time, who, x, y = (table[at].values for at in columns.values())
    xy = np.column_stack([x, y])
    return {columns["time"], columns["id"]} != {0, 1}, mean_hop(who, time, xy) / (
        np.ptp(xy, axis=0).max() or 1
    )
