"""The reader of ns-2 movement files, as setdest and others write them. It never evaluates Tcl."""

import itertools
import math
import re
from array import array
from collections import defaultdict
from collections.abc import Iterable
from operator import itemgetter

import numpy as np

from mpd2d_env.readers.files import FileFault, numbered_lines, quoted
from mpd2d_env.readers.numerals import number
from mpd2d_env.readers.traces import sumo
from mpd2d_env.readers.traces.trace import GONE, LAST, MOVES, Samples, two_positions
from mpd2d_env.settings.parameters import TraceOptions

# A command is (time, kind, line, x or the value, y, speed). At one time they run in the order of kinds.
# In place of y, a switch has 1 if it is from SUMO's activity file.
SET_X, SET_Y, SETDEST, SWITCH = range(4)
UNTIMED = -1.0
_WHEN_AND_KIND = itemgetter(0, 1)

_COMMAND = re.compile(
    r"""(?:\$\w+\s++at\s++(?P<time>\S+)\s++(?P<quote>["{]?)\s*+)?
    \\?\$(?P<array>\w++)(?:\s*+\(\s*+(?P<index>[\w.-]++)\s*+\))?\s++(?P<words>[^"{}]*+)(?P<unquote>["}]?)""",
    re.VERBOSE,
)
_NODES = ("node_", "node", "g")  # SUMO's activity file calls node 3 $g(3)
_SWITCHES = {"switch on": 1, "switch off": 0, "on": 1, "off": 0, "start": 1, "stop": 0}
_ABOUT_MOTION = re.compile(r"setdest|set\s+[xy]_|\bswitch\s+o")
_HARMLESS = re.compile(r"set\s+(?![xy]_?\b)|(?:random-motion|reset|color|label|shape|radius|\w+-mark)\b")


def read_ns2(text: bytes, options: TraceOptions) -> Samples:
    """Read the nodes' motion. Unless switched off, a node is there from time 0 until all have stopped."""
    commands = _commands(text)
    end_s = max((own[:, 0].max() for own in commands.values()), default=0.0)
    commands = {name: own for name, own in commands.items() if (own[:, 1] != SWITCH).any()}
    if options.trace_format == "sumo-ns2" or (not options.trace_format and _is_sumos(commands.values())):
        return sumo.read_export(list(map(_trip, commands.values())), list(commands), options)
    names = list(commands)
    nodes = [_Node(name, _in_order(commands.pop(name)), options.trace_duplicates) for name in names]
    end_s = max([0.0, end_s] + [node.arrival_s for node in nodes if node.present])
    for node in nodes:
        node.finish(end_s)
    person = np.repeat(np.arange(len(nodes), dtype=np.int32), [len(node.status) for node in nodes])
    knots = np.concatenate([np.empty(0), *(node.knots for node in nodes)]).reshape(-1, 3)
    samples = Samples(
        format="ns-2", names=names, person=person, time_s=knots[:, 0], xy=knots[:, 1:], line=0 * person,
        status=np.concatenate([np.empty(0, np.int8), *(node.status for node in nodes)]),
        system="metres", is_simulated=True,
    )  # fmt: skip
    if unplaced := sum(node.unplaced for node in nodes):
        samples.notes.append(f"{unplaced} of the nodes lack an initial X_ or Y_, which is then 0, as in ns-2")
    return samples.without_long_rests(options.trace_max_gap_s)


def _commands(text: bytes) -> dict[str, np.ndarray]:
    """Return the commands that move or switch each node. Other lines of a script are skipped."""
    commands: dict[str, array[float]] = defaultdict(lambda: array("d"))
    for line, row in numbered_lines(text):
        for statement in row.partition("#")[0].lower().split(";"):
            if "$god" in statement:
                continue
            found = _COMMAND.fullmatch(statement := statement.strip())
            is_whole = found and bool(found["quote"]) == bool(found["unquote"])
            if found and is_whole and (command := _command(found, line)):
                index = found["index"]
                name = index if index and found["array"] in _NODES else found["array"] + (index or "")
                commands[name].extend(command)
            elif (
                _ABOUT_MOTION.search(statement)
                or (statement[:1] == "$" and statement.count('"') % 2)
                or (found and found["array"] in _NODES and not _HARMLESS.match(found["words"]))
            ):
                raise FileFault(
                    f"cannot read {quoted(row.strip(), 100)}; expected setdest X Y SPEED, set X_ or Y_, or "
                    "switch ON or OFF, with plain numbers",
                    line,
                )
    return {name: np.reshape(own, (-1, 6)) for name, own in commands.items()}


def _command(found: re.Match[str], line: int) -> tuple[float, ...] | None:
    time_s = UNTIMED if found["time"] is None else number(found["time"], "the time", line)
    if time_s < 0 and found["time"]:
        raise FileFault("the time is negative", line)
    match found["words"].split():
        case ["setdest", x, y, speed]:
            if (speed_mps := number(speed, "the speed", line)) < 0:
                raise FileFault("the speed is negative", line)
            return max(time_s, 0), SETDEST, line, number(x, "x", line), number(y, "y", line), speed_mps
        case ["set", "x_" | "y_" as axis, value]:
            return time_s, SET_X if axis == "x_" else SET_Y, line, number(value, axis[0], line), 0, 0
        case words if " ".join(words) in _SWITCHES and found["array"] in _NODES:
            if words[0] not in ("start", "stop") or found["array"] == "g":
                return time_s, SWITCH, line, _SWITCHES[" ".join(words)], found["array"] == "g", 0
    return None


