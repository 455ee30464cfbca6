"""Positions as a reader finds them, and how they are put in order."""

from dataclasses import dataclass, field

import numpy as np

from mpd2d_env.files.faults import FileFault, quoted
from mpd2d_env.traces.options import TraceOptions, option
from mpd2d_env.traces.trace import LAST, MOVES, TIME_TOLERANCE_S

_LONG_GAP = 10  # in usual steps


@dataclass
class Samples:
    """What a reader hands on, in the file's own coordinates."""

    format: str
    names: list[str]  # (people,)
    person: np.ndarray  # (positions,) index into names
    time_s: np.ndarray  # (positions,)
    xy: np.ndarray  # (positions, 2)
    line: np.ndarray  # (positions,) where in the file
    status: np.ndarray = field(default_factory=lambda: np.empty(0, np.int8))  # as in Trace, once joined
    metres_per_unit: float = 1.0
    in_degrees: FileFault | None = None  # where the file itself speaks of longitude and latitude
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


def join(samples: Samples, options: TraceOptions, timesteps_s: np.ndarray | None = None) -> None:
    """Make tracks of sampled positions. Whoever is missing from one of `timesteps_s` is away then."""
    samples.sort()
    _settle_duplicates(samples, options.trace_duplicates)
    joined = samples.person[1:] == samples.person[:-1]
    gaps_s = np.diff(samples.time_s)
    if options.trace_max_gap_s is not None:
        joined &= gaps_s <= options.trace_max_gap_s + TIME_TOLERANCE_S
    elif timesteps_s is not None:
        joined &= np.diff(np.searchsorted(np.unique(timesteps_s), samples.time_s)) == 1
    elif joined.any():
        longest = np.argmax(gaps_s * joined)
        if gaps_s[longest] > _LONG_GAP * np.median(gaps_s[joined]):
            samples.notes.append(
                f"gaps of up to {gaps_s[longest]:g} s (after line {samples.line[longest]}) are bridged by a "
                f"straight walk; if people are away meanwhile, set {option('max_gap_s', 'SECONDS')}"
            )
    samples.status = np.where(np.append(joined, False), np.int8(MOVES), np.int8(LAST))


def two_positions(name: str, time_s: float, line: int, other_line: int) -> FileFault:
    return FileFault(
        f"{quoted(name)} has two different positions at {time_s:.12g} s, here and on line {other_line}; "
        f"choose first, last or mean with {option('duplicates', 'first')}",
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
