"""The charts of sub-channels and power."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure

from mpd2d_experiments.metrics.tables import Tables
from mpd2d_experiments.report.charts import WIDTH_IN, Chart, SettingTables, Styles, by_agent, quality_chart
from mpd2d_experiments.report.style import Style, add_legend, panels

MARKERS = 8  # along each curve


def spectrum_charts(
    shown: SettingTables, settings: Sequence[SettingTables], styles: Styles
) -> Iterator[Chart]:
    """Yield the charts of the setting that is `shown`, as far as its tables are there."""
    tables = shown.tables
    metrics = list(filter(tables.has_values, (str(tables.leader.ranking), "uplink_outage_share")))
    yield quality_chart(shown, styles, metrics, "Bars are 95% intervals, and times are by the wall clock.")
    if len(tables.ledgers["links"]):
        caption = "Every link of every episode counts once, with its mean rate. Further right is better."
        yield Chart("links", "Mean rate per link", caption, _distribution(tables, styles), shown.swept)


def _distribution(tables: Tables, styles: Styles) -> Figure:
    kinds = list(tables.ledgers["links"].groupby("is_pair"))
    figure, axes = panels(1, len(kinds), (WIDTH_IN, 3.6), sharey=True)
    for panel, (is_pair, links) in zip(axes, kinds, strict=True):
        for agent, own in by_agent(links):
            shares = 100 * np.arange(1, len(own) + 1) / len(own)
            look: Style = styles[agent] | {"lw": 1.4, "ms": 4.5, "markevery": max(len(own) // MARKERS, 1)}
            panel.step(np.sort(own["mbps"]), shares, where="post", label=agent, **look)
        title = "Pairs" if is_pair else "Uplinks"
        panel.set(title=title, xlabel="Mean rate (Mbit/s)", xlim=(0, None), ylim=(0, 102))
    axes[0].set_ylabel("Links at or below it (%)")
    add_legend(figure, axes)
    return figure
