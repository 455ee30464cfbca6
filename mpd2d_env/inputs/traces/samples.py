"""Samples are the positions as a reader finds them. This module also puts them in order as tracks."""

from array import array
from dataclasses import dataclass, field

import numpy as np

from mpd2d_env.files.faults import FileFault, quoted
from mpd2d_env.inputs.traces.advice import setting
from mpd2d_env.inputs.traces.trace import LAST, MOVES, TIME_TOLERANCE_S
from mpd2d_env.settings.trace_options import TraceOptions

_LONG_GAP = 10  # a gap of more than this many usual steps gets a note


@dataclass
class Samples:
    """The samples are what a reader hands on, in the file's own coordinates."""

    format: str
    names: list[str]  # (people,)
    person: np.ndarray  # (positions,) index into names
    time_s: np.ndarray  # (positions,)
    xy: np.ndarray  # (positions, 2)
    line: np.ndarray  # (positions,) the line numbers in the file
    status: np.ndarray = field(default_factory=lambda: np.empty(0, np.int8))  # as in Trace, once joined
    stretch: np.ndarray | None = None  # (positions,) a person is away between two of different stretches
    still: bool = False  # as in Trace
    metres_per_unit: tuple[float, float] = (1.0, 1.0)  # along x and y
    coordinates: str | None = None  # metres or degrees, if the format leaves no doubt
    in_degrees: FileFault | None = None  # where the file itself speaks of longitude and latitude
    swapped_columns: str | None = None  # the `trace_columns` that would exchange a table's x and y
    columns: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def keep(self, which: np.ndarray) -> None:
        """Select or reorder the positions, one array at a time to spare memory."""
        self.person = self.person[which]
        self.time_s = self.time_s[which]
        self.xy = self.xy[which]
        self.line = self.line[which]
        if self.status.size:
            self.status = self.status[which]
        if self.stretch is not None:
            self.stretch = self.stretch[which]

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


class Positions:
    """This collects positions compactly, while a reader finds them."""

    def __init__(self) -> None:
        self._person, self._line, self._time_s, self._xy = array("i"), array("i"), array("d"), array("d")

    def __len__(self) -> int:
        return len(self._person)

    def add(self, person: int, time_s: float, x: float, y: float, line: int) -> None:
        self._person.append(person)
        self._time_s.append(time_s)
        self._xy.append(x)
        self._xy.append(y)
        self._line.append(line)

    def extend(self, person: np.ndarray, time_s: np.ndarray, xy: np.ndarray, line: np.ndarray) -> None:
        """Add many positions at once. `person` and `line` must be int32."""
        self._person.frombytes(person.tobytes())
        self._time_s.frombytes(time_s.tobytes())
        self._xy.frombytes(xy.tobytes())
        self._line.frombytes(line.tobytes())

    def samples(self, format_name: str, names: list[str]) -> Samples:
        """Hand the arrays over, so that sorting can free them."""
        person, time_s, xy, line = map(np.asarray, (self._person, self._time_s, self._xy, self._line))
        del self._person, self._time_s, self._xy, self._line
        return Samples(format_name, names, person, time_s, xy.reshape(-1, 2), line)


def join(samples: Samples, options: TraceOptions, timesteps_s: np.ndarray | None = None) -> None:
    """Make tracks of sampled positions. Whoever is missing from one of `timesteps_s` is away then."""
    samples.sort()
    _settle_duplicates(samples, options.trace_duplicates)
    joined = samples.person[1:] == samples.person[:-1]
    gaps_s = np.diff(samples.time_s)
    if samples.stretch is not None and options.trace_max_gap_s is None:
        joined &= np.diff(samples.stretch) == 0
    if options.trace_max_gap_s is not None:
        joined &= gaps_s <= options.trace_max_gap_s + TIME_TOLERANCE_S
    elif timesteps_s is not None:
        joined &= np.diff(np.searchsorted(np.unique(timesteps_s), samples.time_s)) == 1
    elif joined.any():
        longest = np.argmax(gaps_s * joined)
        if gaps_s[longest] > _LONG_GAP * np.median(gaps_s[joined]):
            samples.notes.append(
                f"gaps of up to {gaps_s[longest]:g} s (after line {samples.line[longest]}) are bridged by a "
                f"straight walk; if people are away meanwhile, set {setting(trace_max_gap_s='SECONDS')}"
            )
    samples.status = np.where(np.append(joined, False), np.int8(MOVES), np.int8(LAST))


def drop_long_rests(samples: Samples, max_gap_s: float | None) -> None:
    """Turn each rest of more than `max_gap_s` into an absence, for formats that never remove a node."""
    if max_gap_s is None or samples.still or not samples.status.size:
        return
    rests = (np.diff(samples.xy, axis=0) == 0).all(axis=1) & (samples.status[:-1] == MOVES)
    samples.status[:-1][rests & (np.diff(samples.time_s) > max_gap_s)] = LAST
    moves = samples.status == MOVES
    samples.keep(moves | np.roll(moves, 1))


def two_positions(name: str, time_s: float, line: int, other_line: int) -> FileFault:
    return FileFault(
        f"{quoted(name)} has two different positions at {time_s:.12g} s, here and on line {other_line}; "
        f"choose first, last or mean with {setting(trace_duplicates='first')}",
        line,
    )


def _settle_duplicates(samples: Samples, policy: str) -> None:
    again = (samples.person[1:] == samples.person[:-1]) & (samples.time_s[1:] == samples.time_s[:-1])
    if not again.any():
        return
    clashes = np.flatnonzero(again & (samples.xy[1:] != samples.xy[:-1]).any(axis=1))
    if clashes.size and policy == "refuse":
        at = clashes[np.argmin(samples.line[clashes + 1])]
        name = samples.names[samples.person[at]]
        raise two_positions(name, samples.time_s[at], samples.line[at + 1], samples.line[at])
    firsts = np.flatnonzero(np.append(True, ~again))
    counts = np.diff(firsts, append=len(samples.person))
    if policy == "mean":
        samples.xy[firsts] = np.add.reduceat(samples.xy, firsts) / counts[:, None]
    samples.keep(firsts + counts - 1 if policy == "last" else firsts)
