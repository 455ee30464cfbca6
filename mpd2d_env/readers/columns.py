"""Which column of a table has which *role* (time, frame, id, x or y), by its name or as the user says."""

import functools
import re
import unicodedata
from collections.abc import Mapping
from typing import NamedTuple

from mpd2d_env.errors import unknown
from mpd2d_env.readers.files import FileFault, quoted

ROLES = ("time", "frame", "id", "x", "y")
NO_COLUMN = "_"  # as in id=_
DEGREES = {"deg", "degree", "degrees", "°"}
OTHER_UNITS = {"px", "pixel", "pixels", "rad", "radians"}

_WHO = (
    "person|pers|ped|pedestrian|agent|node|user|ue|vehicle|veh|car|taxi|track|tracking|traj|trajectory"
    "|object|obj|device|walker|particle|player|tag|entity|subject"
)
_WHERE = (
    f"(?:{_WHO}|pos|position|loc|location|coord|coordinate|est|cent(?:er|re)|local|global|world|gps"
    "|site|cell|tower|mast|antenna|station|bts|bs|[eg]nb|wgs|etrs|nad|epsg|utm|lambert|gk|geo|dd|dec|decimal"
    r"|\d)*"
)
_REMARKS = f"{_WHERE}(?:zone.*|\\d[ns])?|utc|gmt|unix|epoch"  # in brackets but no unit, as (UTM)
_NUMBER = "(?:id|no|nr|num|number|idx|index)"
_PATTERNS = {  # for each role, from the surest names to the least sure; the last two of x and y are degrees
    "time": [
        "t|ts|times?|(?:timestep|sim|simulation|elapsed|date|unix|global)?time(?:stamp)?",
        "sec|seconds",
    ],
    "frame": [f"fr|frames?{_NUMBER}?", f"(?:time)?step{_NUMBER}?|tick"],
    "id": [f"u?id|(?:{_WHO}){_NUMBER}|id(?:{_WHO})", _WHO, "name", f"site(?:{_NUMBER}|name)?"],
} | {
    role: [
        role,
        f"{_WHERE}(?:{role}|{plane}){_WHERE}",
        f"{_WHERE}(?:{short}){_WHERE}",
        rf"\w{{,12}}(?:{word})\w{{,16}}",
    ]
    for role, plane, short, word in (
        ("x", "px|east|easting|rechtswert", "lon|lng|long|longitude", "longitud(?!inal)|l(?:ä|ae)ngengrad"),
        ("y", "py|north|northing|hochwert", "lat|latitude", "latitud|breitengrad"),
    )
}
_MEASURES = (  # columns that are surely neither a time nor an id
    f"|unnamed\\d*|{_WHERE}z(?:[cm]?m)?|[va][xyz]|v|[hvp]dop|sat(?:ellite)?s?|occupancy|floor"
    "|(?:alt|ele|height|speed|vel|heading|bearing|course|angle|acc)[a-z]*"
)

Choice = dict[str, str | int]  # for some roles, a column's name, its index from 0, or NO_COLUMN


def _units(sizes: dict[str, float]) -> dict[str, float]:
    return {name + end: size for names, size in sizes.items() for name in names.split() for end in ("", "s")}


SECONDS = _units(
    {"s sec second": 1, "ms msec milli millisecond": 1e-3, "us μs usec microsecond": 1e-6}
    | {"ns nanosecond": 1e-9, "min minute": 60, "h hr hour": 3600}
)
METRES = _units(
    {"m metre meter": 1, "cm centimetre centimeter": 0.01, "mm millimetre millimeter": 0.001}
    | {"km kilometre kilometer": 1000, "ft foot feet": 0.3048, "yd yard": 0.9144, "inch inches": 0.0254}
)
UNITS = {*SECONDS, *METRES, *DEGREES, *OTHER_UNITS}


