"""One of the paper's figures as data, and its conversion into a table or a picture."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mpd2d_env.arrays import Floats
from mpd2d_experiments.metrics.estimates import mean_interval
from mpd2d_experiments.paper.runs import Runs
from mpd2d_experiments.paper.trials import Trial
from mpd2d_experiments.report.style import UNPROVED_RING, Style, add_legend, curve, panels

PANEL_IN = (3.5, 2.7)  # one column of a two-column page
PRINT: Any = {"font.size": 9, "axes.titlesize": 9, "pdf.fonttype": 42}  # publishers refuse Type 3 fonts


class Curve(NamedTuple):
    label: str
    style: Style
    x: Sequence[float] | Floats
    y: Floats  # (points, 3) mean, low, high
    unproved: Sequence[float] | Floats | None = None  # (points,) the number of solves that ran out of time
    across: Floats | None = None  # like y; drawn in place of x, which then only names the points


class Panel(NamedTuple):
    title: str
    y_label: str
    curves: list[Curve]
    axis: dict[str, Any] | None = None  # keywords of `Axes.set`
    x_label: str | None = None  # in place of the chart's


class Chart(NamedTuple):
    title: str
    x_label: str
    panels: list[Panel]


def along(
    runs: Runs, label: str, style: Style, x: Sequence[float], trial_at: Callable[[Any], Trial], metric: str
) -> Curve:
    """Return the curve of a metric in the first interval, with a trial for each x."""
    y = np.array([mean_interval(runs(trial_at(value), metric)[:, 0]) for value in x])
    return Curve(label, style, x, y, [runs(trial_at(value), "time_limited").sum() for value in x])


def over_time(runs: Runs, label: str, style: Style, trial: Trial, metric: str) -> Curve:
    y = np.array([mean_interval(column) for column in runs(trial, metric).T])
    times_s = trial.parameter("interval_s") * np.arange(1, len(y) + 1)
    unproved = runs(trial, "time_limited").sum(axis=0)[: len(y)]
    return Curve(label, style, times_s, y, unproved)


def lead_over_time(runs: Runs, label: str, style: Style, trial: Trial, base: Trial, metric: str) -> Curve:
    """Return the curve of one trial's metric less that of a `base` trial, paired seed by seed."""

    def paired(_: Trial, name: str) -> Floats:
        return runs(trial, name) + (-1 if name == metric else 1) * runs(base, name)

    return over_time(paired, label, style, trial, metric)


def exact(label: str, style: Style, values: Floats) -> Curve:
    """Return the curve of a series that is computed and not sampled, with x counted from 1."""
    return Curve(label, style, range(1, len(values) + 1), np.repeat(values[:, None], 3, axis=1))


def table_of(chart: Chart) -> pd.DataFrame:
    parts = []
    for panel in chart.panels:
        for line in panel.curves:
            x_label = panel.x_label or chart.x_label
            names = {"panel": panel.title, "series": line.label, "x_label": x_label, "x": line.x}
            estimates = dict(zip(("mean", "low", "high"), line.y.T, strict=True))
            columns = names | {"y_label": panel.y_label} | estimates
            if line.across is not None:
                columns |= zip(("across_mean", "across_low", "across_high"), line.across.T, strict=True)
            unproved = 0 if line.unproved is None else np.array(line.unproved, int)
            parts.append(pd.DataFrame(columns | {"unproved": unproved}))
    return pd.concat(parts, ignore_index=True)


def draw(chart: Chart) -> Figure:
    count, labels = len(chart.panels), {line.label for panel in chart.panels for line in panel.curves}
    columns = min(len(labels), 2 if count == 1 else 4)
    size_in = PANEL_IN[0] * min(count, 2.2), PANEL_IN[1] + 0.2 * np.ceil(len(labels) / columns)
    figure, axes = panels(1, count, size_in)
    for area, panel in zip(axes, chart.panels, strict=True):
        for line in panel.curves:
            x = np.asarray(line.x) if line.across is None else line.across[:, 0]
            if line.across is None:
                curve(area, x, line.y, line.label, line.style)
            else:
                area.plot(x, line.y[:, 0], label=line.label, linewidth=1.4, markersize=4.5, **line.style)
                area.vlines(x, *line.y.T[1:], color=line.style["color"], alpha=0.3, linewidth=0.8)
                area.hlines(line.y[:, 0], *line.across.T[1:], color=line.style["color"], alpha=0.3, lw=0.8)
            if line.unproved is not None and (marked := np.asarray(line.unproved) > 0).any():
                area.plot(x[marked], line.y[marked, 0], **UNPROVED_RING)
        labels_of_axes = {"xlabel": panel.x_label or chart.x_label, "ylabel": panel.y_label}
        area.set(**{"title": panel.title} | labels_of_axes | (panel.axis or {}))
    # Panels of one quantity share a scale.
    if all(panel[1::2] == chart.panels[0][1::2] for panel in chart.panels):
        limits = [area.get_ylim() for area in axes]
        for area in axes:
            area.set_ylim(min(limits)[0], max(top for _, top in limits))
    add_legend(figure, axes, "outside lower center", ncols=columns, fontsize=8, columnspacing=1.2)
    return figure
