"""BonnMotion's format: a line for each node, of waypoints `t x y`, or `t x y z` below a line `#3D`."""

import re

import numpy as np

from mpd2d_env.readers.files import FileFault, numbered_lines
from mpd2d_env.readers.numerals import LARGEST, number
from mpd2d_env.readers.table import HEAD_LINES, is_comment
from mpd2d_env.readers.traces.trace import LAST, MOVES, Samples
from mpd2d_env.settings.parameters import Format, TraceOptions

MAX_NODE_BYTES = 20_000_000  # one line holds a node's whole life
_MARK_3D = re.compile(r"\s*#3D[ \t]*$", re.IGNORECASE | re.MULTILINE)


def format_of(head: str, is_whole: bool, has_columns: bool) -> Format | None:
    """Return the BonnMotion format of a file that begins with `head`, or None if it may be a table."""
    if _MARK_3D.match(head) and not has_columns:
        return "bonnmotion-3d"
    lines = head.split("\n", HEAD_LINES)[:HEAD_LINES]
    rows = [line.split() for line in lines if line.strip() and not is_comment(line)]
    if not is_whole and rows and len(lines) < HEAD_LINES:  # The last line is cut: keep whole waypoints.
        rows[-1] = rows[-1][: (len(rows[-1]) - 1) // 12 * 12]
    try:
        nodes = [np.array(row, float) for row in rows if row]
    except ValueError:
        return None
    widths = set(map(len, nodes if is_whole or not nodes[1:] else nodes[:-1]))
    flat, high = (
        np.mean([len(node) % size == 0 and (np.diff(node[::size]) >= 0).all() for node in nodes] or [False])
        for size in (3, 4)
    )
    # Java writes every number with a point, and no table has four columns of rising times in every row.
    is_javas = all(node[0] == 0 for node in nodes) and all("." in word for row in rows for word in row)
    is_sure = (is_javas and widths != {4}) or (max(widths, default=0) >= 12 and max(flat, high) == 1)
    if max(flat, high) < 0.5 or not ((len(widths) > 1 and max(widths) > 4) or (is_sure and not has_columns)):
        return None
    if flat == high:
        raise FileFault(
            "these are BonnMotion's waypoints, but their numbers may go in threes or in fours; for t x y, "
            "set trace_format=bonnmotion; for t x y z, set trace_format=bonnmotion-3d"
        )
    return "bonnmotion" if flat > high else "bonnmotion-3d"


def read_bonnmotion(text: bytes, options: TraceOptions, size: int) -> Samples:
    """Read waypoints of `size` numbers. A node appears at its first, and stays at its last until the end."""
    lines, nodes = [], []
    for line, row in numbered_lines(text, MAX_NODE_BYTES):
        size = 4 if _MARK_3D.match(row) else size
        if not is_comment(row):
            lines.append(line)
            nodes.append(_waypoints(row.split(), size, line))
    if not nodes:
        raise FileFault("holds no positions")
    end_s = max(node[-1, 0] for node in nodes)
    nodes = [node if node[-1, 0] == end_s else np.vstack([node, (end_s, *node[-1, 1:])]) for node in nodes]
    counts, knots = list(map(len, nodes)), np.concatenate(nodes)
    person = np.repeat(np.arange(len(nodes), dtype=np.int32), counts)
    return Samples(
        format="BonnMotion", names=list(map(str, range(len(nodes)))), person=person, time_s=knots[:, 0],
        xy=knots[:, 1:], line=np.repeat(lines, counts), system="metres", is_simulated=True,
        status=np.where(np.diff(person, append=-1) == 0, np.int8(MOVES), np.int8(LAST)),
    ).without_long_rests(options.trace_max_gap_s)  # fmt: skip


def _waypoints(words: list[str], size: int, line: int) -> np.ndarray:
    """Return one line's time, x and y, with shape (waypoints, 3)."""
    try:
        if not (np.abs(values := np.fromiter(map(float, words), float)) < LARGEST).all():
            raise ValueError
    except ValueError:
        values = np.array([number(word, f"word {at}", line) for at, word in enumerate(words, 1)])
    if len(values) % size:
        raise FileFault(f"has {len(values)} numbers, but each of BonnMotion's waypoints takes {size}", line)
    for at in np.flatnonzero(np.diff(times_s := values[::size]) < 0):
        raise FileFault(f"the time goes back from {times_s[at]:g} to {times_s[at + 1]:g} s", line)
    return values.reshape(-1, size)[:, :3]
