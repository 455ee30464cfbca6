"""The report's charts."""

import math
from collections.abc import Iterator, Sequence
from numbers import Real

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter

from mpd2d_env import MODES
from mpd2d_env.drawing import MODE_COLOURS
from mpd2d_experiments.evaluation.outline import Swept
from mpd2d_experiments.evaluation.tables import Tables, bounds_of
from mpd2d_experiments.evaluation.wording import HEADINGS, SITE_HEADINGS, TRAFFIC_HEADINGS, UNPROVED
from mpd2d_experiments.output.estimates import mean_intervals
from mpd2d_experiments.output.style import (
    MODE_NAMES,
    UNPROVED_RING,
    Style,
    add_legend,
    curve,
    panels,
    shortened,
)

Styles = dict[str, Style]
WIDTH_IN = 11
_GROUPS = {"jain_all": "All users", "jain_d2d": "Users with a D2D neighbour", "jain_rest": "The rest"}
_SWEPT = ("share_of_optimum", "planned_mbps", "delivered_mbps", "geomean_satisfaction_mbit", "jain_all")
_SWEPT_WITH_TRAFFIC = ("on_time_share", "delay_s", "jain_on_time", "delivered_mbps", "energy_j")
_SWEPT_WITH_SITES = ("edge_mbps", "handovers", "busiest_site_mbps")
_HEADINGS = HEADINGS | TRAFFIC_HEADINGS | SITE_HEADINGS


def jain_over_time(tables: Tables, styles: Styles, interval_s: float) -> Figure:
    figure, axes = panels(1, 3, (WIDTH_IN, 3.4), sharey=True)
    for panel, (metric, title) in zip(axes, _GROUPS.items(), strict=True):
        for agent, own in by_agent(tables.intervals):
            over_time = mean_intervals(own.groupby("interval")[metric])
            curve(panel, over_time.index * interval_s, over_time, agent, styles[agent])
        panel.set(title=title, xlabel="Time (s)", ylim=(0, 1.02))
    axes[0].set_ylabel("Jain's index of satisfaction")
    add_legend(figure, axes)
    return figure


def modes_over_time(tables: Tables, styles: Styles, interval_s: float) -> Figure:
    agents = list(by_agent(tables.intervals))
    columns = min(len(agents), 4)
    rows = math.ceil(len(agents) / columns)
    figure, axes = panels(rows, columns, (WIDTH_IN, 0.8 + 2.1 * rows), sharey=True)
    for panel, (agent, own) in zip(axes, agents, strict=False):
        means = own.groupby("interval")[[*(f"{mode}_mbps" for mode in MODES), "delivered_mbps"]].mean()
        edges_s, below = np.arange(len(means) + 1) * interval_s, np.zeros(len(means))
        for mode in MODES:
            above = below + means[f"{mode}_mbps"].to_numpy()
            panel.stairs(above, edges_s, baseline=below, fill=True, color=MODE_COLOURS[mode], linewidth=0)
            panel.plot([], [], color=MODE_COLOURS[mode], linewidth=7, label=f"planned: {MODE_NAMES[mode]}")
            below = above
        panel.stairs(means["delivered_mbps"], edges_s, baseline=None, color="black", linewidth=1.4)
        panel.plot([], [], color="black", label="delivered")
        panel.set_title(shortened(agent, 26), parse_math=False)
    for panel in axes[len(agents) :]:
        panel.remove()
    figure.supxlabel("Time (s)", fontsize="medium")
    figure.supylabel("Throughput (Mbit/s)", fontsize="medium")
    add_legend(figure, axes[:1])
    return figure


def flow_distribution(tables: Tables, styles: Styles, interval_s: float) -> Figure:
    figure, (panel,) = panels(1, 1, (WIDTH_IN, 3.6))
    for agent, own in by_agent(tables.flow_rates):
        shares = own["count"].cumsum() / own["count"].sum()
        rates = own["up_to_mbps"].to_numpy()
        panel.plot(
            np.r_[rates[0], rates], np.r_[0, shares], drawstyle="steps-post", label=agent, linewidth=1.4,
            markersize=4.5, markevery=max(1, len(own) // 10), **styles[agent],
        )  # fmt: skip
    panel.set(
        xlabel="A flow's delivered rate (Mbit/s)", ylabel="Share of flows at or below it", ylim=(0, 1.02)
    )
    if len(tables.flow_rates):
        logarithmic(panel)
    add_legend(figure, [panel])
    return figure


def quality_against_time(tables: Tables, styles: Styles, interval_s: float) -> Figure:
    summary = tables.summary
    first = "share_of_optimum" if summary["share_of_optimum"].notna().any() else "geomean_satisfaction_mbit"
    figure, axes = panels(1, 2, (WIDTH_IN, 3.6))
    metrics = ("on_time_share", "delay_s") if tables.has_traffic else (first, "delivered_mbps")
    for panel, metric in zip(axes, metrics, strict=True):
        heading = _HEADINGS[metric]
        for row in summary[summary["episodes"] > 0].to_dict("records"):
            x = 1000 * row["decision_seconds"]
            style: Style = styles[row["agent"]] | {"linestyle": "none"}
            label = row["agent"] + (f" {UNPROVED}" if row["optima_unproved"] and first in metrics else "")
            panel.plot(x, heading.scale * row[metric], label=label, markersize=8, **style)
            panel.vlines(
                x, *(heading.scale * row[end] for end in bounds_of(metric)), color=style["color"], lw=1
            )
        panel.set(xlabel="Time per decision (ms)", ylabel=heading.label)
        logarithmic(panel)
    add_legend(figure, axes)
    return figure


def over_the_sweep(settings: Sequence[Swept], by_setting: Sequence[Tables], styles: Styles) -> Figure:
    """Along a numeric axis if one number is swept, and otherwise setting by setting."""
    name, *others = settings[0]
    values = [setting[name] for setting in settings]
    numeric = not others and all(isinstance(value, Real) for value in values)
    x = np.array(values if numeric else range(len(values)), float)
    order = np.argsort(x)
    summaries = pd.concat([by_setting[place].summary for place in order])
    shown = _SWEPT_WITH_TRAFFIC if any(tables.has_traffic for tables in by_setting) else _SWEPT
    of_sites = _SWEPT_WITH_SITES if by_setting[0].has_sites else ()
    metrics = [
        metric for metric in (*shown, "decision_seconds", *of_sites) if summaries[metric].notna().any()
    ]
    rows = max(2, math.ceil(len(metrics) / 3))
    figure, axes = panels(rows, 3, (WIDTH_IN, 3 * rows))
    for panel, metric in zip(axes, metrics, strict=False):
        heading = _HEADINGS[metric]
        for agent, own in by_agent(summaries):
            estimates = heading.scale * own[[metric, *bounds_of(metric)]].to_numpy().T
            if metric == "decision_seconds":  # an interval can reach below 0, which a log axis lacks
                estimates[1:] = np.nan
                panel.set_yscale("log")
            curve(panel, x[order], estimates.T, agent, styles[agent])
            if metric == "share_of_optimum" and (marked := own["optima_unproved"].to_numpy() > 0).any():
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
    return ((str(agent), own) for agent, own in table.groupby("agent", sort=False))


def logarithmic(panel: Axes) -> None:
    panel.set_xscale("log")
    low, high = panel.get_xlim()
    panel.set_xlim(10 ** math.floor(math.log10(low)), 10 ** math.ceil(math.log10(high)))
    panel.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    panel.xaxis.set_minor_formatter(NullFormatter())
