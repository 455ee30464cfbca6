"""What a file's x and y measure, and their conversion into metres from an origin."""

import functools
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpd2d_env.arrays import Floats
from mpd2d_env.readers.columns import DEGREES, METRES, OTHER_UNITS, heading
from mpd2d_env.readers.files import FileFault, quoted
from mpd2d_env.readers.table import Table

_CODE = re.compile(r"(?i)(?:epsg|esri|srid)(?:[\W_]|properties|code|[\d.]{1,5}[:/]){,20}(\d{4,6})(?!\d)")
_OF_CODES = "epsg|srid|crs|coord.*sys|projection"  # in the name of a column of coordinate systems
_CONVERTED = r"(?i)convert|transform|project(?:ed)? (?:from|to)|original"
_ABOUT_POSITIONS = r"\bx\W{1,3}(?:and )?y(?:\W{1,3}z)?|coordinates?|positions?|all values|\bunits?(?:: s,)?"


@dataclass(kw_only=True)
class Points:
    """Positions in a file's own coordinates, with what the file says about them."""

    xy: Floats  # (rows, 2)
    line: np.ndarray  # (rows,) the line of each, or 0 where there is none
    system: str | None = None  # metres, degrees or a code such as EPSG:2263, unless the file leaves it open
    metres_per_unit: tuple[float, float] | None = None  # along x and y, if the file names a unit of length
    swapped: str | None = None  # the setting that would exchange x and y
    notes: list[str] = field(default_factory=list)

    def keep(self, which: Any) -> None:
        """Select or reorder the positions, by a mask or by indices."""
        self.xy, self.line = self.xy[which], self.line[which]

    def read_units(self, table: Table, x: int, y: int, words: list[str], ways: str | None) -> None:
        """Set the coordinate system and the unit from a table's header, or from the user's `words` for it.

        If they are unclear, the error advises `ways` to state them. That is None if the user has done so.
        """
        names = [heading(name) for name in (table.label(x), table.label(y), *words)]
        units = [unit for at in (x, y) if (unit := table.unit(at, _ABOUT_POSITIONS, {*METRES, *OTHER_UNITS}))]
        columns = {heading(name).name: table.sample(at) for at, name in enumerate(table.header)}
        codes = [f"EPSG {cell}" for name in columns if re.search(_OF_CODES, name) for cell in columns[name]]
        if ways and (unknown := {*units} - {*METRES, *DEGREES}):
            raise FileFault(f"x and y are in {quoted(unknown.pop())}; {ways}", table.line)
        if DEGREES & {*units} or any(name.is_degrees for name in names):
            self.system = "degrees"
            for name in (name for name in columns if re.search("^(?:ns|ew)|(?:ns|ew)$|hemis", name)):
                if {"S", "W"} & {*columns[name]} and self.xy.min() > 0:
                    raise FileFault("hemispheres are not read; write south and west as negative", table.line)
        elif system := system_named_in("\n".join([table.preamble, *codes])):
            if ways and re.search(_CONVERTED, table.preamble):
                raise FileFault(f"it is unclear whether x and y are still in {system}; {ways}", table.line)
            self.system = system
        elif units and {*units} <= METRES.keys():
            self.system, self.metres_per_unit = "metres", (METRES[units[0]], METRES[units[-1]])
        if x != y and (names[0].rank("y") or 0) >= 2 and not off_the_globe(self.xy[:, ::-1]).any():
            problem = f"x is taken from {quoted(table.label(x))}, but it should be the longitude"
            raise FileFault(f"{problem}; set {self.swapped}", table.line)

    def check_degrees(self, keyword: str, spared: float = 0) -> None:
        """Refuse the positions if more than a `spared` share of them are no longitude and latitude."""
        if (outside := off_the_globe(self.xy)).mean() > spared:
            at, way = outside.argmax(), f"if they are metres, set {keyword}=metres"
            if self.swapped and not off_the_globe(self.xy[outside, ::-1]).any():
                way = f"if they are the other way round, set {self.swapped}"
            raise FileFault(f"({point(self.xy[at])}) is no longitude and latitude; {way}", self.line[at])

    def refuse_if_on_the_globe(self, sign: str, keyword: str) -> None:
        """Refuse positions that could be degrees. `sign` words why they do not look like metres."""
        fits, fits_swapped = (off_the_globe(xy).mean() < 0.1 for xy in (self.xy, self.xy[:, ::-1]))
        if fits or fits_swapped:
            first = self.line.argmin()
            swap = f"set {self.swapped} and" if self.swapped else "swap x and y, and set"
            raise FileFault(
                f"positions such as ({point(self.xy[first])}) {sign}, which suggests longitude and latitude; "
                + f"if x is the longitude, set {keyword}=degrees; " * bool(fits)
                + f"if x is the latitude, {swap} {keyword}=degrees; " * bool(fits_swapped)
                + f"if they are metres, set {keyword}=metres",
                self.line[first],
            )


