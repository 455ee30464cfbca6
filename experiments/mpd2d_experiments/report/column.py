"""The layout of a chart for one column of a paper or for a phone, in which it also reads in grey."""

import itertools
import math
import textwrap
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.text import Annotation, Text
from matplotlib.ticker import AutoLocator, FixedLocator, MaxNLocator

from mpd2d_env.atomic import atomic_path
from mpd2d_experiments.report.style import shortened

WIDTH_IN, POINTS = 3.5, 8  # a column of the IEEE's journals, and the size of their captions
PANEL_IN, ROW_IN = 1.7, 0.16
MOST_STACKED = 4  # More panels than this stand in pairs.
_HATCHES = ("", "////", "....", "\\\\\\\\", "xxxx", "||||", "----", "oo")
_SWATCH_WIDTH = 5  # A line in a legend that is wider than this stands for a filled area.
_LEGEND: dict[str, Any] = {
    "frameon": False,
    "fontsize": POINTS,
    "columnspacing": 1,
    "handlelength": 2.4,
    "labelspacing": 0.3,
}


def narrow(figure: Figure) -> Figure:
    """Rearrange a figure in place, with its panels below each other and its legend under them."""
    panels = [each for each in figure.axes if each.get_label() != "<colorbar>"]
    abreast = 1 if len(panels) <= MOST_STACKED else 2
    hatches = _hatch(panels)
    heights_in = [_fit(panel, figure, abreast, hatches) for panel in panels][::abreast]
    grid = figure.add_gridspec(len(heights_in), abreast)
    for text in figure.texts:  # Each panel now has the labels that the panels shared.
        if text.get_gid() == "setting":
            text.set_text("\n".join(lines := textwrap.wrap(text.get_text(), 52)))
            heights_in.append(ROW_IN * len(lines))
        else:
            text.set_visible(False)
    for place, panel in enumerate(panels):
        panel.set_subplotspec(grid[place])
    for legend in list(figure.legends):
        handles, labels = _entries(legend, hatches)
        legend.remove()
        _plain(figure.legend(handles, labels, loc="outside lower center", ncols=2, **_LEGEND))
        heights_in.append(ROW_IN * math.ceil(len(labels) / 2))
    for text in figure.findobj(Text):
        text.set_fontsize(POINTS)
    for each in figure.axes:
        each.tick_params(labelsize=POINTS)
    figure.set_size_inches(WIDTH_IN, sum(heights_in))
    return figure


def save_as_vectors(figure: Figure, path: Path) -> None:
    """Save a figure as PDF or SVG, with embedded TrueType fonts as publishers ask, and without a date."""
    undated = {"CreationDate" if path.suffix == ".pdf" else "Date": None}
    with mpl.rc_context({"pdf.fonttype": 42, "svg.hashsalt": "mpd2d"}), atomic_path(path) as draft:
        figure.savefig(draft, metadata=undated, dpi=300)


def _fit(panel: Axes, figure: Figure, abreast: int, hatches: dict[str, str]) -> float:
    """Give a panel all its own labels, fit them to its width, and return the height that it needs."""
    for axis, shared, overall in (
        (panel.xaxis, panel.get_shared_x_axes(), figure.get_supxlabel()),
        (panel.yaxis, panel.get_shared_y_axes(), figure.get_supylabel()),
    ):
        name = f"{axis.axis_name}axis"
        theirs = (getattr(other, name).get_label_text() for other in shared.get_siblings(panel))
        label = " ".join((axis.get_label_text() or overall or max(theirs, key=len)).split())
        axis.set_label_text(textwrap.fill(label, 20 if axis is panel.yaxis else 32 if abreast == 1 else 16))
    panel.tick_params(labelleft=True, labelbottom=True)
    panel.title.set_text(textwrap.fill(panel.get_title(), 40 // abreast))
    if type(panel.xaxis.get_major_locator()) is AutoLocator:
        panel.xaxis.set_major_locator(MaxNLocator(6 // abreast, steps=[1, 2, 5, 10]))
    elif len(ticks := panel.get_xticks()) > 6 and isinstance(panel.xaxis.get_major_locator(), FixedLocator):
        every = math.ceil(len(ticks) / 3)
        labels = [each.get_text() for each in panel.get_xticklabels()]
        panel.set_xticks(ticks[::every], labels[::every], parse_math=False)
    for text in [each for each in panel.texts if isinstance(each, Annotation)]:  # numbers on bars
        text.remove()
    is_by_name = isinstance(panel.yaxis.get_major_locator(), FixedLocator) and panel.yaxis_inverted()
    height_in = 0.8 + ROW_IN * len(panel.get_yticks()) if is_by_name else PANEL_IN
    height_in += 0.5 * any(each.get_rotation() for each in panel.get_xticklabels())
    if is_by_name:
        labels = [shortened(each.get_text(), 20) for each in panel.get_yticklabels()]
        panel.set_yticks(panel.get_yticks(), labels, parse_math=False)
    if legend := panel.get_legend():
        handles, labels = _entries(legend, hatches)
        look = _LEGEND | {"handlelength": 1.6}
        _plain(panel.legend(handles, labels, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, **look))
        height_in += ROW_IN * math.ceil(len(labels) / 2)
    return height_in


def _hatch(panels: list[Axes]) -> dict[str, str]:
    """Give the filled areas of each colour a pattern, and return the patterns by colour."""
    hatches: dict[str, str] = {}
    for panel in panels:
        patterns = itertools.cycle(_HATCHES)
        for patch in (each for each in panel.patches if each.get_fill()):
            if (colour := to_hex(patch.get_facecolor())) not in hatches:
                hatches[colour] = next(patterns)
            patch.set(**_filling(colour, hatches))
    return hatches


def _filling(colour: str, hatches: dict[str, str]) -> dict[str, Any]:
    ink = "white" if sum(to_rgb(colour)) < 1.7 else "0.2"
    return {"facecolor": colour, "edgecolor": ink, "hatch": hatches.get(colour, ""), "linewidth": 0}


def _entries(legend: Legend, hatches: dict[str, str]) -> tuple[list[Any], list[str]]:
    handles: list[Any] = []
    for handle in legend.legend_handles:
        if isinstance(handle, Line2D) and handle.get_linewidth() <= _SWATCH_WIDTH:
            handles.append(handle)
        elif isinstance(handle, Line2D | Patch):
            colour = handle.get_color() if isinstance(handle, Line2D) else handle.get_facecolor()
            handles.append(Patch(**_filling(to_hex(colour), hatches)))
    return handles, [shortened(text.get_text(), 22) for text in legend.get_texts()]


def _plain(legend: Legend) -> None:
    for text in legend.get_texts():
        text.set_parse_math(False)
