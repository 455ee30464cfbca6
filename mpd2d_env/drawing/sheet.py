"""A sheet lays out a picture: all the cells, a close-up of the spot with most D2D links, and the keys."""

from collections import Counter
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from mpd2d_env.drawing.panel import MODE_COLOURS, Panel
from mpd2d_env.drawing.scene import Scene, Setting

_LABELS = {"cellular": "cellular", "underlay": "underlay", "overlay": "overlay", "outband": "outband (WiFi)"}
_ARROW = [(-5, 0.7), (1.5, 0.7), (1.5, 2), (5, 0), (1.5, -2), (1.5, -0.7), (-5, -0.7), (-5, 0.7)]
_HOLLOW: dict[str, Any] = {"ls": "none", "marker": _ARROW, "ms": 20, "mfc": "white", "mec": "0.2", "mew": 0.8}
_HALO = [withStroke(linewidth=2, foreground="white")]
_LEAST_SCALE = 0.4  # users and arrows shrink as the network grows, down to this scale
_MOST_NUMBERED = 127  # the numbers of more sites would hide the users
_ONE_SPOT_IN = 0.15  # sites that are drawn closer than this share a label
_MOST_NUMBERS = 3  # the most site numbers in one label


class Sheet:
    """A sheet can show any scene of one setting, whichever scene it showed before."""

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self.figure = figure = Figure(figsize=(12, 7.2), dpi=100, facecolor="white")
        has_sites, across_m = len(setting.sites_m) > 1, 2 * setting.close_reach_m
        scale = np.clip((setting.radius_m / max(setting.reach_m)) ** 0.4, _LEAST_SCALE, 1) if has_sites else 1
        furthest_y_m = abs(setting.centre_m[1]) + setting.reach_m[1]
        inset = 0.02 if furthest_y_m >= 1000 else 0  # room for longer numbers on both y axes
        whole_axes = figure.add_axes((0.055 + inset, 0.07, 0.615 - 2 * inset, 0.88))
        self._whole = Panel(whole_axes, setting, setting.reach_m, scale)
        self._close = Panel(figure.add_axes((0.715, 0.43, 0.27, 0.45)), setting, across_m / 2, 1.7)
        self._close.axes.locator_params(nbins=4)
        self._whole.axes.set(xlabel="x (m)", ylabel="y (m)")
        self._title = self._whole.axes.set_title("", y=1, parse_math=False)
        self._close.axes.set_title(f"Close-up, {across_m:.0f} m across", y=1, fontsize=10)
        self._window = Rectangle((0, 0), across_m, across_m, fill=False, ls=":", lw=0.9, color="0.3")
        self._whole.axes.add_artist(self._window)
        if has_sites:
            self._window.set(color="black", ls="-", lw=1.2, zorder=6)  # it is small, and users would hide it
        if 1 < len(setting.sites_m) <= _MOST_NUMBERED:
            self._number_sites(scale)
        self._counts = self._add_key()
        bar_axes = figure.add_axes((0.725, 0.13, 0.25, 0.025))
        bar = figure.colorbar(self._whole.users, cax=bar_axes, orientation="horizontal")
        bar.set_label(
            "A user's bits lost so far (%)" if setting.shows_losses else "Satisfaction (Mbit per interval)"
        )
        bar.ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        bar.ax.xaxis.set_minor_formatter(NullFormatter())

    def show(self, scene: Scene, title: str) -> None:
        strokes, spot_m = scene.strokes(), scene.busiest_spot_m()
        self._title.set_text(title)
        self._close.look_at(spot_m)
        self._window.set_xy(tuple(spot_m - self.setting.close_reach_m))
        self._whole.show(scene, strokes)
        self._close.show(scene, strokes)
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
        sites_m = np.array(self.setting.sites_m)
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
        if self.setting.has_set_up:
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
