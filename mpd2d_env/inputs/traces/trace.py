"""A `Trace` is what was understood of a file, whatever its format."""

from dataclasses import dataclass

import numpy as np

from mpd2d_env.inputs.coordinates import Frame

# A position's status says what holds from it on. A jump is two positions at one time, of which the second
# counts.
LAST = 0  # the person is here, and away afterwards
MOVES = 1  # the person goes straight on to the next position
GONE = 2  # the person came as far as this, and is away already

TIME_TOLERANCE_S = 1e-6  # above the rounding of a float that counts seconds since 1970


@dataclass(frozen=True)
class Trace:
    """A trace holds positions in order of person and time.

    People are numbered by their first appearance, and then by name.
    """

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