class Heading(NamedTuple):
    """A column's name without case or punctuation, and its unit: `Pos X [cm]` is posx and cm."""

    name: str
    unit: str

    def rank(self, role: str) -> int | None:
        """Return how well this heading fits the role, with 0 for the best, or None if it does not."""
        is_a_speed = role in ("x", "y") and self.unit.startswith(("m/", "km/"))
        ranks = (rank for rank, names in enumerate(_PATTERNS[role]) if re.fullmatch(names, self.name))
        return None if is_a_speed else next(ranks, None)

    @property
    def is_measure(self) -> bool:
        return bool(re.fullmatch(_MEASURES, self.name))

    @property
    def is_degrees(self) -> bool:
        return self.unit in DEGREES or any((self.rank(role) or 0) >= 2 for role in "xy")


@functools.lru_cache(maxsize=10_000)
def heading(cell: str) -> Heading:
    """Split a column's name from its unit, which stands in brackets, after a slash, or at its end."""
    text = unicodedata.normalize("NFKC", cell[:60]).strip()
    if bracket := re.fullmatch(r"(.+?)[(\[/](.*?)[)\]]?", text):
        is_a_remark = re.fullmatch(_REMARKS, letters(bracket[2])) and "°" not in text
        return Heading(letters(bracket[1]), "" if is_a_remark else bracket[2].strip().lower())
    name = letters(text)
    ends = [(name.removesuffix(unit), unit) for unit in sorted(UNITS, key=len) if name.endswith(unit)]
    ways = [*ends, *((stem.removesuffix("in"), unit) for stem, unit in ends)]
    ways.insert(len(ways) if re.search(r"[\W_]s$", text) else 0, (name, ""))  # time_s is not "times"
    known = (way for way in map(Heading._make, ways) if any(way.rank(role) is not None for role in ROLES))
    return next(known, Heading(name, ""))


def letters(text: str) -> str:
    return "".join(filter(str.isalnum, text.casefold()))


@functools.lru_cache(maxsize=10_000)
def role_of(cell: str) -> str | None:
    """Return the role that a column's name suggests, or None if it is no usual name."""
    return next((role for role in ROLES if heading(cell).rank(role) is not None), None)


def parts_of(choice: str | None) -> list[str]:
    """Split a choice of columns into its entries, which commas, semicolons or spaces separate."""
    parts = [part.strip() for part in re.split("[,;]", choice or "")]
    return parts[0].split() if len(parts) == 1 and parts[0].count("=") != 1 else parts


