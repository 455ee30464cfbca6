"""The style of all charts. An agent keeps its colour, marker and dash, which also read in grey print."""

import io
import math
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import TABLEAU_COLORS, to_hex, to_rgb
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from mpd2d_env.atomic import atomic_path
from mpd2d_env.drawing import MODE_COLOURS

Style = dict[str, Any]
_DASH_DOT_DOT, _LONG_DASH = (0, (4, 1.2, 1, 1.2, 1, 1.2)), (0, (7, 2))


def _style(colour: str, marker: str, dash: Any) -> Style:
    return {"color": colour, "marker": marker, "linestyle": dash}


# Okabe and Ito's colours and some of Tol's. A scheme of one mode has the colour of that mode in the cell.
STYLES = {
    "milp": _style("#000000", "o", "-"),
    "cpsat": _style("#555555", "8", "-"),
    "search": _style("#56B4E9", "x", "--"),
    "dimm": _style("#CC79A7", "D", "-."),
    "demm": _style("#E69F00", "s", "-"),
    "demm-distributed": _style("#117733", "p", "--"),
    "fbd2d": _style("#882255", "P", _LONG_DASH),
    "overlay": _style(MODE_COLOURS["overlay"], "^", "--"),
    "underlay": _style(MODE_COLOURS["underlay"], "v", ":"),
    "wifi": _style(MODE_COLOURS["outband"], "*", _DASH_DOT_DOT),
    "cellular": _style(MODE_COLOURS["cellular"], ".", "-"),
    "gnn": _style("#332288", "h", _DASH_DOT_DOT),
    "random": _style("#999933", "+", ":"),
    "gnn-traffic": _style("#332288", "H", "-"),
    "gnn-city": _style("#AA4499", "h", "-"),
    "relay": _style("#009E73", ">", _DASH_DOT_DOT),
    "sticky": _style("#0072B2", "<", ":"),
    "direct": _style("#661100", "2", "--"),
    "lookahead": _style("#000000", "d", "--"),
    "maxweight": _style("#CC6677", "X", "-."),
    "exact": _style("#000000", "o", "-"),
    "wmmse": _style("#E69F00", "s", "-"),
    "fp": _style("#CC79A7", "D", "-."),
    "matching": _style("#882255", "P", _LONG_DASH),
    "local": _style("#009E73", ">", _DASH_DOT_DOT),
    "ippo-spectrum": _style("#332288", "H", "-"),
    "fplinq": _style("#CC79A7", "D", "-."),
    "ippo-v2x": _style("#332288", "H", "-"),
    **dict.fromkeys(("gnn-scheduling", "gnn-power", "gnn-spectrum"), _style("#D55E00", "h", _DASH_DOT_DOT)),
    "search:reward=carried": _style("#56B4E9", "1", _LONG_DASH),
}
MODE_STYLES = {mode: STYLES["wifi" if mode == "outband" else mode] for mode in MODE_COLOURS}
MODE_NAMES = {"cellular": "cellular", "underlay": "underlay", "overlay": "overlay", "outband": "WiFi"}
OURS = _style("0.55", "o", "-") | {"fillstyle": "none"}  # A ranking draws the leaderboard's rows like this,
YOURS = _style("#B03000", "D", "-")  # and the user's agents like this.
UNPROVED_RING = _style("0.3", "o", "none")
UNPROVED_RING |= {"ms": 11, "fillstyle": "none", "label": "optimum not proved"}
SPARE = [
    _style("#117733", "<", "-"),
    _style("#AA4499", ">", "--"),
    _style("#44AA99", "p", "-."),
    _style("#661100", "X", ":"),
    _style("#6699CC", "d", _LONG_DASH),
]
_COLOURS = list(map(to_hex, (*TABLEAU_COLORS, "#332288", "#117733", "#882255", "#F000C0", "#00C8A0")))
_MARKERS, _DASHES = "osD^v<>pPXhd*H8x+12", ("-", "--", "-.", ":", _LONG_DASH, _DASH_DOT_DOT)
LEAST_CONTRAST = 0.25  # between two colours, as points in the unit cube of red, green and blue


def styles_for(labels: Sequence[str]) -> dict[str, Style]:
    """Give each label a colour and a marker of its own. A built-in agent keeps what stands out."""
    styles: dict[str, Style] = {}

    def contrast(colour: str) -> float:
        return min((math.dist(to_rgb(colour), to_rgb(own["color"])) for own in styles.values()), default=1)

    for label in sorted(labels, key=lambda label: [*STYLES, label].index(label)):
        markers = [own["marker"] for own in styles.values()]
        colour, marker = max(_COLOURS, key=contrast), min(_MARKERS, key=markers.count)
        dash = _DASHES[len(styles) % len(_DASHES)]
        if usual := STYLES.get(label):
            colour = usual["color"] if contrast(usual["color"]) >= LEAST_CONTRAST else colour
            marker, dash = marker if usual["marker"] in markers else usual["marker"], usual["linestyle"]
        styles[label] = _style(colour, marker, dash)
    return styles


def name_setting(figure: Figure, setting: str) -> None:
    """Say above a chart where it was measured, since it may be shown apart from its report."""
    lines = textwrap.fill(shortened(setting, 130), int(13 * figure.get_figwidth()))
    figure.suptitle(lines, fontsize="small", color="0.35", parse_math=False, gid="setting")


def panels(rows: int, columns: int, size_in: tuple[float, float], **shared: Any) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=size_in, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="0.92", linewidth=0.7)
        panel.set_axisbelow(True)
    return figure, axes


def curve(axes: Axes, x: ArrayLike, estimates: ArrayLike, label: str, style: Style) -> None:
    """Draw a line with its interval as a band, from rows of mean, low and high."""
    mean, low, high = np.asarray(estimates, float).T
    every = max(1, np.size(x) // 8) if np.size(x) > 12 else 1
    axes.plot(x, mean, label=label, linewidth=1.4, markersize=4.5, markevery=every, **style)
    axes.fill_between(x, low, high, color=style["color"], alpha=0.13, linewidth=0, gid="band")


def add_legend(
    figure: Figure, axes: Iterable[Axes], where: str = "outside right center", **more: Any
) -> None:
    """Add a legend with one entry for each label, shown as it is even with a `$` or a leading `_`."""
    lines = [line for panel in axes for line in panel.get_lines()]
    lines.sort(key=lambda line: line.get_label() == UNPROVED_RING["label"])
    handles = {str(line.get_label()): line for line in lines}
    if handles:
        legend = figure.legend(
            handles.values(), map(shortened, handles), loc=where, frameon=False, handlelength=3, **more
        )  # type: ignore[call-overload]
        for text in legend.get_texts():
            text.set_parse_math(False)


def shortened(label: str, most: int = 36) -> str:
    """Cut the middle out of a long label, since labels tend to differ at their start or at their end."""
    return label if len(label) <= most else f"{label[: most // 3]}…{label[most // 3 + 1 - most :]}"


def png_of(figure: Figure, dpi: int) -> bytes:
    figure.savefig(picture := io.BytesIO(), format="png", dpi=dpi)
    return picture.getvalue()


def save(figure: Figure, path: Path, dpi: int, **metadata: str) -> None:
    with atomic_path(path) as draft:
        figure.savefig(draft, dpi=dpi, metadata=metadata)
