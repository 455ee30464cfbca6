"""This reader takes tables of x and y, which usually also have a time or frame, and an id."""

import itertools
import re
import unicodedata

import numpy as np
import pandas as pd

from mpd2d_env.files.faults import FileFault, quoted
from mpd2d_env.inputs.columns import NO_COLUMN, SECONDS, Columns, heading, own_role
from mpd2d_env.inputs.coordinates import NO_UNIT
from mpd2d_env.inputs.numerals import is_clock, is_number, seconds
from mpd2d_env.inputs.table import Table, find_table, is_comment
from mpd2d_env.inputs.traces.samples import Samples
from mpd2d_env.settings.trace_options import TraceOptions

_RATE = r"(\d{1,6}(?:[.,]\d+)?)(?![\d/])"
_RATES = re.compile(
    rf"\b(?:frame[ _-]?rate|fps|frames per second)(?: ?[(\[]\w+[)\]])?[\s:=,;]{{1,20}}{_RATE}"
    rf"|(?<![\w.,]){_RATE} ?fps\b"
)
_DECIMALS = "for a decimal comma, set trace_decimal=comma; for a decimal point, set trace_decimal=point"
_OF_NGSIM = {"totalframes", "globaltime", "localx", "vlength", "vvel", "vclass", "spaceheadway"}
_LATEST_S = 1e11  # the year 5138: a later time since 1970 counts something shorter than seconds


def read_table(text: bytes, options: TraceOptions) -> Samples:
    table = find_table(text)
    names = [heading(cell).name for cell in table.header]
    columns = Columns(table.header, table.width, table.line, "trace_columns", options.trace_columns)
    groups = _groups(table, columns, names, options)
    when = next((at for role, at in groups[0].items() if role in ("time", "frame")), None)
    has_clock = when is not None and any(":" in cell or is_clock(cell) for cell in table.sample(when)[:1])
    numbers = {group[role]: role for group in groups for role in "xy"}
    numbers |= {} if when is None or has_clock else {when: "the time"}
    further = (
        ("vehicletype", "vehiclelane", "vehicleedge") if "timesteptime" in names else ("date",) * has_clock
    )
    texts = {at for group in groups for at in group.values()} | {
        names.index(name) for name in {*further} & {*names}
    }
    mark = {"point": ".", "comma": ",", None: None}[options.trace_decimal]
    rows = table.read(numbers, sorted(texts - {*numbers}), mark, _DECIMALS)
    time_s = np.zeros(len(rows)) if when is None else _times(rows, when, names, has_clock)
    samples = _positions(rows, time_s, groups, names, options)
    if when is not None:
        per_second = _per_second(samples, table, columns, groups[0], has_clock, options)
        samples.time_s, time_s = samples.time_s / per_second, time_s / per_second
    elif options.trace_frame_rate_hz:
        raise FileFault("the table has no column of frames; leave out trace_frame_rate_hz", table.line)
    x, y = groups[0]["x"], groups[0]["y"]
    samples.swapped, samples.is_simulated = columns.setting(groups[0], x=y, y=x), "timesteptime" in names
    way = None if options.trace_metres_per_unit else "set trace_metres_per_unit=METRES"
    samples.take_meaning(table, columns, x, y, way)
    samples.columns = {
        "frame" if at == when and options.trace_frame_rate_hz else role: table.label(at)
        for role, at in groups[0].items()
    }
    _refuse_doubts(samples, table, columns, groups[0], options)
    return samples.join(options, time_s if samples.is_simulated else None)


def is_the_one(head: str) -> bool:
    """Return whether a file begins with The ONE's bounds, the lowest and highest time, x, y and perhaps z."""
    lines = (line.split() for line in head.split("\n") if line.strip() and not is_comment(line))
    bounds, *rows = list(itertools.islice(lines, 6)) or [[]]
    return len(bounds) in (6, 8) and all(map(is_number, bounds)) and {0} < {0, *map(len, rows)} <= {0, 4, 5}


def read_the_one(text: bytes, options: TraceOptions) -> Samples:
    if not is_the_one(text[:100_000].decode(errors="ignore")):
        raise FileFault("does not begin with The ONE's bounds, minTime maxTime minX maxX minY maxY", 1)
    columns = {"trace_columns": options.trace_columns or "time,id,x,y"}
    samples = read_table(
        re.sub(rb"(?m)^[ \t]*[-\d].*", b"", text, count=1), options.model_copy(update=columns)
    )
    samples.format, samples.system, samples.is_simulated = "The ONE", "metres", True
    return samples


