"""ns-2 movement files, as written by setdest, BonnMotion, SUMO's trace exporter and others."""

import itertools
import math
import re
from array import array
from collections.abc import Iterable, Iterator
from operator import itemgetter

import numpy as np

from mpd2d_env.files.faults import FileFault, quoted
from mpd2d_env.traces.numerals import number
from mpd2d_env.traces.options import TraceOptions
from mpd2d_env.traces.samples import Samples, two_positions
from mpd2d_env.traces.trace import GONE, LAST, MOVES

# A command is (time, kind, line, x or the value, y, speed). At one time they run in the order of kinds.
_SET_X, _SET_Y, _SETDEST, _SWITCH = range(4)
_FIELDS = 6
_UNTIMED = -1.0

_COMMAND = re.compile(
    r"""(?:\$\w+\s++at\s++(?P<time>\S+)\s++(?P<quote>["{]?)\s*+)?
    \\?\$(?P<array>\w++)(?:\s*+\(\s*+(?P<index>[\w.-]++)\s*+\))?\s++(?P<words>[^"{}]*+)(?P<unquote>["}]?)""",
    re.VERBOSE,
)
_ABOUT_MOTION = re.compile(r"setdest|set\s+[xy]_|\bswitch\s+o|\$node|^\$\w+\s+at\b")
_NODES = ("node_", "node", "g")  # SUMO's activity file calls node 3 $g(3)
_SWITCHES = {"switch on": 1, "switch off": 0, "on": 1, "off": 0, "start": 1, "stop": 0}
_HARMLESS = ("set", "random-motion", "reset", "color", "label", "shape", "radius", "add-mark", "delete-mark")


def read_ns2(lines: Iterator[tuple[int, str]], options: TraceOptions) -> Samples:
    """A node is there from time 0 until the last one comes to rest, unless it is switched off."""
    commands, notes = _parse(lines)
    end_s = max((max(flat[::_FIELDS]) for flat in commands.values()), default=0.0)
    nodes = []
    for name in list(commands):
        flat = commands.pop(name)
        ordered = sorted(zip(*[iter(flat)] * _FIELDS, strict=True))
        if any(command[1] != _SWITCH for command in ordered):
            nodes.append(_Node(name, ordered, options.trace_duplicates))
    end_s = max([0.0, end_s] + [node.arrival_s for node in nodes if node.present])
    for node in nodes:
        node.finish(end_s)
    if unplaced := [node.name for node in nodes if node.unplaced]:
        notes.append(
            f"{len(unplaced)} of the nodes, such as {quoted(unplaced[0])}, lack an initial X_ or Y_, "
            "which is then 0, as in ns-2"
        )
    person = np.repeat(np.arange(len(nodes), dtype=np.int32), [len(node.status) for node in nodes])
    knots = np.concatenate([np.empty(0), *(node.knots for node in nodes)]).reshape(-1, 3)
    status = np.concatenate([np.empty(0, np.int8), *(node.status for node in nodes)])
    names = [node.name for node in nodes]
    del nodes
    samples = Samples(
        "ns-2", names, person, knots[:, 0], knots[:, 1:], np.zeros_like(person), status, notes=notes
    )
    if options.trace_max_gap_s is not None and len(status):
        _drop_long_rests(samples, options.trace_max_gap_s)
    samples.sort()
    return samples


def _parse(lines: Iterator[tuple[int, str]]) -> tuple[dict[str, "array[float]"], list[str]]:
    commands: dict[str, array[float]] = {}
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
    """Whether a line of a simulation script only mentions a node or a time, as one about traffic does."""
    if re.search(r"setdest|set\s+[xy]_|\bswitch\s+o", statement) or statement.count('"') % 2:
        return False
    return not found or found["array"] not in _NODES


def _command(found: re.Match[str], line: int) -> tuple[float, ...] | None:
    if bool(found["quote"]) != bool(found["unquote"]):
        return None
    time_s = _UNTIMED if found["time"] is None else number(found["time"], "the time", line)
    if time_s < 0 and found["time"]:
        raise FileFault("the time is negative", line)
    match found["words"].split():
        case ["setdest", x, y, speed]:
            speed_mps = number(speed, "the speed", line)
            if speed_mps < 0:
                raise FileFault("the speed is negative", line)
            return max(time_s, 0), _SETDEST, line, number(x, "x", line), number(y, "y", line), speed_mps
        case ["set", "x_" | "y_" as axis, value]:
            return time_s, _SET_X if axis == "x_" else _SET_Y, line, number(value, axis[0], line), 0, 0
        case words if " ".join(words) in _SWITCHES and found["array"] in _NODES:
            if words[0] not in ("start", "stop") or found["array"] == "g":
                return time_s, _SWITCH, line, _SWITCHES[" ".join(words)], 0, 0
    return None


class _Node:
    """Plays one node's commands, and keeps the points at which its motion changes."""

    def __init__(self, name: str, commands: list[tuple[float, ...]], duplicates: str) -> None:
        self.name, self._duplicates = name, duplicates
        self.knots, self.status = array("d"), array("b")  # time, x, y; and what holds from each on
        self.present = False
        self.arrival_s = self._now_s = 0.0
        self._xy = self._target = (0.0, 0.0)
        first = next(command for command in commands if command[1] != _SWITCH)
        self._born_s = max(first[0], 0.0) if first[1] != _SETDEST else 0.0
        self._on = not next((command[3] for command in commands if command[1] == _SWITCH), False)
        self.unplaced = not {_SET_X, _SET_Y} <= {
            command[1] for command in commands if command[0] <= self._born_s
        }
        if commands[0][0] > 0:
            self._step(0.0, ())
        for time_s, group in itertools.groupby(commands, key=lambda command: max(command[0], 0.0)):
            self._step(time_s, group)

    def finish(self, end_s: float) -> None:
        if self.present:
            if end_s > self._now_s:
                self._step(end_s, ())
            self.status[-1] = LAST

    def _step(self, time_s: float, commands: Iterable[tuple[float, ...]]) -> None:
        self._advance(time_s)
        before = self._xy
        for (_, kind), same in itertools.groupby(commands, key=itemgetter(0, 1)):
            group = list(same)
            if kind == _SWITCH:
                self._on = bool(group[-1][3])
            elif kind == _SETDEST:
                self._head_for(*group[-1][3:])
            else:
                value = self._one_value(group)
                self._xy = (value, self._xy[1]) if kind == _SET_X else (self._xy[0], value)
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

    def _one_value(self, sets: list[tuple[float, ...]]) -> float:
        values = [command[3] for command in sets]
        if self._duplicates == "refuse" and (other := next((c for c in sets if c[3] != values[0]), None)):
            raise two_positions(self.name, self._now_s, int(other[2]), int(sets[0][2]))
        return {"last": values[-1], "mean": sum(values) / len(values)}.get(self._duplicates, values[0])

    def _mark(self, time_s: float, xy: tuple[float, float], status: int) -> None:
        self.knots.extend((time_s, *xy))
        self.status.append(status)


def _drop_long_rests(samples: Samples, max_gap_s: float) -> None:
    """SUMO's exporter leaves each vehicle standing before its trip and after it."""
    still = (np.diff(samples.xy, axis=0) == 0).all(axis=1) & (samples.status[:-1] == MOVES)
    samples.status[:-1][still & (np.diff(samples.time_s) > max_gap_s)] = LAST
    moves = samples.status == MOVES
    samples.keep(moves | np.roll(moves, 1))
