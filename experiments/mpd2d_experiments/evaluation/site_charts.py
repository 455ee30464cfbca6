"""The chart that only a report with several sites has."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mpd2d_experiments.evaluation.charts import WIDTH_IN, Styles, by_agent
from mpd2d_experiments.output.style import Style, add_legend, panels

_BARS = {"users": "Users", "handovers": "Handovers to the site\nper interval"}
_MARKS = {"delivered_mbps": "Delivered (Mbit/s)", "cellular_links": "Active cellular links"}
_OFFERED: Style = {"marker": "_", "color": "black", "linestyle": "none", "label": "offered"}


def load_per_site(sites: pd.DataFrame, styles: Styles) -> Figure:
    """Bars for what is the same under every agent, and below them a mark for each agent."""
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
