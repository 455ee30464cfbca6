"""The picture itself: all the cells, a close-up of the spot with most D2D links, and the legend."""

import threading
from collections import Counter
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch, Rectangle
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.quiver import Quiver
from matplotlib.text import Annotation
from matplotlib.ticker import NullFormatter, StrMethodFormatter
from numpy.typing import ArrayLike, NDArray

from mpd2d_env.arrays import Floats
from mpd2d_env.drawing.scene import LinkEnds, Scene, View

_LABELS = {"cellular": "cellular", "underlay": "underlay", "overlay": "overlay", "outband": "outband (WiFi)"}
_LOSS_LABEL = "A user's bits lost so far (%)"
_ARROW = [(-5, 0.7), (1.5, 0.7), (1.5, 2), (5, 0), (1.5, -2), (1.5, -0.7), (-5, -0.7), (-5, 0.7)]
_HOLLOW: dict[str, Any] = {"ls": "none", "marker": _ARROW, "ms": 20, "mfc": "white", "mec": "0.2", "mew": 0.8}
_HALO = [withStroke(linewidth=2, foreground="white")]
_LEAST_SCALE = 0.4  # users and arrows shrink as the network grows, down to this scale
_MOST_NUMBERED = 127  # the numbers of more sites would hide the users
_ONE_SPOT_IN = 0.15  # sites that are drawn closer than this share a label
_MOST_NUMBERS = 3  # the most site numbers in one label

# Okabe and Ito's colours, which colour-blind readers can tell apart.
MODE_COLOURS = {"cellular": "#999999", "underlay": "#D55E00", "overlay": "#0072B2", "outband": "#009E73"}
SHADES = LinearSegmentedColormap.from_list("satisfaction", ["#FFFBD5", "#F2B441", "#A3366B", "#1F0A3C"])
LOSSES = LinearSegmentedColormap.from_list("losses", ["#FFFFFF", "#F9A8B8", "#D01C6B", "#4A0028"])
# How far to the right of the line between its users an arrow runs, and how wide it is, in inches.
_LANES = {"outband": (0.05, 0.018), "underlay": (0.018, 0.034), "overlay": (0.018, 0.034)}
_HOLLOW_IN = 0.028  # the width of the arrow of a link that is coming up
_WIDEST_IN = 0.3  # no user's dot and no arrow's head reaches further from its place
_CORNERS = np.pi / 3 * np.arange(7)
_HEXAGON = np.column_stack([np.cos(_CORNERS), np.sin(_CORNERS)])  # closed, with a vertex at 0°


