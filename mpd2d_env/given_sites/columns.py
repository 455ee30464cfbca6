"""Which two columns of a table of sites hold x and y. No other column is read."""

import itertools
import re

from mpd2d_env.errors import InputError
from mpd2d_env.files.faults import FileFault, quoted
from mpd2d_env.traces.advice import either, leave_out, setting
from mpd2d_env.traces.columns import Choice, Heading, candidates, own_role, spell_choice, without_site_words
from mpd2d_env.traces.layout import Layout
from mpd2d_env.traces.numerals import is_clock, is_missing, looks_numeric

Pair = tuple[int, int]  # the indices of x and y


def parse_columns(text: str | None) -> Choice:
    """The columns of x and y by `sites_columns`: by name, by number, or by their place in its list."""
    if text is None:
        return {}
    parts = _parts(text)
    if len(parts) == 2 and "=" not in text and {*map(own_role, parts)} != {"x", "y"}:
        parts = [f"x={parts[0]}", f"y={parts[1]}"]
    chosen: list[tuple[str, str | int]] = []
    for index, part in enumerate(parts):
        word, named, column = (piece.strip() for piece in part.partition("="))
        if (role := own_role(word)) in ("x", "y") and (column or not named):
            chosen.append((role, index if not named else int(column) - 1 if column.isdecimal() else column))
    if sorted(role for role, _ in chosen) != ["x", "y"]:
        raise InputError(
            "sites_columns: should give one column for x and one for y, in order as in _,x,y or by name or "
            f"number as in x=east,y=3, got {quoted(text)}"
        )
    return dict(chosen)


def names_degrees(text: str | None) -> bool:
    """Whether `sites_columns` calls the columns lon and lat."""
    return any(Heading.of(part.partition("=")[0]).is_degrees for part in _parts(text or ""))


def find_columns(layout: Layout, rows: list[list[str]], text: str | None, in_degrees: bool) -> Pair:
    """By `sites_columns`, the header or the cells. `in_degrees` prefers lon and lat to x and y."""
    text = _by_name(text, layout.header)
    chosen = parse_columns(text)
    if not chosen and not layout.header:
        return _by_cells(layout, rows)
    plain = without_site_words(layout.header)
    found = candidates(layout.header if any(isinstance(at, str) for at in chosen.values()) else plain, chosen)
    if in_degrees and not chosen:
        on_globe = candidates([name * Heading.of(name).is_degrees for name in plain], {})
        found = on_globe if on_globe["x"] and on_globe["y"] else found
    by_header = (found["x"][0], found["y"][0]) if len(found["x"]) == len(found["y"]) == 1 else None
    found |= {role: [at] for role, at in chosen.items() if isinstance(at, int)}
    for role in "xy":
        if len(found[role]) != 1:
            raise _ask_for(role, layout, found[role], chosen)
        if not 0 <= found[role][0] < layout.width:
            raise FileFault(
                f"sites_columns puts {role} outside the table's columns 1 to {layout.width}", layout.line
            )
    pair = found["x"][0], found["y"][0]
    if pair[0] == pair[1]:
        raise FileFault("sites_columns gives one column for both x and y", layout.line)
    is_order = text is not None and "=" not in text and {"x", "y"} <= {*map(own_role, _parts(text))}
    if is_order and by_header and by_header != pair:
        raise _against_the_header(layout, pair)
    return pair


def spelled(layout: Layout, x: int, y: int) -> str:
    """The `sites_columns` for these two."""
    return spell_choice({"x": x, "y": y}, layout.header)


def _by_name(text: str | None, header: list[str]) -> str | None:
    """Two of the header's names, such as lon,lat, are those columns wherever they are. x,y is an order."""
    parts = [part.casefold() for part in _parts(text or "")]
    is_named = len(parts) == 2 and {"x", "y"} != {*parts} <= {name.casefold() for name in header}
    if is_named and {*map(own_role, parts)} == {"x", "y"}:
        return ",".join(f"{own_role(part)}={part}" for part in parts)
    return text


def _parts(text: str) -> list[str]:
    parts = [part.strip() for part in re.split("[,;]", text)]
    return parts[0].split() if len(parts) == 1 else parts


def _by_cells(layout: Layout, rows: list[list[str]]) -> Pair:
    """Without a header, x and y are the only two columns of numbers, a count of the rows aside."""
    table = [[cell for cell in cells if not is_missing(cell)] for cells in zip(*rows, strict=False)]
    numbers = [at for at, cells in enumerate(table) if _are_mostly_numbers(cells)]
    counts = [list(map(str, range(first, first + len(rows)))) for first in (0, 1)]
    if len(numbers) == 3 and len(rows) > 2 and table[numbers[0]] in counts:
        del numbers[0]
    if layout.width == 2:
        return 0, 1
    if len(numbers) == 2:
        return numbers[0], numbers[1]
    with_marks = [at for at in numbers if re.search("[.,]", "".join(table[at]))]
    pairs = list(itertools.pairwise(with_marks if len(with_marks) > 1 else numbers))[:3]
    problem = either(
        f"the table has no header, and its {layout.width} columns are unclear, as in "
        f"{quoted(' '.join(rows[0]))}",
        *(
            f"if x and y are columns {x + 1} and {y + 1}, set {setting(sites_columns=spelled(layout, x, y))}"
            for x, y in pairs
        ),
        f"{'or ' if pairs else ''}give their numbers with {setting(sites_columns='x=COLUMN,y=COLUMN')}",
    )
    raise FileFault(problem, layout.first_line)


def _are_mostly_numbers(cells: list[str]) -> bool:
    """A typing error in a column of numbers is then reported with its line."""
    return 2 * sum(looks_numeric(cell) and not is_clock(cell) for cell in cells) >= max(len(cells), 1)


def _ask_for(role: str, layout: Layout, rivals: list[int], chosen: Choice) -> FileFault:
    if rivals:
        problem = f"{role} could be " + " or ".join(
            f"{quoted(layout.header[at])} (column {at + 1})" for at in rivals[:4]
        )
    else:
        wanted = f"named {chosen[role]!r}" if role in chosen else f"for {role}"
        names = ", ".join(map(quoted, layout.header[:30]))
        problem = f"found no column {wanted} {f'among {names}' if names else 'as there is no header'}"
    return FileFault(
        f"{problem}; set {setting(sites_columns='x=COLUMN,y=COLUMN')}, where each COLUMN is a name or a "
        "number, and x is east or the longitude",
        layout.line,
    )


def _against_the_header(layout: Layout, pair: Pair) -> FileFault:
    x, y = (quoted(layout.label(at)) for at in pair)
    problem = either(
        f"the order in sites_columns takes {x} for x and {y} for y",
        f"if that is meant, set {setting(sites_columns=spelled(layout, *pair))}",
        f"to go by the header, {leave_out('sites_columns')}",
    )
    return FileFault(problem, layout.line)
