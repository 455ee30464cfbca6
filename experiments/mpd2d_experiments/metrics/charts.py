"""This module has the data from which all charts are drawn, and the charts that any set of metrics uses."""

import math
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter

from mpd2d_experiments.metrics.common import SECONDS, SHARE, UNPROVED
from mpd2d_experiments.metrics.declaring import Values, by_name, shown_sets
from mpd2d_experiments.metrics.tables import Tables, bounds_of
from mpd2d_experiments.output.style import UNPROVED_RING, Style, add_legend, curve, panels, shortened

Styles = dict[str, Style]
WIDTH_IN = 11
MOST_BANDS = 4
BANDS = f"The lines are means over the episodes. Up to {MOST_BANDS} agents are shown with their 95% bands."


class Played(NamedTuple):
    """This is one setting of a sweep, or the whole experiment if there is none, as a chart sees it."""

    swept: Values
    tables: Tables
    interval_s: float


class Chart(NamedTuple):
    """One picture of the report, which is also saved as NAME.png."""

    name: str
    title: str
    caption: str
    figure: Figure
    swept: Values | None = None
    """The setting that it shows. A chart of the whole sweep has None."""


def quality_chart(shown: Played, styles: Styles, metrics: Sequence[str], caption: str) -> Chart:
    """Return a chart with a panel for each metric, which has every agent at its time per decision."""
    tables, summary = shown.tables, shown.tables.summary
    figure, axes = panels(1, len(metrics), (WIDTH_IN, 3.6))
    for panel, metric in zip(axes, metrics, strict=True):
        heading = tables.metrics[metric]
        for row in summary[summary["episodes"] > 0].to_dict("records"):
            x = 1000 * row[SECONDS]
            style: Style = styles[row["agent"]] | {"linestyle": "none"}
            label = row["agent"] + (f" {UNPROVED}" if row["optima_unproved"] and SHARE in metrics else "")
            panel.plot(x, heading.scale * row[metric], label=label, markersize=8, **style)
            panel.vlines(
                x, *(heading.scale * row[end] for end in bounds_of(metric)), color=style["color"], lw=1
            )
        panel.set(xlabel="Time per decision (ms)", ylabel=heading.label)
        logarithmic(panel)
    add_legend(figure, axes)
    return Chart("quality", "Quality against decision time", caption, figure, shown.swept)


def over_the_sweep(settings: Sequence[Values], by_setting: Sequence[Tables], styles: Styles) -> Figure:
    """Draw the main metrics along a numeric axis if one number is swept, and otherwise setting by setting."""
    name, *others = settings[0]
    values = [setting[name] for setting in settings]
    numeric = not others and all(isinstance(value, Real) for value in values)
    x = np.array(values if numeric else range(len(values)), float)
    order = np.argsort(x)
    summaries = pd.concat([by_setting[place].summary for place in order])
    sets = max((tables.sets for tables in by_setting), key=len)
    (leader, *others_shown), declared = shown_sets(sets), by_name(sets)
    names = [*leader.swept, SECONDS, *(name for each in others_shown for name in each.swept)]
    metrics = [name for name in names if name in summaries and summaries[name].notna().any()]
    rows = max(2, math.ceil(len(metrics) / 3))
    figure, axes = panels(rows, 3, (WIDTH_IN, 3 * rows))
    for panel, metric in zip(axes, metrics, strict=False):
        heading = declared[metric]
        for agent, own in by_agent(summaries):
            estimates = heading.scale * own[[metric, *bounds_of(metric)]].to_numpy().T
            if metric == SECONDS:  # an interval can reach below 0, which a log axis lacks
                estimates[1:] = np.nan
                panel.set_yscale("log")
            curve(panel, x[order], estimates.T, agent, styles[agent])
            if metric == SHARE and (marked := own["optima_unproved"].to_numpy() > 0).any():
                panel.plot(x[order][marked], estimates[0][marked], **UNPROVED_RING)
        panel.set(xlabel=", ".join([name, *others]), ylabel=heading.label)
        if not numeric:
            ticks = [shortened(", ".join(map(str, setting.values())), 20) for setting in settings]
            panel.set_xticks(x, ticks, rotation=30, ha="right", parse_math=False)
        elif all(isinstance(value, int) for value in values):
            panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    for panel in axes[len(metrics) :]:
        panel.remove()
    add_legend(figure, axes)
    return figure


def by_agent(table: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield each agent with its rows, in the order of the table."""
    return ((str(agent), own) for agent, own in table.groupby("agent", sort=False))


def logarithmic(panel: Axes) -> None:
    """Give a panel a logarithmic x axis that spans whole decades."""
    panel.set_xscale("log")
    low, high = panel.get_xlim()
    panel.set_xlim(10 ** math.floor(math.log10(low)), 10 ** math.ceil(math.log10(high)))
    panel.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    panel.xaxis.set_minor_formatter(NullFormatter())
