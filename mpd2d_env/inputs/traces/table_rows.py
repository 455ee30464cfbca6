"""This module turns a table's rows from lines of text into arrays."""

import csv
import itertools
import re
import unicodedata
from collections.abc import Iterator
from decimal import Decimal
from operator import itemgetter

import numpy as np

from mpd2d_env.files.faults import FileFault, quoted
from mpd2d_env.inputs.traces.advice import setting
from mpd2d_env.inputs.traces.columns import Heading
from mpd2d_env.inputs.traces.layout import Layout, is_comment, split
from mpd2d_env.inputs.traces.lines import Line
from mpd2d_env.inputs.traces.numerals import Numerals, seconds
from mpd2d_env.inputs.traces.samples import Positions, Samples
from mpd2d_env.settings.trace_options import TraceOptions

_SUMMARIES = ("total", "totals", "grand total", "sum", "summe", "mean", "average")
_SUMO_KIND = ("vehicletype", "vehiclelane", "vehicleedge")
_WHOLE = re.compile(r"[-+]?\d{1,30}(?:[.,]\d{0,30})?(?:[eE][-+]?\d\d?)?")

Row = tuple[int, list[str]]  # its line and its cells
Person = tuple[int, str]  # a kind, such as SUMO's vehicles and persons, and an id among that kind


def rows_of(lines: Iterator[Line], layout: Layout) -> Iterator[Row]:
    separator = layout.separator
    noted = False
    for number, text in lines:
        if is_comment(text):
            if not noted and separator and text.count(separator) == layout.width - 1:
                layout.notes.append(f"rows that begin like line {number} were taken for comments")
                noted = True
        elif separator is None:
            yield number, split(text, None)
        elif '"' not in text:
            yield number, text.split(separator)
        else:
            rest = (f"\n{more}" for _, more in lines)  # drawn on only while a quote is open
            reader = csv.reader(itertools.chain([text], rest), delimiter=separator, skipinitialspace=True)
            try:
                cells = next(reader)
            except csv.Error:
                raise FileFault("a quote is never closed", number) from None
            if reader.line_num > 1 and any(cell.count(separator) >= layout.width - 1 for cell in cells):
                raise FileFault("a quote is not closed before the next row", number)
            yield number, cells


def mend(layout: Layout, line: int, cells: list[str], from_sumo: bool = False) -> bool:
    """Bring an odd row to the table's width. Return False if it is empty or repeats the header."""
    width = layout.width
    filled = [index for index, cell in enumerate(cells) if cell.strip()]
    if not filled or [cell.strip(" \ufeff") for cell in cells] == layout.header:
        return False
    least_width = max((n + 1 for n, cell in enumerate(layout.header) if cell), default=width)
    if filled[-1] >= width or (len(cells) < least_width and not (from_sumo and filled == [0])):
        comma = "; with decimal commas, put semicolons between the cells" if layout.separator == "," else ""
        raise FileFault(
            f"has {len(cells)} cells where the table has {width}{comma if len(cells) > width else ''}", line
        )
    cells += [""] * (width - len(cells))
    return True


def is_total(name: str) -> bool:
    return name.lower() in _SUMMARIES


def row_of_totals(name: str, line: int) -> FileFault:
    return FileFault(f"{quoted(name)} marks a row of totals; remove it", line)


