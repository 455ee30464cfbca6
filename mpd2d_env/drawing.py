"""A picture of the cell: users shaded by satisfaction, links coloured by mode. It needs no display."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle, RegularPolygon
from matplotlib.ticker import NullFormatter, StrMethodFormatter
from numpy.typing import NDArray

from mpd2d_env.arrays import Floats
from mpd2d_env.config import Config
from mpd2d_env.model.tables import ENB, MODES
from mpd2d_env.problem import Links, Problem

__all__ = ["MODE_COLOURS", "draw_decision", "picture_of"]

# Okabe and Ito's colours, which colour-blind readers can tell apart.
MODE_COLOURS = {"cellular": "#999999", "underlay": "#D55E00", "overlay": "#0072B2", "outband": "#009E73"}
_LABELS = {"cellular": "cellular", "underlay": "underlay", "overlay": "overlay", "outband": "outband (WiFi)"}
_SHADES = LinearSegmentedColormap.from_list("satisfaction", ["#FFFBD5", "#F2B441", "#A3366B", "#1F0A3C"])
# How far to the right of the line between its users an arrow runs, and how wide it is, in inches.
_LANES = {"outband": (0.05, 0.018), "underlay": (0.018, 0.034), "overlay": (0.018, 0.034)}
_HOLLOW_IN = 0.028  # the width of the arrow of a link that is coming up
_ARROW = [
    (-5, 0.7),
    (1.5, 0.7),
    (1.5, 2),
    (5, 0),
    (1.5, -2),
    (1.5, -0.7),
    (-5, -0.7),
    (-5, 0.7),
]  # in the legend


class Scene(NamedTuple):
    config: Config
    positions_m: Floats  # (N + 1, 2)
    satisfaction_bits: Floats  # (N + 1,) NaN for absent users
    links: list[list[Any]]
    new_links: Sequence[list[Any]] = ()  # the D2D links among them that were not active in the last interval


def draw_decision(problem: Problem, links: Links, title: str = "") -> Figure:
    """The cell under feasible `links`, with the satisfaction that they leave."""
    outcome = problem.score(links)
    satisfaction_bits = np.where(problem.present, outcome.satisfaction, np.nan)
    return draw(
        Scene(problem.config, problem.positions_m, satisfaction_bits, outcome.links, outcome.new_links), title
    )


def picture_of(figure: Figure) -> NDArray[np.uint8]:
    """(height, width, 3) pixels."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def scene_of(problem: Problem, links: Links) -> Scene:
    satisfaction_bits = np.where(problem.present, problem.tables().nodes["satisfaction_bits"], np.nan)
    return Scene(problem.config, problem.positions_m, satisfaction_bits, problem.links(links))


def draw(scene: Scene, title: str) -> Figure:
    """The whole cell, and beside it a close-up of the spot with the most D2D links."""
    figure = Figure(figsize=(12, 7.2), dpi=100, facecolor="white")
    whole = figure.add_axes((0.055, 0.07, 0.615, 0.88))
    close = figure.add_axes((0.715, 0.43, 0.27, 0.45))
    reach_m = 1.03 * np.maximum(
        np.abs(scene.positions_m).max(axis=0), scene.config.cell_radius_m * np.array([1, 0.87])
    )
    users = _draw_cell(whole, scene, np.zeros(2), reach_m, scale=1.0)
    whole.set(xlabel="x (m)", ylabel="y (m)")
    whole.set_title(title, parse_math=False)

    centre_m = _busiest_spot(scene)
    half_m = min(max(1.5 * scene.config.d2d_range_m, 5.0), scene.config.cell_radius_m)
    _draw_cell(close, scene, centre_m, np.full(2, half_m), scale=1.7)
    close.set_title(f"Close-up, {2 * half_m:.0f} m across", fontsize=10)
    corner_m = (centre_m[0] - half_m, centre_m[1] - half_m)
    whole.add_patch(Rectangle(corner_m, 2 * half_m, 2 * half_m, fill=False, ls=":", lw=0.9, color="0.3"))

    counts = {mode: sum(link[2] == mode for link in scene.links) for mode in MODES}
    handles = [Line2D([], [], color=MODE_COLOURS[m], lw=3, label=f"{_LABELS[m]}: {counts[m]}") for m in MODES]
    if scene.config.has_set_up:
        label = f"of these, coming up: {len(scene.new_links)}"
        hollow = {"marker": _ARROW, "ms": 20, "mfc": "white", "mec": "0.2", "mew": 0.8}
        handles.append(Line2D([], [], ls="none", label=label, **hollow))  # type: ignore[arg-type]
    figure.legend(
        handles=handles, title="Active links", loc="center", bbox_to_anchor=(0.85, 0.285), frameon=False
    )
    bar = figure.colorbar(users, cax=figure.add_axes((0.725, 0.13, 0.25, 0.025)), orientation="horizontal")
    bar.set_label("Satisfaction (Mbit per interval)")
    bar.ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    bar.ax.xaxis.set_minor_formatter(NullFormatter())
    return figure