def _groups(table: Table, columns: Columns, names: list[str], options: TraceOptions) -> list[dict[str, int]]:
    """Return the columns by role: one set, or two where SUMO lists vehicles and persons side by side.

    A table lacks a time or an id only if no column could be that.
    """
    found, chosen, first = columns.found, columns.chosen, table.rows[0][1]
    if not table.header and not chosen:
        words = [cell for cell in table.sample(0) if not is_number(cell) and not is_clock(cell)]
        if table.width == 2 or (table.width == 3 and len({*words}) == len(table.rows)):
            return [{"id": 0, "x": 1, "y": 2} if table.width == 3 else {"x": 0, "y": 1}]
        raise FileFault(
            f"the table has no header, and {table.width} columns as in {quoted(' '.join(first))}; set "
            "trace_columns=ORDER, such as frame,id,x,y or id,time,_,x,y, where _ skips a column",
            table.line,
        )
    by_frame = "time" not in chosen and found["frame"] and (options.trace_frame_rate_hz or not found["time"])
    when = "frame" if "frame" in chosen or by_frame else "time"
    spare = [
        at for at, name in enumerate(table.header or ["?"] * table.width)
        if not (columns.is_order or own_role(name) or (table.header and heading(name).is_measure))
        and not any(at in each for each in found.values())
        and not (heading(name).name == "date" and found["time"])
    ]  # fmt: skip
    # With ids, a time that was not found shows when one of them repeats.
    sign_of_time = r".{0,20}\d:\d\d|1\d{9}" if found["id"] else r"[-+.]?\d"
    may_exist = {when: any(re.match(sign_of_time, cell) for at in spare for cell in table.sample(at)[:1])}
    may_exist["id"] = bool(found[when] or may_exist[when]) and len(spare) > sum(
        not found[role] for role in (when, "x", "y")
    )
    roles = [
        role for role in (when, "id")
        if found[role] or (chosen[role] != NO_COLUMN if role in chosen else may_exist[role])
    ]  # fmt: skip
    if {"vehicleid", "vehiclex", "personid", "personx"} <= {*names} and not chosen.keys() & {"id", "x", "y"}:
        own = [
            {role: names.index(kind + role) for role in ("id", "x", "y")} for kind in ("vehicle", "person")
        ]
        return [columns.settled([when]) | each for each in own]
    return [columns.settled([*roles, "x", "y"])]


def _times(rows: pd.DataFrame, at: int, names: list[str], has_clock: bool) -> np.ndarray:
    if not has_clock:
        if rows[at].isna().any():
            raise FileFault("the time is missing", rows[at].isna().idxmax())
        return rows[at].to_numpy()
    codes, cells = pd.factorize(rows[at])
    lines = rows.index[np.unique(codes, return_index=True)[1]]
    for cell, line in zip(cells, lines, strict=True):
        if ":" not in cell and "T" not in cell:
            raise FileFault(f"the time {quoted(cell)} is not written like those above it", line)
    time_s = np.array(list(map(seconds, cells, lines)))
    has_dates = "date" in names and rows[names.index("date")].nunique() > 1
    if time_s.max() < 86_400 and (has_dates or np.diff(np.sort(time_s)).max(initial=0) > 43_200):
        raise FileFault("the date changes; put it in the time, as 2024-01-31 12:00:00")
    return time_s[codes]


def _positions(
    rows: pd.DataFrame,
    time_s: np.ndarray,
    groups: list[dict[str, int]],
    names: list[str],
    options: TraceOptions,
) -> Samples:
    """Return the rows' positions. Without ids, timed rows are one person, and others one person each."""
    people: list[str] = []
    parts = []
    for group in groups:
        xy, line = rows[[group["x"], group["y"]]].to_numpy(), rows.index.to_numpy(np.int32)
        is_known = ~np.isnan(xy).any(axis=1)
        if "id" in group:
            person, ids = _ids(rows, group["id"], names)
        else:
            person = np.zeros(len(rows), int) if len(group) > 2 else np.arange(len(rows))
            ids = [str(number + 1) for number in range(person.max(initial=0) + 1)]
        has_id = np.array([each.lower() not in ("", "nan", "n/a", "#n/a", "null") for each in ids])[person]
        if (is_known & ~has_id).any():
            raise FileFault("the id is missing", line[np.argmax(is_known & ~has_id)])
        # SUMO leaves the id empty in a timestep with nobody, and in the vehicle's columns of a person's row.
        if (has_id & ~is_known).any() and options.trace_missing == "refuse":
            problem = "the position is incomplete; to leave such rows out, set trace_missing=skip"
            raise FileFault(problem, line[np.argmax(has_id & ~is_known)])
        parts.append([each[is_known] for each in (person + len(people), time_s, xy, line)])
        people += ids
    person, time_s, xy, line = map(np.concatenate, zip(*parts, strict=True))
    if not len(person):
        raise FileFault("holds no positions")
    return Samples(format="table", names=people, person=person, time_s=time_s, xy=xy, line=line)


def _ids(rows: pd.DataFrame, at: int, names: list[str]) -> tuple[np.ndarray, list[str]]:
    """Return each row's person, and their names. If every id is a whole number, 7 and 7.0 are one person."""
    ids = [unicodedata.normalize("NFKC", cell).strip() for cell in rows[at].cat.categories]
    if "timesteptime" in names:
        # Vehicles and persons number their ids separately. A person is on no lane, or has a type of its own.
        lane, edge, kind = (
            rows[names.index(name)] if name in names else pd.Series("", rows.index)
            for name in ("vehiclelane", "vehicleedge", "vehicletype")
        )
        is_person = ((edge != "") & (lane == "")) | (kind == "DEFAULT_PEDTYPE")
        return rows[at].cat.codes.to_numpy(np.int32) + len(ids) * is_person.to_numpy(), ids * 2
    values = pd.to_numeric(pd.Series([each.replace(",", ".") or "0" for each in ids]), errors="coerce")
    if (values % 1 == 0).all() and values.abs().max() < 2**53:
        ids = [
            each if each.isdecimal() or not each else str(int(value))
            for each, value in zip(ids, values, strict=True)
        ]
    number, merged = pd.factorize(pd.Series(ids))
    return number.astype(np.int32)[rows[at].cat.codes], merged.tolist()


