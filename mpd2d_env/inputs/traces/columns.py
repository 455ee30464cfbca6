"""This module interprets the names of columns, in a header and in `trace_columns` or `sites_columns`."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from mpd2d_env.errors import InputError, unknown
from mpd2d_env.files.faults import quoted

ROLES = ("time", "frame", "id", "x", "y")
NO_COLUMN = "_"  # as in id=_
_SKIPPED = ("_", "-", "", "z")


def _units(sizes: dict[str, float]) -> dict[str, float]:
    return {
        name + plural: size for names, size in sizes.items() for name in names.split() for plural in ("", "s")
    }


SECONDS = _units(
    {"s sec second": 1, "ms msec milli millisecond": 1e-3, "us μs usec microsecond": 1e-6}
    | {"ns nanosecond": 1e-9, "min minute": 60, "h hr hour": 3600}
)
METRES = _units(
    {"m metre meter": 1, "cm centimetre centimeter": 0.01, "mm millimetre millimeter": 0.001}
    | {"km kilometre kilometer": 1000, "ft foot feet": 0.3048, "yd yard": 0.9144}
)
DEGREES = {"deg", "degree", "degrees", "°"}
UNITS = {*SECONDS, *METRES, *DEGREES, "px", "pixel", "pixels"}

_WHO = (
    "person|pers|ped|pedestrian|agent|node|user|ue|vehicle|veh|car|taxi|track|tracking|traj|trajectory"
    "|object|obj|device|walker|particle|player|tag|entity|subject"
)
_WHERE = (
    f"(?:{_WHO}|pos|position|loc|location|coord|coordinate|est|cent(?:er|re)|local|global|world|utm|gps)*"
)
_NUMBER = "(?:id|no|nr|num|number|idx|index)"
_PATTERNS = {  # for each role, from the surest names to the least sure
    "time": [
        "t|times?|timesteptime|(?:sim|simulation|elapsed)time|(?:date|unix|global)?time(?:stamp)?|ts",
        "sec|seconds",
    ],
    "frame": [f"fr|frames?{_NUMBER}?", f"(?:time)?step{_NUMBER}?|tick"],
    "id": [f"u?id|(?:{_WHO}){_NUMBER}|id(?:{_WHO})", _WHO, "name", f"site(?:{_NUMBER}|name)?"],
    "x": ["x", f"{_WHERE}x{_WHERE}|px|easting", f"{_WHERE}(?:lon|lng|long|longitude)"],
    "y": ["y", f"{_WHERE}y{_WHERE}|py|northing", f"{_WHERE}(?:lat|latitude)"],
}
_DATUM = r"(?:wgs|etrs|nad|epsg|utm|lambert|gk|geo|dd|dec|decimal|wkt|coord|gps|\d)+"
_LOOSER = {  # names that count only where none of those above does: first those of degrees, then the others
    role: [
        rf"\w{{0,12}}(?:{word})\w{{0,16}}|{_DATUM}(?:{short})|(?:{short}){_DATUM}",
        f"(?:{_DATUM})?(?:{plane})(?:{_DATUM})?",
    ]
    for role, word, short, plane in (
        ("x", "longitud(?!inal)|l(?:ä|ae)ngengrad", "lon|lng|long", "x|east|easting|rechtswert"),
        ("y", "latitud|breitengrad", "lat", "y|north|northing|hochwert"),
    )
}
_OF_DEGREES = {2, 3}  # the ranks of a longitude and of a latitude
_MEASURES = (  # columns that are surely neither a time nor an id
    f"|unnamed\\d*|{_WHERE}z(?:[cm]?m)?|[va][xyz]|v|[hvp]dop|sat(?:ellite)?s?|occupancy|floor"
    "|(?:alt|ele|height|speed|vel|heading|bearing|course|angle|acc)[a-z]*"
)
_OF_A_SITE = re.compile(
    r"^(?:site|cell|tower|mast|antenna|station|bts|bs|[eg]nb)[ _.-]?(?=[xy]|lat|lo?n)", re.IGNORECASE
)

Choice = dict[str, str | int]  # for some roles, a column's name, its index from 0, or NO_COLUMN


class Heading(NamedTuple):
    """A heading is a column's name without case or punctuation, and its unit: `Pos X [cm]` is posx, cm."""

    name: str
    unit: str

    @classmethod
    def of(cls, cell: str) -> "Heading":
        text = unicodedata.normalize("NFKC", cell[:100]).strip()
        if not _is_known(name := _letters(text)) or text.lower().endswith(("_s", " s", "(s)", "[s]", "/s")):
            if bracket := re.fullmatch(r"(.+?)[(\[/](.*?)[)\]]?", text):
                return cls(_letters(bracket[1]), bracket[2].strip().lower())
            for unit in sorted(UNITS, key=len, reverse=True):
                stem = name.removesuffix(unit)
                for known in filter(_is_known, (stem, stem.removesuffix("in")) if stem != name else ()):
                    return cls(known, unit)
        return cls(name, "")

    def rank(self, role: str) -> int | None:
        """Return how surely this heading names the role, with 0 for the surest, or None if it does not."""
        if role in ("x", "y") and self.unit.startswith(("m/", "km/")):
            return None
        patterns = enumerate(_PATTERNS[role] + _LOOSER.get(role, []))
        return next((rank for rank, names in patterns if re.fullmatch(names, self.name)), None)

    @property
    def is_measure(self) -> bool:
        return bool(re.fullmatch(_MEASURES, self.name))

    @property
    def is_degrees(self) -> bool:
        return self.unit in DEGREES or not _OF_DEGREES.isdisjoint(map(self.rank, "xy"))


