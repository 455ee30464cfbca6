"""This module decides which column of a trace or of sites is which, by the header or as the user says."""

import re

import numpy as np

from mpd2d_env.files.faults import FileFault, quoted
from mpd2d_env.inputs.traces.advice import either, leave_out, setting
from mpd2d_env.inputs.traces.columns import (
    NO_COLUMN,
    ROLES,
    Choice,
    Heading,
    candidates,
    own_role,
    spell_choice,
)
from mpd2d_env.inputs.traces.coordinates import off_the_globe
from mpd2d_env.inputs.traces.layout import Layout
from mpd2d_env.settings.trace_options import TraceOptions

_NUMBER = re.compile(r"[-+.]?\d")
_MOMENT = re.compile(r".{0,20}\d:\d\d|1\d{9}")  # h:m, or counted from 1970

Columns = dict[str, int]  # the index of the time or frame and of the id, as far as there are any, then x, y


def assign(layout: Layout, chosen: Choice, first_row: list[str], options: TraceOptions) -> Columns:
    """Return a trace's columns by role. A table lacks a time or an id only if no column could be that."""
    found = _fitting(layout, chosen)
    has_rate = options.trace_frame_rate_hz is not None
    by_frame = "frame" in chosen or (
        "time" not in chosen and found["frame"] and (has_rate or not found["time"])
    )
    when = "frame" if by_frame else "time"
    in_order = (
        "=" not in (options.trace_columns or "=")
        and {"x", "y"} <= chosen.keys()
        and not any(isinstance(at, str) for at in chosen.values())
    )
    unknown = [] if in_order else _unknown_columns(layout, found)
    has_spare = len(unknown) > sum(not found[role] for role in "xy")
    sign_of_time = _MOMENT if found["id"] else _NUMBER  # with ids, a time shows when one of them repeats
    may_be_time = has_spare and any(
        sign_of_time.match(first_row[at]) for at in unknown if at < len(first_row)
    )
    roles = [when, "id", "x", "y"]
    if _lacks(when, found, chosen, may_exist=may_be_time):
        roles.remove(when)
    if _lacks("id", found, chosen, may_exist=has_spare and when in roles and layout.width > 3):
        roles.remove("id")
    return _settled(roles, layout, found, chosen, is_strict=True)


def assign_to_sites(layout: Layout, chosen: Choice, is_order: bool, prefers_degrees: bool) -> Columns:
    """Return the columns of x and y in a table of sites.

    With `prefers_degrees`, a longitude and a latitude count before columns that are called x and y.
    """
    found = _fitting(layout, chosen)
    if prefers_degrees and not chosen:
        on_globe = candidates([name * Heading.of(name).is_degrees for name in layout.names], {})
        found = on_globe if on_globe["x"] and on_globe["y"] else found
    return _settled(["x", "y"], layout, found, chosen, is_strict=is_order)


def note_a_latitude_for_x(layout: Layout, columns: Columns, xy: np.ndarray) -> None:
    """Add a note if x is taken from a column that is named as a latitude, and that can hold one."""
    heading = Heading.of(layout.names[columns["x"]] if layout.header else "")
    if heading.is_degrees and heading.rank("y") is not None and not off_the_globe(xy[:, ::-1]).any():
        swapped = changed(columns, layout, x=columns["y"], y=columns["x"])
        layout.notes.append(
            f"x is taken from {quoted(layout.label(columns['x']))}, which names a latitude, but x should be "
            f"the longitude; to exchange the two, set {setting(**{layout.keyword: swapped})}"
        )


def changed(columns: Columns, layout: Layout, **changes: str | int) -> str:
    """Return the value of `layout.keyword` that chooses these columns, after some changes."""
    chosen: Choice = {**columns, **changes}
    if "frame" in changes:
        chosen.pop("time", None)
    elif "time" in changes:
        chosen.pop("frame", None)
    if not layout.of_sites:
        chosen = dict.fromkeys(["id"] if "frame" in chosen else ["time", "id"], NO_COLUMN) | chosen
    return spell_choice({role: chosen[role] for role in ROLES if role in chosen}, layout.header)


