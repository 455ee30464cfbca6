"""The reader of tables of x and y, which usually also have a time or frame, and an id."""

import functools
import itertools
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mpd2d_env.readers.columns import NO_COLUMN, SECONDS, Columns, heading, role_of
from mpd2d_env.readers.files import FileFault, quoted
from mpd2d_env.readers.numerals import is_clock, is_number, seconds
from mpd2d_env.readers.table import Table, find_table, is_comment
from mpd2d_env.readers.traces.trace import Samples
from mpd2d_env.settings.parameters import TraceOptions

_RATE = r"(\d{1,6}(?:[.,]\d+)?)(?![\d/])"
_RATES = re.compile(
    rf"\b(?:frame[ _-]?rate|fps|frames per second)(?: ?[(\[]\w+[)\]])?[\s:=,;]{{1,20}}{_RATE}"
    rf"|(?<![\w.,]){_RATE} ?fps\b"
)
_DECIMALS = "for a decimal comma, set trace_decimal=comma; for a decimal point, set trace_decimal=point"
_UNITS = "set trace_metres_per_unit=METRES or name their system in trace_coordinates"
_OF_NGSIM = {"totalframes", "globaltime", "localx", "vlength", "vvel", "vclass", "spaceheadway"}
_NO_ID = ("", "nan", "n/a", "#n/a", "null")
_DAYS = ("date", "day")
_OF_SUMO = ("vehiclelane", "vehicleedge", "vehicletype")
_SIDE_BY_SIDE = ("vehicleid", "vehiclex", "vehicley", "personid", "personx", "persony")
_LATEST_S = 1e11  # the year 5138: a later time since 1970 counts something shorter than seconds


def read_table(text: bytes, options: TraceOptions) -> Samples:
    return _TableReader(find_table(text), options).samples()


def is_the_one(head: str) -> bool:
    """Return whether a file begins with The ONE's bounds, the lowest and highest time, x, y and perhaps z."""
    lines = (line.split() for line in head.split("\n") if line.strip() and not is_comment(line))
    bounds, *rows = list(itertools.islice(lines, 6)) or [[]]
    return len(bounds) in (6, 8) and all(map(is_number, bounds)) and {0} < {0, *map(len, rows)} <= {0, 4, 5}


def read_the_one(text: bytes, options: TraceOptions) -> Samples:
    if not is_the_one(text[:100_000].decode(errors="ignore")):
        raise FileFault("does not begin with The ONE's bounds, minTime maxTime minX maxX minY maxY", 1)
    columns = {"trace_columns": options.trace_columns or "time,id,x,y"}
    rows = re.sub(rb"(?m)^[ \t]*[-\d].*", b"", text, count=1)
    samples = read_table(rows, options.model_copy(update=columns))
    samples.format, samples.system, samples.is_simulated = "The ONE", "metres", True
    return samples