def _letters(text: str) -> str:
    return "".join(filter(str.isalnum, text.casefold()))


def _is_known(name: str) -> bool:
    return any(re.fullmatch(names, name) for patterns in _PATTERNS.values() for names in patterns)


def parse_choice(choice: str | None, of_sites: bool = False, header: Sequence[str] = ()) -> Choice:
    """Return the column for each role that `trace_columns` mentions, or `sites_columns` if `of_sites`.

    A list such as `_,x,y` is an order. A list of the header's own names, one for each role, stands for those
    columns wherever they are. Sites have only x and y, so any other word in their order skips a column.
    """
    parts = parts_of(choice)
    usual = ("x", "y") if of_sites else ("time", "id", "x", "y")
    role_of = site_role if of_sites else _role
    words = {part.casefold() for part in parts}
    if of_sites:
        are_names = {*map(role_of, parts)} != {*usual} or {*usual} != words <= {*map(str.casefold, header)}
    else:
        are_names = bool({*map(role_of, parts)} - {*ROLES, *_SKIPPED})
    if are_names and len(parts) == len(usual) and "=" not in "".join(parts):
        own = [site_role(name).strip(NO_COLUMN) if of_sites else own_role(name) for name in parts]
        parts = [f"{role or place}={name}" for role, place, name in zip(own, usual, parts, strict=True)]
    chosen: Choice = {}
    for index, part in enumerate(parts):
        word, named, column = (piece.strip() for piece in part.partition("="))
        role = role_of(word)
        if role in _SKIPPED and (of_sites or not named):
            continue
        if role not in ROLES:
            raise unknown("role in trace_columns", word, (*ROLES, "_"))
        if role in chosen or {role, *chosen} >= {"time", "frame"}:
            raise InputError(f"{keyword_for(of_sites)} {choice!r} gives two columns for {role}")
        chosen[role] = index if not named else int(column) - 1 if column.isdecimal() else column
    if of_sites and choice is not None and (len(chosen) != 2 or "" in chosen.values()):
        raise InputError(
            "sites_columns: should give one column for x and one for y, in order as in _,x,y or by name or "
            f"number as in x=east,y=3, got {quoted(choice)}"
        )
    return chosen


def parts_of(choice: str | None) -> list[str]:
    """Split a choice of columns into its entries, which commas, semicolons or spaces separate."""
    parts = [part.strip() for part in re.split("[,;]", choice or "")]
    return parts[0].split() if len(parts) == 1 and parts[0].count("=") != 1 else parts


def keyword_for(of_sites: bool) -> str:
    return "sites_columns" if of_sites else "trace_columns"


def spell_choice(chosen: Choice, header: list[str]) -> str:
    """Write a choice of columns as a keyword's value: by name if the table has names, or else in order."""
    roles = {at: role for role, at in chosen.items() if isinstance(at, int)}
    if not header and {*chosen.values()} <= {*roles, NO_COLUMN}:
        return ",".join(roles.get(at, "_") for at in range(max(roles) + 1))
    names = [
        name if header.count(name) == 1 and re.fullmatch(r"[^\W\d][\w. ]*", name) else "" for name in header
    ]
    return ",".join(
        f"{role}={at if isinstance(at, str) else ''.join(names[at : at + 1]) or at + 1}"
        for role, at in chosen.items()
    )


def _role(word: str) -> str:
    return {"t": "time", "lon": "x", "lat": "y"}.get(word.lower(), word.lower())


def site_role(word: str) -> str:
    """Return "x" or "y" if the word is a usual name for that, and otherwise NO_COLUMN."""
    name = Heading.of(word).name
    return next((role for role in "xy" if re.fullmatch("|".join(_PATTERNS[role]), name)), NO_COLUMN)


def own_role(cell: str) -> str | None:
    heading = Heading.of(cell)
    return next((role for role in ROLES if heading.rank(role) is not None), None)


def without_site_words(header: list[str]) -> list[str]:
    """Return the columns' names without a first word for a site, so that `cell_lon` becomes `lon`."""
    return [_OF_A_SITE.sub("", name) for name in header]


def candidates(header: list[str], chosen: Choice) -> dict[str, list[int]]:
    """Return, for each role, the columns that best fit the user's name for it or else the usual names."""
    headings = [Heading.of(cell) for cell in header]
    found: dict[str, list[int]] = {}
    for role in ROLES:
        if (name := chosen.get(role)) == NO_COLUMN and name not in header:
            found[role] = []
        elif isinstance(name, str):
            exact = [index for index, cell in enumerate(header) if cell == name]
            loose = [
                n for n, cell in enumerate(header) if _letters(name) in (_letters(cell), headings[n].name)
            ]
            found[role] = exact or loose
        else:
            ranks = [heading.rank(role) for heading in headings]
            best = min((rank for rank in ranks if rank is not None), default=-1)
            found[role] = [index for index, rank in enumerate(ranks) if rank == best]
    return found
