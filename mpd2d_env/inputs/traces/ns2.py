"""This reader plays ns-2 movement files, as written by setdest, BonnMotion and others."""

import itertools
import math
from array import array
from collections.abc import Iterable, Iterator
from operator import itemgetter

import numpy as np

from mpd2d_env.files.faults import quoted
from mpd2d_env.inputs.traces.lines import Line
from mpd2d_env.inputs.traces.ns2_commands import FIELDS, SET_X, SET_Y, SETDEST, SWITCH, parse_commands
from mpd2d_env.inputs.traces.samples import Samples, drop_long_rests, two_positions
from mpd2d_env.inputs.traces.sumo_ns2 import is_sumo_export, read_sumo_export
from mpd2d_env.inputs.traces.trace import GONE, LAST, MOVES
from mpd2d_env.settings.trace_options import TraceOptions


def read_ns2(lines: Iterator[Line], options: TraceOptions) -> Samples:
    """Read the nodes' motion. Unless switched off, a node is there from time 0 until all have stopped."""
    commands, notes = parse_commands(lines)
    if options.trace_format == "sumo-ns2" or (not options.trace_format and is_sumo_export(commands, notes)):
        return read_sumo_export(commands, options, notes)
    end_s = max((max(flat[::FIELDS]) for flat in commands.values()), default=0.0)
    nodes = []
    for name in list(commands):
        flat = commands.pop(name)
        ordered = sorted(zip(*[iter(flat)] * FIELDS, strict=True))
        if any(command[1] != SWITCH for command in ordered):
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
    samples.still, samples.coordinates = end_s == 0, "metres"
    drop_long_rests(samples, options.trace_max_gap_s)
    samples.sort()
    return samples


class _Node:
    """This plays one node's commands, and keeps the points at which its motion changes."""

    def __init__(self, name: str, commands: list[tuple[float, ...]], duplicates: str) -> None:
        self.name, self._duplicates = name, duplicates
        self.knots, self.status = array("d"), array("b")  # time, x, y; and what holds from each on
        self.present = False
        self.arrival_s = self._now_s = 0.0
        self._xy = self._target = (0.0, 0.0)
        first = next(command for command in commands if command[1] != SWITCH)
        self._born_s = max(first[0], 0.0) if first[1] != SETDEST else 0.0
        self._on = not next((command[3] for command in commands if command[1] == SWITCH), False)
        self.unplaced = not {SET_X, SET_Y} <= {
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

    def _one_value(self, sets: list[tuple[float, ...]]) -> float:
        values = [command[3] for command in sets]
        if self._duplicates == "refuse" and (other := next((c for c in sets if c[3] != values[0]), None)):
            raise two_positions(self.name, self._now_s, int(other[2]), int(sets[0][2]))
        return {"last": values[-1], "mean": sum(values) / len(values)}.get(self._duplicates, values[0])

    def _mark(self, time_s: float, xy: tuple[float, float], status: int) -> None:
        self.knots.extend((time_s, *xy))
        self.status.append(status)