def _per_second(
    samples: Samples,
    table: Table,
    columns: Columns,
    group: dict[str, int],
    has_clock: bool,
    options: TraceOptions,
) -> float:
    """Return how many units of the column of times make a second."""
    (role, at), rate = next(iter(group.items())), options.trace_frame_rate_hz
    name, label = heading(table.label(at)), quoted(table.label(at))
    unit = name.unit or (table.units[at] if table.units else "")
    if rate and (has_clock or (role == "time" and unit in SECONDS)):
        raise FileFault(f"{label} holds times, not frames; leave out trace_frame_rate_hz", table.line)
    if rate or has_clock or unit in SECONDS:
        return rate or (1 if has_clock else 1 / SECONDS[unit])
    in_frames = role == "frame" or name.rank("frame") == 0
    rates = {float("".join(hit).replace(",", ".")) for hit in _RATES.findall(table.preamble.lower())}
    if in_frames and len(rates) == 1 and max(rates):
        return max(rates)
    # A rate by itself would switch to a column of frames, if the table has one.
    same_column = f" and {columns.setting(group)}" if role == "time" and columns.found["frame"] else ""
    if in_frames or unit not in NO_UNIT:
        raise FileFault(
            f"{label} counts {'frames' if in_frames else quoted(unit)}, but not how many make a second; "
            f"set trace_frame_rate_hz=RATE{same_column}",
            table.line,
        )
    latest = samples.time_s.max()
    parts = next((parts for parts in (1, 10**3, 10**6) if latest / parts < _LATEST_S), 10**9)
    if parts > 1 and not 1e9 < samples.time_s.min() / parts <= latest / parts < 4e9:  # the years 2001 to 2096
        raise FileFault(
            f"the time {latest:.0f} is too large for seconds; if {parts:,} make a second, set "
            f"trace_frame_rate_hz={parts}{same_column}",
            samples.line[samples.time_s.argmax()],
        )
    return parts


def _refuse_doubts(
    samples: Samples, table: Table, columns: Columns, group: dict[str, int], options: TraceOptions
) -> None:
    """Refuse a table whose rows show that a column does not mean what it was taken for."""
    names, has_time = [heading(cell).name for cell in table.header], len(group.keys() - {"id"}) > 2
    is_ngsim = len(_OF_NGSIM & {*names}) >= 3 or (
        not names and table.width in (18, 24) and re.fullmatch(r"1\d{12}", "".join(table.sample(3)[:1]))
    )
    heights = [
        at
        for at, name in enumerate(names)
        if name == names[group["y"]].replace("y", "z") != names[group["y"]]
    ]
    people = np.count_nonzero(np.bincount(samples.person))
    if is_ngsim and not (options.trace_metres_per_unit or samples.system):
        problem = "these are the columns of NGSIM, which measures in feet; set trace_metres_per_unit=0.3048"
    elif (
        not has_time
        and options.trace_duplicates == "refuse"
        and people < len(np.unique(np.c_[samples.person, samples.xy], axis=0))
    ):
        problem = (
            "found no column for time, yet an id has several positions; with the time's name or number, set "
            f"{columns.setting(group, time='COLUMN')}; to let each row stand still, set "
            f"{columns.setting(group, time=NO_COLUMN, id=NO_COLUMN)}"
        )
    elif (
        "id" in group.keys() - columns.chosen.keys()
        and people == len(samples.person)
        and np.ptp(samples.time_s)
    ):
        problem = (
            f"nobody has more than one position; if the ids count one person's rows, set "
            f"{columns.setting(group, id=NO_COLUMN)}; if they are people, set {columns.setting(group)}"
        )
    elif "id" not in columns.chosen and not samples.is_simulated and (alike := _alike(samples.names)):
        problem = f"the ids {alike} may be one person; if they are not, set {columns.setting(group)}"
    elif (
        heights
        and "y" not in columns.chosen
        and not np.ptp(samples.xy[:, 1])
        and len({*table.sample(heights[0])}) > 1
    ):
        problem = (
            f"y never changes, but z does; if y is the height, set {columns.setting(group, y=heights[0])}; "
            f"if z is, set {columns.setting(group)}"
        )
    else:
        return
    raise FileFault(problem, table.line)


def _alike(ids: list[str]) -> str | None:
    """Name two ids that differ only in letter case or in a last dot, if there are any."""
    first: dict[str, str] = {}
    pairs = ((first.setdefault(each.casefold().rstrip("."), each), each) for each in ids)
    return next((f"{quoted(one)} and {quoted(other)}" for one, other in pairs if one != other), None)