class _TableReader:
    """Works out what one table's columns mean, and turns its rows into samples."""

    def __init__(self, table: Table, options: TraceOptions) -> None:
        self.table, self.options = table, options
        self.names = [heading(cell).name for cell in table.header]
        self.is_sumos = "timesteptime" in self.names
        self.columns = Columns(table.header, table.width, table.line, "trace_columns", options.trace_columns)
        self.groups = self._groups()
        self.roles = self.groups[0]
        self.when = self.roles.get("time", self.roles.get("frame"))
        first_time = "" if self.when is None else "".join(table.sample(self.when)[:1])
        self.has_clock = ":" in first_time or is_clock(first_time)

    def samples(self) -> Samples:
        options, x, y = self.options, self.roles["x"], self.roles["y"]
        numbers = {group[role]: role for group in self.groups for role in "xy"}
        numbers |= {} if self.when is None or self.has_clock else {self.when: "the time"}
        texts = {at for group in self.groups for at in group.values()}
        texts |= {at for at, name in enumerate(self.names) if name in (*_DAYS, *_OF_SUMO)}
        mark = {"point": ".", "comma": ",", None: None}[options.trace_decimal]
        rows = self.table.read(numbers, sorted(texts - {*numbers}), mark, _DECIMALS)
        samples = self._positions(rows, time_s := self._seconds(rows))
        self._refuse_a_new_day(rows, time_s)
        samples.is_simulated = self.is_sumos
        samples.swapped = self.columns.setting(self.roles, x=y, y=x)
        is_stated = options.trace_metres_per_unit or options.trace_coordinates
        samples.read_units(self.table, x, y, self.columns.words, None if is_stated else _UNITS)
        for role, at in self.roles.items():
            is_frame = at == self.when and options.trace_frame_rate_hz
            samples.columns["frame" if is_frame else role] = self.table.label(at)
        if doubt := self._doubt(samples):
            raise FileFault(doubt, self.table.line)
        return samples.join(options, time_s if self.is_sumos else None)

    def _groups(self) -> list[dict[str, int]]:
        """Return the columns by role: one set, or two where SUMO lists vehicles and persons side by side."""
        table, names, found, chosen = self.table, self.names, self.columns.found, self.columns.chosen
        if not table.header and not chosen:
            words = {cell for cell in table.sample(0) if not is_number(cell) and not is_clock(cell)}
            if table.width == 2 or (table.width == 3 and len(words) == len(table.rows)):
                return [{"id": 0, "x": 1, "y": 2} if table.width == 3 else {"x": 0, "y": 1}]
            first = quoted(" ".join(table.rows[0][1]))
            raise FileFault(
                f"the table has no header, and {table.width} columns as in {first}; "
                "set trace_columns=ORDER, such as frame,id,x,y or id,time,_,x,y, where _ skips a column",
                table.line,
            )
        prefers_frames = found["frame"] and (self.options.trace_frame_rate_hz or not found["time"])
        when = "frame" if "frame" in chosen or (prefers_frames and "time" not in chosen) else "time"
        if {*_SIDE_BY_SIDE} <= {*names} and not chosen.keys() & {"id", "x", "y"}:
            time, own = self.columns.settled([when]), list(map(names.index, _SIDE_BY_SIDE))
            return [time | dict(zip(("id", "x", "y"), each, strict=True)) for each in (own[:3], own[3:])]
        needed = [role for role in self._possible(when) if found[role] or chosen.get(role) != NO_COLUMN]
        return [self.columns.settled([*needed, "x", "y"])]

    def _possible(self, when: str) -> list[str]:
        """Return those of the roles `when` and id that some column could have."""
        table, found, chosen = self.table, self.columns.found, self.columns.chosen
        known = {at for each in found.values() for at in each}
        for at, name in enumerate(table.header):
            if role_of(name) or heading(name).is_measure or (self.names[at] in _DAYS and found["time"]):
                known.add(at)
        spare = [] if self.columns.is_order else [at for at in range(table.width) if at not in known]
        # With ids, a time that was not found shows when one of them repeats.
        sign_of_time = r".{0,20}\d:\d\d|1\d{9}" if found["id"] else r"[-+.]?\d"
        has_time = found[when] or any(re.match(sign_of_time, "".join(table.sample(at)[:1])) for at in spare)
        has_id = found["id"] or (has_time and len(spare) > sum(not found[role] for role in (when, "x", "y")))
        return [role for role, may_be in ((when, has_time), ("id", has_id)) if may_be or role in chosen]

    def _seconds(self, rows: pd.DataFrame) -> np.ndarray:
        if self.when is None:
            if self.options.trace_frame_rate_hz:
                raise FileFault("the table has no column of frames; leave out trace_frame_rate_hz")
            return np.zeros(len(rows))
        if not self.has_clock:
            if (is_missing := rows[self.when].isna()).any():
                raise FileFault("the time is missing", is_missing.idxmax())
            return rows[self.when].to_numpy() / self._per_second(rows[self.when], self.when)
        codes, cells = pd.factorize(rows[self.when])
        lines = rows.index[np.unique(codes, return_index=True)[1]]
        for cell, line in zip(cells, lines, strict=True):
            if ":" not in cell and "T" not in cell:
                raise FileFault(f"the time {quoted(cell)} is not written like those above it", line)
        time_s = np.array(list(map(seconds, cells, lines)))
        return time_s[codes] / self._per_second(rows[self.when], self.when)

    def _refuse_a_new_day(self, rows: pd.DataFrame, time_s: np.ndarray) -> None:
        """Refuse times of day that go back to 0 at midnight, since they would be put out of order."""
        is_daily = self.has_clock and time_s.max() < 86_400
        starts_again = is_daily and np.diff(np.unique(time_s)).max(initial=0) > 43_200
        for at in (at for at, name in enumerate(self.names) if name in _DAYS and at != self.when):
            days = pd.Series(time_s, rows.index).groupby(rows[at], observed=True).agg(["min", "max"])
            first, last = days.sort_values("min").to_numpy().T
            starts_again |= self.when is not None and (is_daily | (first[1:] < last[:-1])).any()
        if starts_again:
            raise FileFault("the date changes; put it in the time, as 2024-01-31 12:00:00")

    def _per_second(self, times: pd.Series, at: int) -> float:
        """Return how many units of the column of times make a second."""
        table, rate, label = self.table, self.options.trace_frame_rate_hz, quoted(self.table.label(at))
        unit, is_time = table.unit(at, r"\btime(?:stamp)?s?", SECONDS), "time" in self.roles
        if rate and (self.has_clock or (is_time and unit in SECONDS)):
            raise FileFault(f"{label} holds times, not frames; leave out trace_frame_rate_hz", table.line)
        if rate or self.has_clock or unit in SECONDS:
            return rate or (1 if self.has_clock else 1 / SECONDS[unit])
        in_frames = not is_time or heading(table.label(at)).rank("frame") == 0
        rates = {float("".join(hit).replace(",", ".")) for hit in _RATES.findall(table.preamble.lower())}
        if in_frames and len(rates) == 1 and max(rates):
            return max(rates)
        parts = next((parts for parts in (1, 10**3, 10**6) if times.max() / parts < _LATEST_S), 10**9)
        if in_frames or unit:
            counts = "frames" if in_frames else quoted(unit)
            problem = f"{label} counts {counts}, but not how many make a second; set trace_frame_rate_hz=RATE"
        elif parts > 1 and not times.between(1e9 * parts, 4e9 * parts).all():  # the years 2001 to 2096
            problem = f"{label} is too large for seconds; if it fits, set trace_frame_rate_hz={parts}"
        else:
            return parts
        # A rate by itself would switch to a column of frames, if the table has one.
        if is_time and self.columns.found["frame"]:
            problem += f" and {self.columns.setting(self.roles)}"
        raise FileFault(problem, table.line)

    def _positions(self, rows: pd.DataFrame, time_s: np.ndarray) -> Samples:
        people: list[str] = []
        parts: list[Sequence[np.ndarray]] = []
        for group in self.groups:
            xy, line = rows[[group["x"], group["y"]]].to_numpy(), rows.index.to_numpy(np.int32)
            (person, ids), is_known = self._people(rows, group.get("id")), ~np.isnan(xy).any(axis=1)
            # SUMO leaves the id empty in a timestep with nobody, and for the vehicle in a person's row.
            has_id = np.array([each.lower() not in _NO_ID for each in ids])[person]
            for at in line[is_known & ~has_id]:
                raise FileFault("the id is missing", at)
            for at in line[has_id & ~is_known] if self.options.trace_missing == "refuse" else ():
                way = "to leave such rows out, set trace_missing=skip"
                raise FileFault(f"the position is incomplete; {way}", at)
            part = person + len(people), time_s, xy, line
            parts.append(part if is_known.all() else [each[is_known] for each in part])
            people += ids
        person, time_s, xy, line = map(np.concatenate, zip(*parts, strict=True)) if parts[1:] else parts[0]
        if not len(person):
            raise FileFault("holds no positions")
        return Samples(format="table", names=people, person=person, time_s=time_s, xy=xy, line=line)

    def _people(self, rows: pd.DataFrame, at: int | None) -> tuple[np.ndarray, list[str]]:
        """Return each row's person, and the names. Without ids, all are one person, or each if untimed."""
        if at is None:
            person = np.arange(len(rows)) * (self.when is None)
            return person, [str(number + 1) for number in range(person.max(initial=0) + 1)]
        ids = rows[at].cat.categories.str.normalize("NFKC").str.strip()
        codes = rows[at].cat.codes.to_numpy(np.int32)
        if self.is_sumos:  # A person may have a vehicle's id, but is on no lane or has a type of its own.
            lane, edge, kind = (rows[self.names.index(n)] if n in self.names else "" for n in _OF_SUMO)
            is_person = ((edge != "") & (lane == "")) | (kind == "DEFAULT_PEDTYPE")
            return codes + len(ids) * np.asarray(is_person), [*ids, *ids]
        values = pd.to_numeric(ids.str.replace(",", "."), errors="coerce")
        if ((values % 1 == 0) & (abs(values) < 2**53))[ids != ""].all():  # Then 7 and 7.0 are one person.
            ids = ids.where(ids.str.isdecimal() | (ids == ""), values.map("{:.0f}".format))
        number, merged = pd.factorize(ids)
        return number.astype(np.int32)[codes], merged.tolist()

    def _doubt(self, samples: Samples) -> str | None:
        """Return a message if the rows suggest that a column does not mean what it was taken for."""
        table, names, chosen = self.table, self.names, self.columns.chosen
        setting = functools.partial(self.columns.setting, self.roles)
        has_ngsims_rows = table.width in (18, 24) and re.fullmatch(r"1\d{12}", "".join(table.sample(3)[:1]))
        is_ngsim = len(_OF_NGSIM & {*names}) >= 3 if names else has_ngsims_rows
        if is_ngsim and not (self.options.trace_metres_per_unit or samples.system):
            return "these are the columns of NGSIM, which measures in feet; set trace_metres_per_unit=0.3048"
        people = np.count_nonzero(np.bincount(samples.person))
        if self.when is None and self.options.trace_duplicates == "refuse":
            if people < len(np.unique(np.c_[samples.person, samples.xy], axis=0)):
                return (
                    "found no column for time, yet an id has several positions; set "
                    f"{setting(time='COLUMN')}; to let each row stand still, set {setting(time='_', id='_')}"
                )
        elif "id" in {*self.roles} - {*chosen} and people == len(samples.xy) and np.ptp(samples.time_s):
            others = self.columns.best("id", [at for at in range(len(names)) if at != self.roles["id"]])
            mended = setting(id=others[0] if others else NO_COLUMN)
            return f"nobody has two positions; if the ids count rows, set {mended}; else set {setting()}"
        if "id" not in chosen and not self.is_sumos and (alike := _alike(samples.names)):
            return f"the ids {alike} may be one person; if they are not, set {setting()}"
        height = table.label(self.roles["y"]).translate({ord("y"): "z", ord("Y"): "Z"})
        for z in {at for at, name in enumerate(table.header) if name == height} - {*self.roles.values()}:
            if "y" not in chosen and not np.ptp(samples.xy[:, 1]) and len({*table.sample(z)}) > 1:
                return f"only x and z change; if y is the height, set {setting(y=z)}; else set {setting()}"
        return None


def _alike(ids: list[str]) -> str | None:
    """Name two ids that differ only in letter case or in a last dot, if there are any."""
    first: dict[str, str] = {}
    pairs = ((first.setdefault(each.casefold().rstrip("."), each), each) for each in ids)
    return next((f"{quoted(one)} and {quoted(other)}" for one, other in pairs if one != other), None)