class Collector:
    """This turns batches of rows into compact arrays."""

    def __init__(self, layout: Layout, groups: list[dict[str, int]], options: TraceOptions) -> None:
        self._layout, self._groups, self._options = layout, groups, options
        self._numerals = Numerals(options.trace_decimal, layout.separator)
        self._first_column = next(iter(groups[0].values()))  # the time's, if there is one
        self._has_time = bool(groups[0].keys() & {"time", "frame"})
        names = [Heading.of(cell).name for cell in layout.header]
        self._date_column = names.index("date") if "date" in names else None
        self._date: str | None = None
        self._people: dict[Person, int] = {}
        self._positions = Positions()
        self.from_sumo = "timesteptime" in names
        self._kind_columns = {
            name: at for at, name in enumerate(names) if name in _SUMO_KIND and self.from_sumo
        }
        self.has_clock = False
        self.timesteps: list[float] = []

    def add(self, batch: list[Row]) -> None:
        width, at = self._layout.width, self._first_column
        title = self._layout.header[at] if self._layout.header else None
        batch = [
            (line, cells)
            for line, cells in batch
            if (len(cells) == width and cells[at].strip() not in ("", title))
            or mend(self._layout, line, cells, self.from_sumo)
        ]
        if not batch:
            return
        lines, rows = zip(*batch, strict=True)
        cells = {at: list(map(itemgetter(at), rows)) for group in self._groups for at in group.values()}
        time_cells = cells[at] if self._has_time else []
        self._numerals.learn(*(cells[group[role]] for group in self._groups for role in "xy"), time_cells)
        times = self._times(time_cells, lines, rows) if self._has_time else np.zeros(len(rows))
        if self.from_sumo:
            self.timesteps += np.unique(times).tolist()
        kinds = list(map(self._kind, rows)) if self._kind_columns and len(self._groups) == 1 else None
        for number, group in enumerate(self._groups):
            ids = cells[group["id"]] if "id" in group else self._own_ids(len(rows))
            whose = list(zip(kinds or [number] * len(rows), ids, strict=True))
            self._add_positions(times, whose, cells[group["x"]], cells[group["y"]], lines)

    def _kind(self, row: list[str]) -> int:
        """Return a number that tells SUMO's persons from its vehicles where both are under `vehicle_id`.

        The two kinds number their ids separately. A person is on an edge but on no lane, and by default has
        a type of its own.
        """
        cells = {name: row[at].strip() for name, at in self._kind_columns.items()}
        is_off_the_lanes = bool(cells.get("vehicleedge") and not cells.get("vehiclelane"))
        return is_off_the_lanes + (cells.get("vehicletype") == "DEFAULT_PEDTYPE")

    def _own_ids(self, count: int) -> list[str]:
        """Make up ids for a table without any. Timed rows are one person, and others one person each."""
        if self._has_time:
            return ["(the table has no id column)"] * count
        return [str(len(self._people) + row + 1) for row in range(count)]

    def _times(self, cells: list[str], lines: tuple[int, ...], rows: tuple[list[str], ...]) -> np.ndarray:
        clocks = [":" in cell for cell in cells]
        self.has_clock = self.has_clock or (not self._positions and clocks[0])
        if (not self.has_clock) in clocks:
            odd = clocks.index(not self.has_clock)
            raise FileFault(f"the time {quoted(cells[odd])} is not written like those above it", lines[odd])
        if not self.has_clock:
            times = self._numerals.column(cells, lines, "the time")
            if np.isnan(times).any():
                odd = int(np.isnan(times).argmax())
                raise FileFault(f"the time is missing ({quoted(cells[odd])})", lines[odd])
            return times
        if self._date_column is not None and "-" not in cells[0]:
            self._date = self._date or rows[0][self._date_column]
            for line, row in zip(lines, rows, strict=True):
                if row[self._date_column] != self._date:
                    raise FileFault("the date changes; put it in the time, as 2024-01-31 12:00:00", line)
        return np.array(list(map(seconds, cells, lines)))

    def _add_positions(
        self, times: np.ndarray, whose: list[Person], xs: list[str], ys: list[str], lines: tuple[int, ...]
    ) -> None:
        line = np.array(lines, np.int32)
        # SUMO leaves the id empty in a timestep with nobody, and in the vehicle's columns of a person's row.
        if not all(id_.strip() for _, id_ in set(whose)):
            filled = [bool(f"{id_}{x}{y}".strip()) for (_, id_), x, y in zip(whose, xs, ys, strict=True)]
            whose, times, line = list(itertools.compress(whose, filled)), times[filled], line[filled]
            xs, ys = (list(itertools.compress(column, filled)) for column in (xs, ys))
        numbers = line.tolist()
        xy = np.column_stack(
            [self._numerals.column(xs, numbers, "x"), self._numerals.column(ys, numbers, "y")]
        )
        known = ~np.isnan(xy).any(axis=1)
        if not known.all() and self._options.trace_missing == "refuse":
            at = np.argmin(known)
            raise FileFault(
                f"the position ({quoted(xs[at])}, {quoted(ys[at])}) is incomplete; leave such rows out with "
                f"{setting(trace_missing='skip')}",
                numbers[at],
            )
        codes = {}
        for kind, id_ in dict.fromkeys(whose):
            if id_.strip().lower() in ("", "nan", "n/a", "#n/a", "null"):
                raise FileFault("the id is missing", numbers[whose.index((kind, id_))])
            name = unicodedata.normalize("NFKC", id_.rstrip("\0").strip())
            if is_total(name) and not self.from_sumo:
                raise row_of_totals(name, numbers[whose.index((kind, id_))])
            codes[kind, id_] = self._people.setdefault((kind, name), len(self._people))
        person = np.fromiter(map(codes.__getitem__, whose), np.int32, len(whose))
        self._positions.extend(person[known], times[known], xy[known], line[known])

    def samples(self) -> Samples:
        samples = self._positions.samples("table", [name for _, name in self._people])
        if not samples.person.size:
            raise FileFault("holds no positions")
        if not self.from_sumo and len(self._groups) == 1:
            samples.names, samples.person = _merge_whole_ids(samples.names, samples.person)
        samples.still, samples.notes, names = not self._has_time, self._layout.notes, samples.names
        if len({name.casefold().rstrip(".") for name in names}) < len(set(names)):
            samples.notes.append("ids that differ only in letter case or a last dot are different people")
        return samples


def _merge_whole_ids(names: list[str], person: np.ndarray) -> tuple[list[str], np.ndarray]:
    """Make 7, 7.0 and 7.0e+00 one person, if every id is a whole number. Ids like 1.1 and 1.10 are text."""
    values = [Decimal(name.replace(",", ".")) if _WHOLE.fullmatch(name) else None for name in names]
    if any(value is None or value != int(value) for value in values):
        return names, person
    plain = [
        name if name.isdecimal() else str(int(value or 0)) for name, value in zip(names, values, strict=True)
    ]
    merged, number = np.unique(plain, return_inverse=True)
    return merged.tolist(), number.astype(np.int32)[person]