def _fitting(layout: Layout, chosen: Choice) -> dict[str, list[int]]:
    """Return the columns that each role could have. One that the user chose for a role has no other."""
    by_name = any(isinstance(at, str) for at in chosen.values())
    found = candidates(layout.header if by_name else layout.names, chosen)
    found |= {role: [at] for role, at in chosen.items() if isinstance(at, int)}
    taken = {at for role in chosen for at in found[role]}
    return found | {
        role: [at for at in found[role] if at not in taken] for role in ROLES if role not in chosen
    }


def _settled(
    roles: list[str], layout: Layout, found: dict[str, list[int]], chosen: Choice, is_strict: bool
) -> Columns:
    """Return one column for each role, or raise the error that asks the user to choose.

    If `is_strict`, a column that is chosen by its place or number may not contradict the header.
    """
    if unsettled := [role for role in roles if len(found[role]) != 1]:
        raise _ask_for(unsettled, layout, found, chosen)
    columns = {role: found[role][0] for role in roles}
    for role, at in columns.items():
        if not 0 <= at < layout.width:
            raise FileFault(
                f"{layout.keyword} puts {role} outside the table's columns 1 to {layout.width}", layout.line
            )
    if len(set(columns.values())) < len(columns):
        raise FileFault(f"{layout.keyword} gives one column two roles", layout.line)
    if is_strict and layout.header:
        _compare_with_the_header(columns, layout, chosen)
    return columns


def _unknown_columns(layout: Layout, found: dict[str, list[int]]) -> list[int]:
    """Return the columns that nothing is known of, which may therefore hold a time or an id."""
    known = {at for columns in found.values() for at in columns}
    for at, heading in enumerate(map(Heading.of, layout.header)):
        if heading.is_measure or own_role(layout.header[at]) or (heading.name == "date" and found["time"]):
            known.add(at)
    return [at for at in range(layout.width) if at not in known]


def _lacks(role: str, found: dict[str, list[int]], chosen: Choice, may_exist: bool) -> bool:
    return not found[role] and (chosen[role] == NO_COLUMN if role in chosen else not may_exist)


def _ask_for(unsettled: list[str], layout: Layout, found: dict[str, list[int]], chosen: Choice) -> FileFault:
    role, header = unsettled[0], layout.header
    if found[role]:
        rivals = " or ".join(f"{quoted(header[at])} (column {at + 1})" for at in found[role][:4])
        problem = f"{role} could be {rivals}"
    else:
        wanted = f"named {chosen[role]!r}" if role in chosen else f"for {role}"
        names = f"among {', '.join(map(quoted, header[:30]))}" if header else "as there is no header"
        problem = f"found no column {wanted} {names}"
    asked = ("x", "y") if layout.of_sites else unsettled  # sites_columns always gives both
    choice = spell_choice(chosen | dict.fromkeys(asked, "COLUMN"), header)
    absent = " or ".join(role for role in unsettled if role in ("time", "id") and not found[role])
    return FileFault(
        f"{problem}; set {setting(**{layout.keyword: choice})}, where each COLUMN is a name or a number"
        + ", and x is east or the longitude" * layout.of_sites
        + (f", or _ if the table has no {absent}" if absent else ""),
        layout.line,
    )


def _compare_with_the_header(columns: Columns, layout: Layout, chosen: Choice) -> None:
    by_name = changed(columns, layout)
    for role, at in columns.items():
        own = own_role(layout.names[at]) if isinstance(chosen.get(role), int) else None
        is_other = own != role and own in (("x", "y") if layout.of_sites else ROLES)
        can_be_named = f"{role}={at + 1}" not in by_name.split(",")
        if is_other and {own, role} != {"time", "frame"} and can_be_named:
            problem = either(
                f"{layout.keyword} takes column {at + 1} for {role}, but it is named "
                f"{quoted(layout.label(at))}",
                f"if that is meant, set {setting(**{layout.keyword: by_name})}",
                f"to go by the header, {leave_out(layout.keyword)}",
            )
            raise FileFault(problem, layout.line)
