"""`Given` holds the sites as a list or a file has them, in its own coordinates."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.inputs.traces.columns import METRES


@dataclass(frozen=True)
class Given:
    """These are the sites as they were given. A list fills only `xy`, and a file the other fields too."""

    xy: Floats  # (rows, 2), NaN where a row has no position
    lines: Ints | None = None  # (rows,) each row's line number in a table
    header_line: int | None = None
    in_degrees: bool = False  # the file says that they are longitudes and latitudes
    units: tuple[str, str] | None = None  # the units of x and y, if the file names any
    swapped_columns: str | None = None  # the `sites_columns` that would exchange x and y
    notes: list[str] = field(default_factory=list)

    def line(self, row: int | np.integer) -> int | None:
        return None if self.lines is None else int(self.lines[row])

    def only(self, rows: Ints) -> Self:
        return replace(self, xy=self.xy[rows], lines=None if self.lines is None else self.lines[rows])

    @property
    def metres_per_unit(self) -> Floats | None:
        """These are the lengths of one unit of x and of y, or None unless the file names known units."""
        is_known = self.units and {*self.units} <= METRES.keys()
        return np.array([METRES[unit] for unit in self.units or ()]) if is_known else None
