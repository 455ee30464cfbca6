"""The charts of mode selection: fairness, throughput by mode, the flows' rates and the sites' loads."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mpd2d_env import MODES
from mpd2d_env.drawing import MODE_COLOURS
from mpd2d_experiments.metrics.common import SHARE
from mpd2d_experiments.metrics.estimates import mean_intervals
from mpd2d_experiments.metrics.tables import Tables
from mpd2d_experiments.report.charts import (
    BANDS,
    WIDTH_IN,
    Chart,
    SettingTables,
    Styles,
    by_agent,
    logarithmic,
    quality_chart,
)
from mpd2d_experiments.report.style import MODE_NAMES, Style, add_legend, curve, panels, shortened

_GROUPS = {"jain_all": "All users", "jain_d2d": "Users with a D2D neighbour", "jain_rest": "The rest"}


def cell_charts(shown: SettingTables, settings: Sequence[SettingTables], styles: Styles) -> Iterator[Chart]:
    """Yield the charts of the setting that is `shown`, as far as its tables are there."""
    swept, tables, interval_s = shown
    if len(tables.intervals):
        figure = jain_over_time(tables, styles, interval_s)
        yield Chart("jain", "Jain's index over time", BANDS, figure, swept)
        yield modes_chart(shown)
    if len(tables.ledgers["flow_rates"]):
        caption = "Every flow counts once in every interval. Further right is better."
        yield Chart("flows", "Delivered rate per flow", caption, flow_distribution(tables, styles), swept)
    caption = (
        "Up and to the left is better. Bars are 95% intervals, and times are by the wall clock. A * marks an "
        "agent whose share rests on optima that were not all proved."
    )
    metrics = (SHARE if tables.has_values(SHARE) else "geomean_satisfaction_mbit", "delivered_mbps")
    yield quality_chart(shown, styles, metrics, caption)


def modes_chart(shown: SettingTables, even_when: str = "") -> Chart:
    """Return the chart of the throughput by mode. `even_when` continues its caption's first sentence."""
    caption = (
        f"Planned throughput counts every active link at its interference-free rate{even_when}. The black "
        "line is what flows receive end to end."
    )
    figure = modes_over_time(shown.tables, shown.interval_s)
    return Chart("modes", "Throughput by mode over time", caption, figure, shown.swept)


def jain_over_time(tables: Tables, styles: Styles, interval_s: float) -> Figure:
    figure, axes = panels(1, 3, (WIDTH_IN, 3.4), sharey=True)
    for panel, (metric, title) in zip(axes, _GROUPS.items(), strict=True):
        for agent, own in by_agent(tables.intervals):
            over_time = mean_intervals(own.groupby("interval")[metric])
            estimates = tables.metrics[metric].drawn(over_time)
            curve(panel, over_time.index * interval_s, estimates, agent, styles[agent])
        panel.set(title=title, xlabel="Time (s)", ylim=(0, 1.02))
    axes[0].set_ylabel("Jain's index of satisfaction")
    add_legend(figure, axes)
    return figure


def modes_over_time(tables: Tables, interval_s: float) -> Figure:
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


def flow_distribution(tables: Tables, styles: Styles) -> Figure:
    figure, (panel,) = panels(1, 1, (WIDTH_IN, 3.6))
    for agent, own in by_agent(tables.ledgers["flow_rates"]):
        counts = own.groupby("up_to_mbps")["count"].sum()  # over an agent's runs
        shares, rates = counts.cumsum() / counts.sum(), counts.index.to_numpy()
        panel.plot(
            np.r_[rates[0], rates], np.r_[0, shares], drawstyle="steps-post", label=agent, linewidth=1.4,
            markersize=4.5, markevery=max(1, len(rates) // 10), **styles[agent],
        )  # fmt: skip
    panel.set(
        xlabel="A flow's delivered rate (Mbit/s)", ylabel="Share of flows at or below it", ylim=(0, 1.02)
    )
    logarithmic(panel)
    add_legend(figure, [panel])
    return figure


_BARS = {"users": "Users", "handovers": "Handovers to the site\nper interval"}
_MARKS = {"delivered_mbps": "Delivered (Mbit/s)", "cellular_links": "Active cellular links"}
_OFFERED: Style = {"marker": "_", "color": "black", "linestyle": "none", "label": "offered"}


def site_charts(shown: SettingTables, settings: Sequence[SettingTables], styles: Styles) -> Iterator[Chart]:
    """Yield the load per site, of the last setting that has several."""
    caption = (
        "These are means over all intervals and episodes. Users and handovers are the same under every "
        "agent. A flow counts at its sender's site, and a downlink flow at its receiver's. The numbers are "
        "in sites.csv."
    )
    for swept, tables, _ in [each for each in settings if each.tables.ledgers["sites"]["site"].any()][-1:]:
        yield Chart("sites", "Load per site", caption, load_per_site(tables.ledgers["sites"], styles), swept)


def load_per_site(sites: pd.DataFrame, styles: Styles) -> Figure:
    """Draw bars for what is the same under every agent, and below them a mark for each agent."""
    figure, axes = panels(2, 2, (WIDTH_IN, 6), sharex=True)
    common = sites.drop_duplicates(["seed", "site"]).groupby("site").mean(numeric_only=True)
    size = min(7, 30 / len(common) ** 0.5)
    for panel, (load, label) in zip(axes[:2], _BARS.items(), strict=True):
        panel.bar(common.index, common[load], color="0.65")
        panel.set_ylabel(label)
        if not common[load].any():
            panel.set(ylim=(0, 1), yticks=[0])
            panel.text(0.5, 0.5, "none", ha="center", color="0.4", transform=panel.transAxes)
    agents = list(by_agent(sites))
    for panel, (load, label) in zip(axes[2:], _MARKS.items(), strict=True):
        for place, (agent, own) in enumerate(agents):
            means = own.groupby("site")[load].mean()
            style: Style = styles[agent] | {"linestyle": "none"}
            beside = 0.6 * ((place + 0.5) / len(agents) - 0.5)
            panel.plot(means.index + beside, means, label=agent, markersize=size, **style)
        panel.set(xlabel="Site", ylabel=label)
    if "offered_mbps" in common:
        axes[2].plot(common.index, common["offered_mbps"], markersize=min(30, 200 / len(common)), **_OFFERED)
    for panel in axes:
        panel.set_ylim(0, 1.05 * panel.get_ylim()[1])
        panel.set_xlim(-0.6, len(common) - 0.4)
        panel.xaxis.set_major_locator(MaxNLocator(10, integer=True, steps=[1, 2, 5, 10]))
    add_legend(figure, axes)
    return figure