def _in_order(commands: np.ndarray) -> list[list[float]]:
    return commands[np.lexsort((commands[:, 1], commands[:, 0]))].tolist()


def _trip(commands: np.ndarray) -> np.ndarray:
    """Return the time, x, y, speed and line of each of a node's `setdest` commands."""
    return commands[commands[:, 1] == SETDEST][:, [0, 3, 4, 5, 2]]


def _is_sumos(nodes: Iterable[np.ndarray]) -> bool:
    """Return whether this is SUMO's export, where each node is placed once and then sent to that place."""
    trips, is_placed_on_arrival = [], True
    for own in nodes:
        x, y, switches = (own[own[:, 1] == kind] for kind in (SET_X, SET_Y, SWITCH))
        trips.append(trip := _trip(own))
        is_placed_once = len(x) == len(y) == 1 and x[0, 0] == y[0, 0] == UNTIMED
        if not (is_placed_once and switches[:, 4].all() and trip[:1, 1:3].tolist() == [[x[0, 3], y[0, 3]]]):
            return False
        is_placed_on_arrival &= trip[0, 4] - x[0, 2] == 3 * (y[0, 2] - x[0, 2])  # X_, Y_, Z_ and setdest
    return sumo.is_export(trips, is_placed_on_arrival)


class _Node:
    """One node's commands played in order, as the points at which its motion changes."""

    def __init__(self, name: str, commands: list[list[float]], duplicates: str) -> None:
        self.name, self._duplicates = name, duplicates
        self.knots, self.status = array("d"), array("b")  # time, x, y; and what holds from each on
        self.present = False
        self.arrival_s = self._now_s = 0.0
        self._xy = self._target = (0.0, 0.0)
        first = next(command for command in commands if command[1] != SWITCH)
        self._born_s = max(first[0], 0.0) if first[1] != SETDEST else 0.0
        self._on = not next((command[3] for command in commands if command[1] == SWITCH), False)
        self.unplaced = not {SET_X, SET_Y} <= {each[1] for each in commands if each[0] <= self._born_s}
        if commands[0][0] > 0:
            self._step(0.0, ())
        for time_s, group in itertools.groupby(commands, key=lambda command: max(command[0], 0.0)):
            self._step(time_s, group)

    def finish(self, end_s: float) -> None:
        if self.present:
            if end_s > self._now_s:
                self._step(end_s, ())
            self.status[-1] = LAST

    def _step(self, time_s: float, commands: Iterable[list[float]]) -> None:
        self._advance(time_s)
        before = self._xy
        for (_, kind), same in itertools.groupby(commands, key=_WHEN_AND_KIND):
            group = list(same)
            if kind == SWITCH:
                self._on = bool(group[-1][3])
            elif kind == SETDEST:
                self._head_for(*group[-1][3:])
            else:
                value = self._one_value(group)
                self._xy = (value, self._xy[1]) if kind == SET_X else (self._xy[0], value)
                self._head_for(*self._xy, 0.0)
        was_present, self.present = self.present, self._on and time_s >= self._born_s
        if was_present and (not self.present or self._xy != before):
            self._mark(time_s, before, MOVES if self.present else GONE)
        if self.present:
            self._mark(time_s, self._xy, MOVES)

    def _advance(self, time_s: float) -> None:
        if time_s < self.arrival_s:
            share = (time_s - self._now_s) / (self.arrival_s - self._now_s)
            (x, y), (to_x, to_y) = self._xy, self._target
            self._xy = x + share * (to_x - x), y + share * (to_y - y)
        else:
            self._xy = self._target
            if self.present and self._now_s < self.arrival_s < time_s:
                self._mark(self.arrival_s, self._xy, MOVES)
        self._now_s = time_s

    def _head_for(self, x: float, y: float, speed_mps: float) -> None:
        travel_s = math.dist(self._xy, (x, y)) / speed_mps if speed_mps else math.inf
        stays = not math.isfinite(travel_s)
        self._target, self.arrival_s = (self._xy, self._now_s) if stays else ((x, y), self._now_s + travel_s)

    def _one_value(self, sets: list[list[float]]) -> float:
        values = [command[3] for command in sets]
        if self._duplicates == "refuse" and (other := next((c for c in sets if c[3] != values[0]), None)):
            raise two_positions(self.name, self._now_s, int(other[2]), int(sets[0][2]))
        return {"last": values[-1], "mean": sum(values) / len(values)}.get(self._duplicates, values[0])

    def _mark(self, time_s: float, xy: tuple[float, float], status: int) -> None:
        self.knots.extend((time_s, *xy))
        self.status.append(status)
