"""The chart that only a report with several sites has."""

from collections.abc import Iterator, Sequence

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mpd2d_experiments.metrics.charts import WIDTH_IN, Chart, Played, Styles, by_agent
from mpd2d_experiments.output.style import Style, add_legend, panels

_BARS = {"users": "Users", "handovers": "Handovers to the site\nper interval"}
_MARKS = {"delivered_mbps": "Delivered (Mbit/s)", "cellular_links": "Active cellular links"}
_OFFERED: Style = {"marker": "_", "color": "black", "linestyle": "none", "label": "offered"}


def charts(shown: Played, settings: Sequence[Played], styles: Styles) -> Iterator[Chart]:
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
