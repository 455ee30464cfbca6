"""A panel is one view of the cells, with hexagons, masts, users and links on a pair of axes."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.quiver import Quiver
from numpy.typing import ArrayLike, NDArray

from mpd2d_env.arrays import Floats
from mpd2d_env.drawing.scene import Scene, Setting, Strokes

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


class Panel:
    """A panel draws on the given axes. `scale` sizes its users and arrows, and 1 suits a single cell."""

    def __init__(self, axes: Axes, setting: Setting, reach_m: ArrayLike, scale: float) -> None:
        self.axes, self._reach_m, self._scale = axes, np.full(2, reach_m), scale
        axes.set(aspect="equal", axisbelow=True)
        axes.tick_params(labelsize=9)
        axes.ticklabel_format(style="plain", useOffset=False)
        self.look_at(setting.centre_m)
        axes.apply_aspect()
        self.metres_per_inch = 2 * self._reach_m[0] / (axes.bbox.width / axes.figure.dpi)

        sites_m = np.array(setting.sites_m)
        outlines = [Path(site_m + setting.radius_m * _HEXAGON, closed=True) for site_m in sites_m]
        self.ground = axes.add_artist(PathPatch(Path.make_compound_path(*outlines), fc="#F7F8FA", ec="0.35"))
        # Cellular links are drawn darker where a user has both an uplink and a downlink. Each shade is one
        # broken line, which is quicker than many short ones.
        self._cellular = [
            axes.add_line(Line2D([], [], color=MODE_COLOURS["cellular"], lw=0.5, alpha=alpha, zorder=1))
            for alpha in (0.4, 0.7)
        ]
        axes.plot(*sites_m.T, ls="none", marker="^", markersize=11 * min(scale, 1), color="black", zorder=2)
        # The scale stays for an episode. Satisfaction's runs up to a band at full efficiency.
        self._least: float = 0 if setting.shows_losses else setting.band_mbit / 1000
        most = 100 if setting.shows_losses else setting.band_mbit
        norm, shades = (Normalize, LOSSES) if setting.shows_losses else (LogNorm, SHADES)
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

    def show(self, scene: Scene, strokes: Strokes) -> None:
        users = scene.users
        crowding = min(1.0, (150 * len(scene.sites_m) / max(len(users), 1)) ** 0.5)
        users = users[self._may_show(scene.positions_m[users, np.newaxis])]
        self.users.set_offsets(scene.positions_m[users])
        self.users.set_array(np.maximum(scene.shades()[users], self._least))
        self.users.set_sizes([42 * self._scale**2 * crowding])
        while self._arrows:
            self._arrows.pop().remove()
        for line, ends_m in zip(self._cellular, (strokes.one_way_m, strokes.both_ways_m), strict=True):
            shown_m = ends_m[self._may_show(ends_m)]
            line.set_data(np.insert(shown_m, 2, np.nan, axis=1).reshape(-1, 2).T)
        for (mode, coming_up), ends_m in strokes.d2d_m.items():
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