class Sheet:
    """A figure with both panels and the legend, which can show any scene that has its view."""

    def __init__(self, view: View) -> None:
        self.view = view
        self.figure = figure = Figure(figsize=(12, 7.2), dpi=100, facecolor="white")
        has_sites, across_m = len(view.sites_m) > 1, 2 * view.close_reach_m
        scale = np.clip((view.radius_m / max(view.reach_m)) ** 0.4, _LEAST_SCALE, 1) if has_sites else 1
        furthest_y_m = abs(view.centre_m[1]) + view.reach_m[1]
        inset = 0.02 if furthest_y_m >= 1000 else 0  # room for longer numbers on both y axes
        whole_axes = figure.add_axes((0.055 + inset, 0.07, 0.615 - 2 * inset, 0.88))
        self._whole = Panel(whole_axes, view, view.reach_m, scale)
        self._close = Panel(figure.add_axes((0.715, 0.43, 0.27, 0.45)), view, across_m / 2, 1.7)
        self._close.axes.locator_params(nbins=4)
        self._whole.axes.set(xlabel="x (m)", ylabel="y (m)")
        self._title = self._whole.axes.set_title("", y=1, parse_math=False)
        self._close.axes.set_title(f"Close-up, {across_m:.0f} m across", y=1, fontsize=10)
        self._window = Rectangle((0, 0), across_m, across_m, fill=False, ls=":", lw=0.9, color="0.3")
        self._whole.axes.add_artist(self._window)
        if has_sites:
            self._window.set(color="black", ls="-", lw=1.2, zorder=6)  # it is small, and users would hide it
        if 1 < len(view.sites_m) <= _MOST_NUMBERED:
            self._number_sites(scale)
        self._counts = self._add_key()
        bar_axes = figure.add_axes((0.725, 0.13, 0.25, 0.025))
        bar = figure.colorbar(self._whole.users, cax=bar_axes, orientation="horizontal")
        bar.set_label(_LOSS_LABEL if view.shows_losses else "Satisfaction (Mbit per interval)")
        bar.ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        bar.ax.xaxis.set_minor_formatter(NullFormatter())

    def show(self, scene: Scene, title: str) -> None:
        link_ends, spot_m = scene.link_ends(), scene.busiest_spot_m()
        self._title.set_text(title)
        self._close.look_at(spot_m)
        self._window.set_xy(tuple(spot_m - self.view.close_reach_m))
        self._whole.show(scene, link_ends)
        self._close.show(scene, link_ends)
        by_mode = Counter(link[2] for link in scene.links)
        counts = [*(by_mode[mode] for mode in _LABELS), len(scene.new_links)]
        for text, count in zip(self._counts, counts, strict=False):
            text.set_text(str(count))

    def foreground(self) -> list[Artist]:
        """Return the artists that `show` changes and those on top of them, from the bottom up."""
        whole, close = self._whole.axes, self._close.axes
        in_whole = [*whole.lines, *whole.collections, self._window, *whole.spines.values(), *whole.texts]
        in_close = [self._close.ground, *close.lines, *close.collections, *close.spines.values()]
        return [
            *sorted([*in_whole, self._title], key=Artist.get_zorder),
            *sorted([close.xaxis, close.yaxis, *in_close], key=Artist.get_zorder),
            *self._counts,
        ]

    def _number_sites(self, scale: float) -> None:
        sites_m = np.array(self.view.sites_m)
        left = np.arange(len(sites_m))
        while len(left):
            site_m = sites_m[left[0]]
            is_here = np.hypot(*(sites_m[left] - site_m).T) <= _ONE_SPOT_IN * self._whole.metres_per_inch
            here, left = left[is_here], left[~is_here]
            label = ", ".join([*map(str, here[:_MOST_NUMBERS]), *["…"] * (len(here) > _MOST_NUMBERS)])
            self._whole.axes.annotate(
                label, site_m, (0, -2 - 6 * scale), textcoords="offset points", ha="center", va="top",
                fontsize=4 + 7 * scale, fontweight="bold", path_effects=_HALO, zorder=5,
            )  # fmt: skip

    def _add_key(self) -> list[Annotation]:
        """Add the legend, and return the texts that hold its counts of links.

        The counts are texts of their own because the labels' letters are slow to draw again.
        """
        rows = [Line2D([], [], color=MODE_COLOURS[m], lw=3, label=f"{_LABELS[m]}:") for m in _LABELS]
        if self.view.has_set_up:
            rows.append(Line2D([], [], label="of these, coming up:", **_HOLLOW))
        key = self.figure.legend(
            handles=rows, title="Active links", loc="center", bbox_to_anchor=(0.84, 0.285), frameon=False
        )
        counts = [
            Annotation("", (1, 0), (3, 0), xycoords=label, textcoords="offset points", va="bottom", zorder=6)
            for label in key.get_texts()
        ]
        for count in counts:
            self.figure.add_artist(count)
        return counts