def _busiest_spot(scene: Scene) -> Floats:
    ends = [link[:2] for link in scene.links if link[2] != "cellular"]
    users = np.flatnonzero(~np.isnan(scene.satisfaction_bits))[1:]
    spots = scene.positions_m[ends].mean(axis=1) if ends else scene.positions_m[users]
    if len(spots) == 0:
        return np.zeros(2)
    spots = spots[:: 1 + len(spots) // 500]
    near = np.abs(spots[:, None] - spots[None]).max(axis=2) <= scene.config.d2d_range_m
    return spots[near[near.sum(axis=1).argmax()]].mean(axis=0)


def _draw_cell(axes: Axes, scene: Scene, centre_m: Floats, reach_m: Floats, scale: float) -> PathCollection:
    config, positions_m = scene.config, scene.positions_m
    (left, bottom), (right, top) = centre_m - reach_m, centre_m + reach_m
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    axes.tick_params(labelsize=9)
    hexagon = RegularPolygon(
        (0, 0), 6, radius=config.cell_radius_m, orientation=np.pi / 6, fc="#F7F8FA", ec="0.35"
    )
    axes.add_patch(hexagon)

    cellular = [positions_m[link[:2]] for link in scene.links if link[2] == "cellular"]
    axes.add_collection(
        LineCollection(cellular, colors=MODE_COLOURS["cellular"], lw=0.5, alpha=0.4, zorder=1)
    )
    metres_per_inch = 2 * reach_m[0] / (axes.get_position().width * 12)
    coming_up = {tuple(link) for link in scene.new_links if config.has_set_up}
    for (mode, (offset_in, width_in)), is_hollow in itertools.product(_LANES.items(), (False, True)):
        ends = [
            link[:2] for link in scene.links if link[2] == mode and (tuple(link) in coming_up) == is_hollow
        ]
        if ends:
            paint: dict[str, Any] = {"color": MODE_COLOURS[mode], "width": scale * width_in}
            if is_hollow:
                paint = {
                    "fc": "white",
                    "ec": MODE_COLOURS[mode],
                    "lw": 0.6 * scale,
                    "width": scale * _HOLLOW_IN,
                }
            start, step = positions_m[ends][:, 0], np.diff(positions_m[ends], axis=1)[:, 0]
            rightwards = step[:, ::-1] * [1, -1] / np.maximum(np.hypot(*step.T), 1e-9)[:, None]
            start = start + rightwards * scale * offset_in * metres_per_inch
            axes.quiver(
                *start.T, *step.T, angles="xy", scale_units="xy", scale=1, units="inches", headlength=3,
                headaxislength=2.8, zorder=4, **paint,
            )  # fmt: skip

    # One scale for a whole episode: from a thousandth of a band at full efficiency to all of it.
    band_mbit = 5 * config.bandwidth_hz * config.interval_s / 1e6
    axes.plot(*positions_m[ENB], marker="^", markersize=11, color="black", zorder=2)
    users = np.flatnonzero(~np.isnan(scene.satisfaction_bits))[1:]
    return axes.scatter(
        x=positions_m[users, 0],
        y=positions_m[users, 1],
        c=np.maximum(scene.satisfaction_bits[users] / 1e6, band_mbit / 1000),
        norm=LogNorm(band_mbit / 1000, band_mbit),
        cmap=_SHADES,
        s=42 * scale**2 * min(1.0, (150 / max(len(users), 1)) ** 0.5),
        edgecolors="0.15",
        linewidths=0.5,
        zorder=3,
    )
