"""`Samples`, the positions as a reader finds them, and `Trace`, what was understood of the whole file."""

from array import array
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from mpd2d_env.readers.coordinates import Frame, Points
from mpd2d_env.readers.files import FileFault, quoted
from mpd2d_env.settings.parameters import TraceOptions

# A position's status says what holds from it on. A jump is two positions at one time, of which the second
# counts.
LAST = 0  # the person is here, and away afterwards
MOVES = 1  # the person goes straight on to the next position
GONE = 2  # the person came as far as this, and is away already

TIME_TOLERANCE_S = 1e-6  # above the rounding of a float that counts seconds since 1970

_LONG_GAP = 10  # a gap of more than this many usual steps gets a note


@dataclass(frozen=True)
class Trace:
    """Positions in order of person and time. People are numbered by first appearance, then by name."""

    format: str
    names: list[str]  # (people,) as in the file
    person: np.ndarray  # (positions,) index into names
    time_s: np.ndarray  # (positions,)
    xy_m: np.ndarray  # (positions, 2) relative to the eNB
    status: np.ndarray  # (positions,) LAST, MOVES or GONE
    bounds: np.ndarray  # (2, 2) the lowest and the highest x, y in the file's own coordinates
    frame: Frame  # Its origin is the eNB.
    still: bool  # the file has no time: everybody has one position, and keeps it for ever
    columns: dict[str, str]  # for a table, which column was taken for what
    notes: list[str]  # whatever was left out, or is worth a look

    @property
    def start_s(self) -> float:
        return float(self.time_s.min())

    @property
    def end_s(self) -> float:
        return float(self.time_s.max())

    def peak_users(self) -> int:
        """Return the most people who are in the trace at one time, inside the cell or not."""
        ends = self.status != MOVES
        arrivals = np.sort(self.time_s[np.roll(ends, 1)])
        margin = np.where(self.status[ends] == GONE, -TIME_TOLERANCE_S, TIME_TOLERANCE_S)
        departed = np.searchsorted(np.sort(self.time_s[ends] + margin), arrivals)
        return int((np.arange(1, len(arrivals) + 1) - departed).max())


def legs(time_s: np.ndarray, xy: np.ndarray, status: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the length and the duration of every straight move and rest. Jumps are left out."""
    duration_s = np.diff(time_s)
    real = (status[:-1] == MOVES) & (duration_s > TIME_TOLERANCE_S)
    return np.hypot(np.diff(xy[:, 0]), np.diff(xy[:, 1]))[real], duration_s[real]


@dataclass(kw_only=True)
class Samples(Points):
    """The positions that the reader of a format returns. The fields mean what they do in a `Trace`."""

    format: str
    names: list[str]
    person: np.ndarray
    time_s: np.ndarray
    status: np.ndarray = field(default_factory=lambda: np.empty(0, np.int8))  # empty until they are joined
    columns: dict[str, str] = field(default_factory=dict)
    is_simulated: bool = False  # then even the fastest move is meant

    @classmethod
    def of_rows(cls, rows: "array[float] | np.ndarray", **others: Any) -> Self:
        """Make samples from a flat array with five numbers for each: person, time, x, y and line."""
        table = np.reshape(rows, (-1, 5))
        person, line = table[:, 0].astype(np.int32), table[:, 4].astype(np.int32)
        return cls(person=person, time_s=table[:, 1], xy=table[:, 2:4], line=line, **others)

    def keep(self, which: np.ndarray) -> None:
        """Select or reorder the positions, one array at a time to spare memory."""
        for name in ("person", "time_s", "xy", "line", *["status"] * bool(self.status.size)):
            setattr(self, name, getattr(self, name)[which])

    def sort(self) -> None:
        """Number the people and order the positions so that the order of the file does not matter."""
        if not self.person.size:
            raise FileFault("holds no positions")
        first_s = np.full(len(self.names), np.inf)
        np.minimum.at(first_s, self.person, self.time_s)
        seen = np.flatnonzero(first_s < np.inf).tolist()
        seen.sort(key=lambda person: (first_s[person], len(self.names[person]), self.names[person]))
        number = np.zeros(len(self.names), np.int32)
        number[seen] = np.arange(len(seen))
        self.names, self.person = [self.names[person] for person in seen], number[self.person]
        self.keep(np.lexsort((self.time_s, self.person)))

    def join(self, options: TraceOptions, timesteps_s: np.ndarray | None = None) -> Self:
        """Sort the positions into people's tracks. Whoever is missing at one of `timesteps_s` is away."""
        self.sort()
        self._settle_duplicates(options.trace_duplicates)
        joined, gaps_s = self.person[1:] == self.person[:-1], np.diff(self.time_s)
        if options.trace_max_gap_s is not None:
            joined &= gaps_s <= options.trace_max_gap_s + TIME_TOLERANCE_S
        elif timesteps_s is not None:
            joined &= np.diff(np.searchsorted(np.unique(timesteps_s), self.time_s)) == 1
        else:
            if self.status.size:  # The reader has marked breaks.
                joined &= self.status[:-1] == MOVES
            if joined.any() and gaps_s[joined].max() > _LONG_GAP * np.median(gaps_s[joined]):
                self.notes.append(
                    f"gaps of up to {gaps_s[joined].max():g} s are bridged by a straight walk; if people are "
                    "away meanwhile, set trace_max_gap_s=SECONDS"
                )
        self.status = np.where(np.append(joined, False), np.int8(MOVES), np.int8(LAST))
        return self

    def without_long_rests(self, max_gap_s: float | None) -> Self:
        """Turn each rest of more than `max_gap_s` into an absence, for formats that never remove a node."""
        if max_gap_s is not None and self.status.size and np.ptp(self.time_s):
            rests = (np.diff(self.xy, axis=0) == 0).all(axis=1) & (self.status[:-1] == MOVES)
            self.status[:-1][rests & (np.diff(self.time_s) > max_gap_s)] = LAST
            self.keep((self.status == MOVES) | np.roll(self.status == MOVES, 1))
        self.sort()
        return self

    def _settle_duplicates(self, policy: str) -> None:
        again = (self.person[1:] == self.person[:-1]) & (self.time_s[1:] == self.time_s[:-1])
        if not again.any():
            return
        clashes = np.flatnonzero(again & (self.xy[1:] != self.xy[:-1]).any(axis=1))
        if clashes.size and policy == "refuse":
            at = clashes[np.argmin(self.line[clashes + 1])]
            name = self.names[self.person[at]]
            raise two_positions(name, self.time_s[at], self.line[at + 1], self.line[at])
        firsts = np.flatnonzero(np.append(True, ~again))
        counts = np.diff(firsts, append=len(self.person))
        if policy == "mean":
            self.xy[firsts] = np.add.reduceat(self.xy, firsts) / counts[:, None]
        self.keep(firsts + counts - 1 if policy == "last" else firsts)


def two_positions(name: str, time_s: float, line: int, other_line: int) -> FileFault:
    return FileFault(
        f"{quoted(name)} has two different positions at {time_s:.12g} s, here and on line {other_line}; "
        "to take the first (or else the last or the mean), set trace_duplicates=first",
        line,
    )