class Columns:
    """The columns that could have each role, by a table's header and the user's choice.

    A choice such as `_,x,y` is an order, unless it only lists some of the header's own names.
    """

    def __init__(self, header: list[str], width: int, line: int, keyword: str, text: str | None) -> None:
        self.header, self._width, self._line, self.keyword = header, width, line, keyword
        self._usual = ("x", "y") if keyword == "sites_columns" else ("time", "id", "x", "y")
        self.is_order = bool(text) and "=" not in str(text)
        self.words = [part.partition("=")[0].strip() for part in parts_of(text)]
        self.chosen = self._choice(parts_of(text))
        taken = {role: self._named(at) if isinstance(at, str) else [at] for role, at in self.chosen.items()}
        free = [at for at in range(len(header)) if not any(at in each for each in taken.values())]
        self.found = {role: self.best(role, free) for role in ROLES} | taken

    def best(self, role: str, among: list[int]) -> list[int]:
        """Return those of these columns whose names fit the role best."""
        ranks = {at: rank for at in among if (rank := heading(self.header[at]).rank(role)) is not None}
        return [at for at, rank in ranks.items() if rank == min(ranks.values())]

    def settled(self, roles: list[str]) -> dict[str, int]:
        """Return one column for each of these roles, or raise an error that asks the user to choose."""
        if unsettled := [role for role in roles if len(self.found[role]) != 1]:
            raise self._ask_for(unsettled)
        columns = {role: self.found[role][0] for role in roles}
        if len(set(columns.values()) & {*range(self._width)}) < len(columns):
            problem = f"should give each role a column of its own, among the table's {self._width}"
            raise FileFault(f"{self.keyword} {problem}", self._line)
        for role, at in columns.items() if self.header and self.is_order else ():
            own = role_of(self.header[at]) if role in self.chosen else None
            if own not in (role, None) and {own, role} != {"time", "frame"}:
                raise FileFault(
                    f"{self.keyword} takes {quoted(self.header[at])} for {role}; if that is meant, set "
                    f"{self.setting(columns)}; to go by the header, leave out {self.keyword}",
                    self._line,
                )
        return columns

    def setting(self, columns: Mapping[str, str | int], **changes: str | int) -> str:
        """Return the text `keyword=value` that would choose these columns, with some `changes`."""
        plain = ((at, name) for at, name in enumerate(self.header) if name.isidentifier())
        names = {at: name for at, name in plain if self._named(name) == [at]}
        chosen = {role: at for role, at in self.chosen.items() if at == NO_COLUMN} | {**columns} | changes
        spelt = {role: at if isinstance(at, str) else names.get(at, at + 1) for role, at in chosen.items()}
        return f"{self.keyword}=" + ",".join(f"{role}={spelt[role]}" for role in ROLES if role in spelt)

    def _choice(self, parts: list[str]) -> Choice:
        skips = ("_", "-", "", "z")
        roles = [role_of(word) or (NO_COLUMN if word.lower() in skips else None) for word in self.words]
        has_every_role = len(parts) == self._width and {*map(str.lower, parts)} <= {*ROLES, "t", "lon", "lat"}
        if self.is_order and all(map(self._named, parts)) and not has_every_role:
            places = self._usual if len(parts) == len(self._usual) else [NO_COLUMN] * len(parts)
            roles = [role or place for role, place in zip(roles, places, strict=True)]
            parts, self.is_order = [f"={part}" for part in parts], False
        chosen: Choice = {}
        for index, (role, word, part) in enumerate(zip(roles, self.words, parts, strict=True)):
            if (role is None and not (self.is_order and "id" not in self._usual)) or part.startswith("z="):
                raise unknown(f"role in {self.keyword}", word, (*ROLES, NO_COLUMN))
            if role in chosen or {role, *chosen} >= {"time", "frame"}:
                raise FileFault(f"{self.keyword} gives two columns for {role}")
            if role in ROLES:
                _, is_named, column = map(str.strip, part.partition("="))
                chosen[role] = index if not is_named else int(column) - 1 if column.isdecimal() else column
        return chosen

    def _named(self, name: str) -> list[int]:
        cells, bare = list(enumerate(self.header)), letters(name)
        exact = [at for at, cell in cells if cell == name]
        loose = (at for at, cell in cells if bare in (letters(cell), heading(cell).name))
        return exact or (list(loose) if bare else [])

    def _ask_for(self, unsettled: list[str]) -> FileFault:
        role, names = unsettled[0], ", ".join(map(quoted, self.header[:30]))
        wanted = f"named {self.chosen[role]!r}" if role in self.chosen else f"for {role}"
        problem = f"found no column {wanted} " + (f"among {names}" if names else "as there is no header")
        if rivals := [quoted(self.header[at]) for at in self.found[role][:4]]:
            problem = f"{role} could be {' or '.join(rivals)}"
        setting = self.setting(self.chosen, **dict.fromkeys(unsettled, "COLUMN"))
        way = f"set {setting} with a name or a number for each COLUMN"
        if absent := [role for role in unsettled if role in ("time", "id") and not self.found[role]]:
            way += f", or _ if the table has no {' or '.join(absent)}"
        if re.search(r"(?i)min.*la?t|la?t.*min", names) and re.search("(?i)sec", names):
            way += ", once you have converted degrees, minutes and seconds to decimal degrees"
        return FileFault(f"{problem}; {way}", self._line)
