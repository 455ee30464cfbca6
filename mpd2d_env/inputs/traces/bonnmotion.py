"""BonnMotion's format has a line for each node, of waypoints `t x y`, or `t x y z` below a line `#3D`."""

import re
from collections.abc import Iterator

import numpy as np

from mpd2d_env.files.faults import FileFault
from mpd2d_env.inputs.traces.advice import either, setting
from mpd2d_env.inputs.traces.layout import is_comment
from mpd2d_env.inputs.traces.lines import numbered_lines
from mpd2d_env.inputs.traces.numerals import number, plain_numbers
from mpd2d_env.inputs.traces.samples import Samples, drop_long_rests
from mpd2d_env.inputs.traces.trace import LAST, MOVES
from mpd2d_env.settings.trace_options import Format, TraceOptions

MAX_NODE_CHARACTERS = 20_000_000  # one line holds a node's whole life

_MARK_3D = re.compile(r"\s*#3D[ \t]*$", re.IGNORECASE | re.MULTILINE)
_SURE_WAYPOINTS = 4  # no table has so many columns that rise, at even distances, in every row


def bonnmotion_format(head: str, is_whole: bool, has_columns: bool) -> Format | None:
    """Return which of the two forms a file beginning with `head` has, or None if it may be a table."""
    if _MARK_3D.match(head) and not has_columns:
        return "bonnmotion-3d"
    rows = [text.split() for text in head.split("\n") if text.strip() and not is_comment(text)]
    if not is_whole and rows:  # the last line is cut: keep whole waypoints of either form
        rows[-1] = rows[-1][: (len(rows[-1]) - 1) // 12 * 12]
    nodes = []
    for row in filter(None, rows):
        if (values := plain_numbers([word.replace("NaN", "0") for word in row])) is None:
            return None
        nodes.append(values)
    if not nodes or (has_columns and len(set(map(len, nodes if is_whole else nodes[:-1]))) == 1):
        return None
    # Java writes all numbers so, and an id or a frame has no point.
    has_points = all("." in word for row in rows for word in row)
    flat, high = (_share_of_nodes(nodes, size, has_points) for size in (3, 4))
    if flat == high == 1:
        raise FileFault(
            either(
                "these are BonnMotion's waypoints, but their numbers may go in threes or in fours",
                f"for t x y, set {setting(trace_format='bonnmotion')}",
                f"for t x y z, set {setting(trace_format='bonnmotion-3d')}",
            )
        )
    if max(flat, high) < 0.5:
        return None
    return "bonnmotion" if flat >= high else "bonnmotion-3d"


def are_waypoints(values: np.ndarray, size: int) -> bool:
    """Return whether a line's numbers fall into groups of `size`, whose times never go back."""
    return len(values) % size == 0 and bool((np.diff(values[::size]) >= 0).all())


def _share_of_nodes(nodes: list[np.ndarray], size: int, has_points: bool) -> float:
    """Return the share of the lines that are waypoints, or 0 if a table could look like this."""
    share = sum(are_waypoints(values, size) for values in nodes) / len(nodes)
    widths, starts_s = set(map(len, nodes)), {values[0] for values in nodes}
    if max(widths) <= 4:  # only BonnMotion's Static model has one waypoint each
        return float(size == 3 and widths == {3} and starts_s == {0} and len(nodes) > 1)
    if share == 1:
        end_together = len({values[-size] for values in nodes}) == 1 and nodes[0][-size] > 0
        is_usual = starts_s == {0} and (has_points or end_together)
        return float(is_usual or len(widths) > 1 or max(widths) >= _SURE_WAYPOINTS * size)
    return share if len(widths) > 1 and starts_s == {0} else 0.0


def read_bonnmotion(chunks: Iterator[str], options: TraceOptions, has_height: bool) -> Samples:
    """Read the nodes' waypoints. A node appears at its first, and stays at its last until the end."""
    size, lines, nodes = 3 + has_height, [], []
    for line, text in numbered_lines(chunks, MAX_NODE_CHARACTERS):
        if not is_comment(text):
            lines.append(line)
            nodes.append(_waypoints(text.split(), size, line))
        elif _MARK_3D.match(text):
            size = 4
    if not nodes:
        raise FileFault("holds no positions")
    notes = _doubts(nodes, options)
    end_s = max(node[-1, 0] for node in nodes)
    still = all(node[0, 0] == end_s for node in nodes)
    nodes = [node if node[-1, 0] == end_s else np.vstack([node, (end_s, *node[-1, 1:])]) for node in nodes]
    counts = list(map(len, nodes))
    status = np.full(sum(counts), MOVES, np.int8)
    status[np.cumsum(counts) - 1] = LAST
    person, knots = np.repeat(np.arange(len(nodes), dtype=np.int32), counts), np.concatenate(nodes)
    names = [str(index) for index in range(len(nodes))]
    del nodes
    samples = Samples(
        "BonnMotion", names, person, knots[:, 0], knots[:, 1:], np.repeat(lines, counts), status, notes=notes
    )
    samples.still, samples.coordinates = still, "metres"
    drop_long_rests(samples, options.trace_max_gap_s)
    samples.sort()
    return samples


def _waypoints(words: list[str], size: int, line: int) -> np.ndarray:
    """Return one line's time, x and y, with shape (waypoints, 3)."""
    values = plain_numbers(words)
    if values is None:
        values = np.array([number(word, f"word {at}", line) for at, word in enumerate(words, 1)])
    if len(values) % size:
        raise FileFault(f"has {len(values)} numbers, but each of BonnMotion's waypoints takes {size}", line)
    waypoints = values.reshape(-1, size)[:, :3]
    if (back := np.flatnonzero(np.diff(waypoints[:, 0]) < 0)).size:
        before_s, after_s = waypoints[back[0] : back[0] + 2, 0]
        raise FileFault(f"the time goes back from {before_s:g} to {after_s:g} s", line)
    return waypoints


def _doubts(nodes: list[np.ndarray], options: TraceOptions) -> list[str]:
    notes = []
    if not options.trace_format and len(set(map(len, nodes))) == 1 and len(nodes[0]) < _SURE_WAYPOINTS:
        notes.append(
            "each line was read as the waypoints of one node, as BonnMotion writes them; if the lines are "
            f"the rows of a table, give the order of its columns with {setting(trace_columns='ORDER')}"
        )
    start_s = min(node[0, 0] for node in nodes)
    if late := sum(node[0, 0] > start_s for node in nodes):
        notes.append(f"{late} of the nodes begin after {start_s:g} s, and are away until then")
    return notes
