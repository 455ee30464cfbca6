"""This module draws the chart that says what became of each agent's demand."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from mpd2d_env.drawing import MODE_COLOURS
from mpd2d_experiments.metrics.charts import WIDTH_IN, Chart, Played
from mpd2d_experiments.metrics.costs import CONSTRAINTS
from mpd2d_experiments.metrics.demand import CAUSES, D2D_MODES, D2D_ROUTES, PARTS, ROUTES
from mpd2d_experiments.output.style import MODE_NAMES, shortened

# In the order of `PARTS`, what is carried is blue, what waits is grey, and what is lost is yellow to red.
_PART_COLOURS = ("#1B4F8A", "#5B9BD5", "#B5DAF2", "#E2E2E2", "#A62A17", "#EE8A3C", "#F7D070", "#5C1A33")
_CONSTRAINT_COLOURS = ("#332288", "#AA4499", "#DDCC77")
_NUMBER_IN = 0.28  # a narrower piece of a bar has no room for its number


def charts(shown: Played) -> Iterator[Chart]:
    """Yield the chart of the setting that is `shown`, unless its folder lacks the parts of the demand."""
    if shown.tables.has_values(PARTS[0].name):
        caption = (
            "Each bar at the top is all that an agent was offered, and its blue pieces add up to the on-time "
            "share. The panels below show in which modes the direct and relayed bits went, and for which "
            "constraint the agent's own links had to be changed. All are means over the episodes."
        )
        yield Chart("demand", "Why an agent lost", caption, demand_by_fate(shown.tables.summary), shown.swept)


def demand_by_fate(summary: pd.DataFrame) -> Figure:
    """Draw a stacked bar of each agent's demand, and below them its modes and its repairs."""
    means = summary[summary["episodes"] > 0].set_index("agent")
    figure = Figure(figsize=(WIDTH_IN, 2.6 + 0.62 * len(means)), layout="constrained")
    axes = figure.subplot_mosaic([["demand", "demand"], ["modes", "repairs"]], sharey=True)

    names = [
        *(f"carried: {title.lower()}" for title in ROUTES.values()),
        "still waiting",
        *(f"lost: {title.lower()}" for title in CAUSES.values()),
    ]
    shares = {name: 100 * means[part.name] for name, part in zip(names, PARTS, strict=True)}
    _stack(axes["demand"], shares, _PART_COLOURS, "Share of the offered bits (%)", 100)
    by_mode = {
        MODE_NAMES[mode]: means[[f"{route}_{mode}_mbps" for route in D2D_ROUTES]].sum(axis=1)
        for mode in D2D_MODES
    }
    colours = tuple(MODE_COLOURS[mode] for mode in D2D_MODES)
    _stack(axes["modes"], by_mode, colours, "Carried directly or relayed (Mbit/s)")
    repairs = {constraint: means[f"repairs_{constraint}"] for constraint in CONSTRAINTS}
    _stack(axes["repairs"], repairs, _CONSTRAINT_COLOURS, "Repaired links per interval")

    for name in ("demand", "modes"):
        axes[name].set_yticks(range(len(means)), [shortened(a, 24) for a in means.index], parse_math=False)
    axes["demand"].set_ylim(len(means) - 0.5, -0.5)
    return figure


def _stack(
    panel: Axes, pieces: Mapping[str, pd.Series], colours: tuple[str, ...], label: str, whole: float = 0
) -> None:
    """Draw a bar of these pieces for each agent. The axis ends at `whole`, or else after the longest bar."""
    widths = np.nan_to_num(np.array(list(pieces.values()), float))
    whole = whole or 1.03 * widths.sum(axis=0).max()
    least = whole * _NUMBER_IN / (WIDTH_IN * panel.get_position().width)
    for name, own, ends, colour in zip(pieces, widths, widths.cumsum(axis=0), colours, strict=True):
        bars = panel.barh(range(len(own)), own, 0.78, ends - own, color=colour, label=name)
        numbers = [f"{width:.1f}" if width > least else "" for width in own]
        ink = "white" if np.dot(to_rgb(colour), (0.3, 0.59, 0.11)) < 0.5 else "black"
        panel.bar_label(bars, numbers, label_type="center", color=ink, fontsize="small")
    if not whole:
        panel.set_xticks([0])
        panel.text(0.5, 0.5, "none", ha="center", color="0.4", transform=panel.transAxes)
    panel.set(xlabel=label, xlim=(0, whole or 1))
    panel.spines[["top", "right"]].set_visible(False)
    panel.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
