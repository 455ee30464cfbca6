"""The picture of a step: a map of the links, beside bars of their efficiencies."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.drawing import picture_of
from mpd2d_env.spectrum.problem import Frame

SILENT_COLOUR = (0.75, 0.75, 0.75, 1.0)
SPAN_DB = 30  # A sender's dot is smallest at this many dB below the highest level.
MOST_NUMBERED = 30  # The numbers of more links would hide them.
SUBCHANNEL_COLOURS = np.delete(colormaps["tab20"](np.r_[0:20:2, 1:20:2]), [7, 17], axis=0)  # no greys
_ABOVE: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "frameon": False, "fontsize": 9}


def draw(frame: Frame, title: str) -> Figure:
    """Draw a frame. A network without positions gets the bars alone."""
    figure = Figure(figsize=(12, 6.4), dpi=100, facecolor="white", layout="constrained")
    if left := frame.get("payload_left"):
        done = f"payloads delivered: {left.count(0)} of {len(left)}"
        title += f"\n{done}; the pair furthest behind has {max(left):.0%} left" if max(left) else f"\n{done}"
    figure.suptitle(title, parse_math=False)
    choices = np.array(frame["choices"], float)
    subchannels = choices[:, 0].astype(np.int64)
    of_subchannels = SUBCHANNEL_COLOURS[subchannels % len(SUBCHANNEL_COLOURS)]
    colours = np.where(subchannels[:, None] < 0, SILENT_COLOUR, of_subchannels)
    if frame["ends_m"] is None:
        bars = figure.subplots()
    else:
        where, bars = figure.subplots(1, 2, width_ratios=(3, 2))
        _map(where, np.array(frame["ends_m"]), frame["n_fixed"], colours, choices[:, 1] / frame["top_w"])
        if "streets_m" in frame:
            x_m, y_m = frame["streets_m"]
            where.vlines(x_m, 0, y_m[-1], color="0.92", lw=7, zorder=0, capstyle="projecting")
            where.hlines(y_m, 0, x_m[-1], color="0.92", lw=7, zorder=0, capstyle="projecting")
    if frame["n_subchannels"] > 1:
        _bars_by_subchannel(bars, frame, subchannels, colours)
    else:
        _bars_by_link(bars, frame, choices[:, 1] / frame["top_w"])
    bars.spines[["top", "right"]].set_visible(False)
    kinds = [Patch(fc="0.5", ec="white", hatch="///", label="uplink")] if frame["n_fixed"] else []
    kinds.append(Patch(fc="0.5", label="pair"))
    is_silent = subchannels[frame["n_fixed"] :] < 0
    silent = f"silent pairs: {is_silent.sum()} of {len(is_silent)}"
    bars.legend(handles=[*kinds, Patch(visible=False, label=silent)], ncols=3, **_ABOVE)
    return figure


def pixels(frame: Frame, title: str) -> NDArray[np.uint8]:
    return picture_of(draw(frame, title))


def _map(axes: Axes, ends_m: Floats, n_fixed: int, colours: Floats, powers: Floats) -> None:
    uplinks, pairs = slice(n_fixed), slice(n_fixed, None)
    dots: Any = axes.scatter
    scale = min(1, (MOST_NUMBERED / len(ends_m)) ** 0.5)
    axes.add_collection(LineCollection(list(ends_m[uplinks]), colors=colours[uplinks], linestyles="--", lw=1))
    axes.add_collection(LineCollection(list(ends_m[pairs]), colors=colours[pairs], lw=2 * scale**0.5))
    loudness = 1 + 10 * np.log10(np.maximum(powers[pairs], 10 ** (-SPAN_DB / 10))) / SPAN_DB
    dots(*ends_m[uplinks, 0].T, s=70 * scale, c=colours[uplinks], marker="s", zorder=3)
    dots(*ends_m[pairs, 0].T, s=scale * (12 + 130 * loudness**2), c=colours[pairs], zorder=3)
    dots(*ends_m[pairs, 1].T, s=22 * scale, c="white", edgecolors=colours[pairs], zorder=3)
    dots(*ends_m[uplinks, 1].T, s=150, c="black", marker="^", zorder=4)
    for place_m in np.unique(ends_m[:, 0], axis=0) if len(ends_m) <= MOST_NUMBERED else ():
        links = np.flatnonzero((ends_m[:, 0] == place_m).all(axis=1))  # A car sends two of them.
        axes.annotate(", ".join(map(str, links)), place_m, (6, 5), textcoords="offset points", fontsize=9)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    marks = {
        "site": Line2D([], [], ls="none", marker="^", color="black", ms=10),
        "uplink": Line2D([], [], ls="--", marker="s", color="0.3", lw=1),
        "pair's sender, by its power": Line2D([], [], ls="none", marker="o", color="0.3", ms=9),
        "receiver": Line2D([], [], ls="none", marker="o", color="0.3", mfc="white", ms=5),
        "silent": Line2D([], [], color=SILENT_COLOUR, lw=2),
    }
    shown = list(marks)[0 if n_fixed else 2 :]
    axes.legend([marks[name] for name in shown], shown, ncols=5, columnspacing=1, **_ABOVE)


def _bars_by_link(axes: Axes, frame: Frame, powers: Floats) -> None:
    """Draw a bar for each link of a single band."""
    links = np.arange(len(powers))
    hatches = ["///" if link < frame["n_fixed"] else "" for link in links]
    drawn = axes.bar(links, frame["efficiency"], color=SUBCHANNEL_COLOURS[0], hatch=hatches, ec="white", lw=0)
    axes.set(xlabel="Link", xlim=(-0.7, len(links) - 0.3))
    axes.set(ylabel="Efficiency (bit/s/Hz)", ylim=(0, 1.08 * max(*frame["efficiency"], 1)))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if len(links) <= MOST_NUMBERED:
        axes.bar_label(drawn, [f"{share:.0%}" if share else "" for share in powers], fontsize=8)
        axes.set_xlabel("Link; above its bar is its share of the highest power")


def _bars_by_subchannel(axes: Axes, frame: Frame, subchannels: Ints, colours: Floats) -> None:
    efficiency, n_subchannels = np.array(frame["efficiency"]), frame["n_subchannels"]
    links = np.flatnonzero((subchannels >= 0) & (efficiency > 0))
    is_below = (subchannels[links] == subchannels[links, None]) & (links < links[:, None])
    starts = is_below @ efficiency[links]
    axes.barh(
        subchannels[links], efficiency[links], left=starts, color=colours[links], edgecolor="white",
        hatch=["///" if link < frame["n_fixed"] else "" for link in links],
    )  # fmt: skip
    widest = max((starts + efficiency[links]).max(initial=0), 1)
    for link, start in zip(links, starts, strict=True):
        if len(efficiency) <= MOST_NUMBERED and efficiency[link] > widest / 25:
            box = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none"}
            middle = start + efficiency[link] / 2
            axes.text(middle, subchannels[link], str(link), ha="center", va="center", fontsize=9, bbox=box)
    axes.set(xlabel="Efficiency (bit/s/Hz)", xlim=(0, 1.02 * widest))
    axes.set(ylabel="Sub-channel", ylim=(n_subchannels - 0.5, -0.5))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