class Panel:
    """Hexagons, masts, users and links on one pair of axes. `scale` sizes them; 1 suits a single cell."""

    def __init__(self, axes: Axes, view: View, reach_m: ArrayLike, scale: float) -> None:
        self.axes, self._reach_m, self._scale = axes, np.full(2, reach_m), scale
        axes.set(aspect="equal", axisbelow=True)
        axes.tick_params(labelsize=9)
        axes.ticklabel_format(style="plain", useOffset=False)
        self.look_at(view.centre_m)
        axes.apply_aspect()
        self.metres_per_inch = 2 * self._reach_m[0] / (axes.bbox.width / axes.figure.dpi)

        sites_m = np.array(view.sites_m)
        outlines = [Path(site_m + view.radius_m * _HEXAGON, closed=True) for site_m in sites_m]
        self.ground = axes.add_artist(PathPatch(Path.make_compound_path(*outlines), fc="#F7F8FA", ec="0.35"))
        # Cellular links are drawn darker where a user has both an uplink and a downlink. Each shade is one
        # broken line, which is quicker than many short ones.
        self._cellular = [
            axes.add_line(Line2D([], [], color=MODE_COLOURS["cellular"], lw=0.5, alpha=alpha, zorder=1))
            for alpha in (0.4, 0.7)
        ]
        axes.plot(*sites_m.T, ls="none", marker="^", markersize=11 * min(scale, 1), color="black", zorder=2)
        # The scale stays for an episode. Satisfaction's runs up to a band at full efficiency.
        self._least: float = 0 if view.shows_losses else view.band_mbit / 1000
        most = 100 if view.shows_losses else view.band_mbit
        norm, shades = (Normalize, LOSSES) if view.shows_losses else (LogNorm, SHADES)
        self.users = axes.scatter(
            [], [], c=[], norm=norm(self._least, most), cmap=shades, edgecolors="0.15",
            linewidths=0.5 * min(scale, 1), zorder=3,
        )  # fmt: skip
        self._arrows: list[Artist] = []

    def look_at(self, centre_m: ArrayLike) -> None:
        self._centre_m = np.array(centre_m)
        (left, bottom), (right, top) = self._centre_m - self._reach_m, self._centre_m + self._reach_m
        self.axes.set_xlim(left, right)
        self.axes.set_ylim(bottom, top)

    def show(self, scene: Scene, link_ends: LinkEnds) -> None:
        users = scene.users
        crowding = min(1.0, (150 * len(scene.sites_m) / max(len(users), 1)) ** 0.5)
        users = users[self._may_show(scene.positions_m[users, np.newaxis])]
        self.users.set_offsets(scene.positions_m[users])
        self.users.set_array(np.maximum(scene.shades()[users], self._least))
        self.users.set_sizes([42 * self._scale**2 * crowding])
        while self._arrows:
            self._arrows.pop().remove()
        for line, ends_m in zip(self._cellular, (link_ends.one_way_m, link_ends.both_ways_m), strict=True):
            shown_m = ends_m[self._may_show(ends_m)]
            line.set_data(np.insert(shown_m, 2, np.nan, axis=1).reshape(-1, 2).T)
        for (mode, coming_up), ends_m in link_ends.d2d_m.items():
            if len(shown_m := ends_m[self._may_show(ends_m)]):
                self._arrows.append(self.axes.add_collection(self._quiver(shown_m, mode, coming_up), False))

    def _may_show(self, points_m: Floats) -> NDArray[np.bool_]:
        """Given points of shape (things, points, 2), return whether each thing's box comes near the view."""
        off_m, reach_m = points_m - self._centre_m, self._reach_m + _WIDEST_IN * self.metres_per_inch
        return ((off_m.min(axis=1) <= reach_m) & (off_m.max(axis=1) >= -reach_m)).all(axis=1)

    def _quiver(self, ends_m: Floats, mode: str, is_hollow: bool) -> Quiver:
        scale, (offset_in, width_in) = self._scale, _LANES[mode]
        paint: dict[str, Any] = {"color": MODE_COLOURS[mode], "width": scale * width_in}
        if is_hollow:
            paint = {"fc": "white", "ec": MODE_COLOURS[mode], "lw": 0.6 * scale, "width": scale * _HOLLOW_IN}
        start, step = ends_m[:, 0], ends_m[:, 1] - ends_m[:, 0]
        rightwards = step[:, ::-1] * [1, -1] / np.maximum(np.hypot(*step.T), 1e-9)[:, None]
        start = start + rightwards * scale * offset_in * self.metres_per_inch
        return Quiver(
            self.axes, *start.T, *step.T, angles="xy", scale_units="xy", scale=1, units="inches",
            headlength=3, headaxislength=2.8, zorder=4, **paint,
        )  # fmt: skip


class Film:
    """A renderer of many scenes that redraws only what changes. Each frame equals a fresh drawing."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._kept: tuple[Sheet, FigureCanvasAgg, Any] | None = None  # the last is the background's pixels

    def frame(self, scene: Scene, title: str) -> NDArray[np.uint8]:
        """Return the RGB pixels of a scene, with shape (height, width, 3)."""
        with self._lock:
            view = scene.view()
            if self._kept is None or self._kept[0].view != view:
                self._kept = _with_background(Sheet(view))
            sheet, canvas, background = self._kept
            sheet.show(scene, title)
            canvas.restore_region(background)
            renderer = canvas.get_renderer()
            for artist in sheet.foreground():
                for part in _ticks_of(artist) if isinstance(artist, Axis) else [artist]:
                    part.draw(renderer)
            return pixels_of(canvas)


def pixels_of(canvas: FigureCanvasAgg) -> NDArray[np.uint8]:
    """Return a canvas's RGB pixels. Copying channel by channel is several times as fast as in one go."""
    rgba = np.asarray(canvas.buffer_rgba())
    return np.stack([rgba[..., channel] for channel in range(3)], axis=-1)


def _ticks_of(axis: Axis) -> list[Artist]:
    """Return an axis's ticks that are in view, so that they can be drawn without the axis.

    Drawing the axis itself would first measure every label twice, to place a name that it does not have.
    """
    axis.get_majorticklabels()  # brings the ticks up to date
    low, high = axis.get_view_interval()
    slack = 1e-10 * (high - low)
    return [tick for tick in axis.get_major_ticks() if low - slack <= tick.get_loc() <= high + slack]


def _with_background(sheet: Sheet) -> tuple[Sheet, FigureCanvasAgg, Any]:
    canvas, foreground = FigureCanvasAgg(sheet.figure), sheet.foreground()
    for artist in foreground:
        artist.set_visible(False)
    canvas.draw()
    for artist in foreground:
        artist.set_visible(True)
    return sheet, canvas, canvas.copy_from_bbox(sheet.figure.bbox)
