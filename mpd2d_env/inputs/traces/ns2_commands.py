"""This parser turns the commands of an ns-2 movement file into numbers. It never evaluates Tcl."""

import re
from array import array
from collections.abc import Iterator
from typing import TypeAlias

from mpd2d_env.files.faults import FileFault, quoted
from mpd2d_env.inputs.traces.lines import Line
from mpd2d_env.inputs.traces.numerals import number

# A command is (time, kind, line, x or the value, y, speed). At one time they run in the order of kinds.
# In place of y, a switch has 1 if it is from SUMO's activity file.
SET_X, SET_Y, SETDEST, SWITCH = range(4)
FIELDS = 6
UNTIMED = -1.0

Commands: TypeAlias = dict[str, "array[float]"]  # by node, one command after the other

_COMMAND = re.compile(
    r"""(?:\$\w+\s++at\s++(?P<time>\S+)\s++(?P<quote>["{]?)\s*+)?
    \\?\$(?P<array>\w++)(?:\s*+\(\s*+(?P<index>[\w.-]++)\s*+\))?\s++(?P<words>[^"{}]*+)(?P<unquote>["}]?)""",
    re.VERBOSE,
)
_ABOUT_MOTION = re.compile(r"setdest|set\s+[xy]_|\bswitch\s+o|\$node|^\$\w+\s+at\b")
_NODES = ("node_", "node", "g")  # SUMO's activity file calls node 3 $g(3)
_SWITCHES = {"switch on": 1, "switch off": 0, "on": 1, "off": 0, "start": 1, "stop": 0}
_HARMLESS = ("set", "random-motion", "reset", "color", "label", "shape", "radius", "add-mark", "delete-mark")


def parse_commands(lines: Iterator[Line]) -> tuple[Commands, list[str]]:
    """Return the commands that move or switch nodes, and notes on the lines that were skipped."""
    commands: Commands = {}
    foreign = array("i")
    for line, text in lines:
        for statement in text.partition("#")[0].lower().split(";"):
            statement = statement.strip()
            if not statement or "$god" in statement:
                continue
            found = _COMMAND.fullmatch(statement)
            command = _command(found, line) if found else None
            if found and command:
                index = found["index"]
                name = index if index and found["array"] in _NODES else found["array"] + (index or "")
                commands.setdefault(name, array("d")).extend(command)
            elif found and (found["words"].split() or [""])[0] in _HARMLESS and not _is_set(found["words"]):
                continue
            elif _ABOUT_MOTION.search(statement) and not _is_setup(statement, found):
                raise FileFault(
                    f"cannot read {quoted(text.strip(), 100)}; expected setdest X Y SPEED, set X_ or Y_, or "
                    "switch ON or OFF, with plain numbers",
                    line,
                )
            else:
                foreign.append(line)
    note = f"{len(foreign)} lines that move no node were skipped, first line {foreign[0]}" if foreign else ""
    return commands, [note] if note else []


def _is_set(words: str) -> bool:
    return bool(re.match(r"set\s+[xy]_?\b", words))


def _is_setup(statement: str, found: re.Match[str] | None) -> bool:
    """Return whether a script's line only mentions a node or a time, as one about traffic does."""
    if re.search(r"setdest|set\s+[xy]_|\bswitch\s+o", statement) or statement.count('"') % 2:
        return False
    return not found or found["array"] not in _NODES


def _command(found: re.Match[str], line: int) -> tuple[float, ...] | None:
    if bool(found["quote"]) != bool(found["unquote"]):
        return None
    time_s = UNTIMED if found["time"] is None else number(found["time"], "the time", line)
    if time_s < 0 and found["time"]:
        raise FileFault("the time is negative", line)
    match found["words"].split():
        case ["setdest", x, y, speed]:
            speed_mps = number(speed, "the speed", line)
            if speed_mps < 0:
                raise FileFault("the speed is negative", line)
            return max(time_s, 0), SETDEST, line, number(x, "x", line), number(y, "y", line), speed_mps
        case ["set", "x_" | "y_" as axis, value]:
            return time_s, SET_X if axis == "x_" else SET_Y, line, number(value, axis[0], line), 0, 0
        case words if " ".join(words) in _SWITCHES and found["array"] in _NODES:
            if words[0] not in ("start", "stop") or found["array"] == "g":
                return time_s, SWITCH, line, _SWITCHES[" ".join(words)], found["array"] == "g", 0
    return None