@dataclass(frozen=True)
class Frame:
    """A flat map in metres, whose origin is a place in a file's own coordinates.

    Anything but metres is projected so that distances and directions from the origin are true (WGS 84).
    """

    system: str
    origin: tuple[float, float]
    metres_per_unit: tuple[float, float] = (1.0, 1.0)

    def to_metres(self, xy: Floats, system: str | None = None) -> Floats:
        """Convert (rows, 2) positions from the frame's own system, or else from another on the globe."""
        if self.system == "metres":
            return (xy - self.origin) * self.metres_per_unit
        return _converted(xy, system or self.system, self._map)

    def from_metres(self, xy_m: Floats) -> Floats:
        if self.system == "metres":
            return xy_m / self.metres_per_unit + self.origin
        return _converted(xy_m, self._map, self.system)

    @property
    def _map(self) -> str:
        ((longitude, latitude),) = _converted(np.array([self.origin]), self.system, "degrees")
        return f"+proj=aeqd +lon_0={longitude} +lat_0={latitude} +datum=WGS84"


def _converted(xy: Floats, source: str, target: str) -> Floats:
    xy = xy if source == target else np.stack(_transformer(source, target).transform(*xy.T), -1)
    if source != target and not np.isfinite(xy).all():
        raise FileFault(f"has positions that are not on the globe if they are in {source}")
    return xy


@functools.lru_cache(maxsize=16)
def _transformer(*systems: str) -> Any:
    import pyproj  # It is slow to import, and files in metres do without it.

    try:
        source, target = ("EPSG:4326" if system == "degrees" else system for system in systems)
        return pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise FileFault(f"{systems[0]} is no known coordinate system; convert it to degrees") from None


def system_named_in(text: str) -> str | None:
    """Return the coordinate system that a text names by its code, as `SRID=3857` and GeoJSON's `crs` do."""
    if len(codes := {int(code) for code in _CODE.findall(text)}) > 1:
        raise FileFault(f"names several coordinate systems, {min(codes)} and {max(codes)}; leave only one")
    if codes == {4326} or re.search("CRS:?84", text):
        return "degrees"
    return next((f"{'ESRI' if 100_000 <= code < 200_000 else 'EPSG'}:{code}" for code in codes), None)


def bounds_of(xy: Floats, system: str) -> Floats:
    """Return the lowest and the highest x and y. Across the date line, longitudes are put in 0 to 360."""
    if system == "degrees" and np.ptp(xy[:, 0]) > 180 > np.ptp(xy[:, 0] % 360):
        xy[:, 0] %= 360
    return np.array([[extreme(axis) for axis in xy.T] for extreme in (np.min, np.max)])


def off_the_globe(xy: Floats) -> np.ndarray:
    return (np.abs(xy[:, 0]) > 360) | (np.abs(xy[:, 1]) > 90)


def point(xy: ArrayLike) -> str:
    """Format a position as `x,y`, as keywords such as `trace_enb` take it."""
    return ",".join(f"{round(value, 7) + 0:.10g}" for value in np.ravel(xy).tolist())
