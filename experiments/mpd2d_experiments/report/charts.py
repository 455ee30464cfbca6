"""The data from which all charts are drawn, and the charts that every family has."""

import math
import re
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from mpd2d_experiments.metrics.common import SECONDS, SHARE, UNPROVED
from mpd2d_experiments.metrics.declaring import Values, by_name, shown_sets
from mpd2d_experiments.metrics.tables import Tables, bounds_of
from mpd2d_experiments.report.style import UNPROVED_RING, Style, add_legend, curve, panels, shortened

Styles = dict[str, Style]
WIDTH_IN = 11
MOST_BANDS = 4
WIDEST_LINEAR = 20  # the highest value over the least step; beyond that an axis is logarithmic
_UNITS = {
    "dbm_per_hz": "dBm/Hz", "per_s": "1/s", "mps": "m/s", "bps": "bit/s", "dbm": "dBm", "db": "dB",
    "hz": "Hz", "m": "m", "s": "s", "w": "W", "j": "J", "bits": "bit", "bytes": "bytes",
}  # fmt: skip
_WORDS = {
    "n": "number of", "d2d": "D2D", "wifi": "WiFi", "lte": "LTE", "enb": "eNB", "ue": "UE", "sinr": "SINR",
    "snr": "SNR", "csi": "CSI", "dema": "DEMA", "mu": "μ", "subchannels": "sub-channels", "setup": "set-up",
}  # fmt: skip
BANDS = f"The lines are means over the episodes. Up to {MOST_BANDS} agents are shown with their 95% bands."


class SettingTables(NamedTuple):
    """One setting of a sweep, or the whole experiment if there is none, as a chart sees it."""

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


def quality_chart(shown: SettingTables, styles: Styles, metrics: Sequence[str], caption: str) -> Chart:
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
            _, *ends = heading.drawn([row[name] for name in (metric, *bounds_of(metric))])
            panel.vlines(x, *ends, color=style["color"], lw=1)
        panel.set(xlabel="Time per decision (ms)", ylabel=heading.label)
        logarithmic(panel)
    add_legend(figure, axes)
    return Chart("quality", "Quality against decision time", caption, figure, shown.swept)


def sweep_charts(settings: Sequence[Values], by_setting: Sequence[Tables], styles: Styles) -> Iterator[Chart]:
    """Yield a chart for each main metric: along a numeric axis if one number is swept, or else by setting."""
    name, *others = settings[0]
    values = [setting[name] for setting in settings]
    numeric = not others and all(isinstance(value, Real) for value in values)
    x = np.array(values if numeric else range(len(values)), float)
    order = np.argsort(x)
    if numeric:
        ticks = [f"{each:g}" for each in x]
    else:
        ticks = [shortened(", ".join(map(str, own.values())), 20) for own in settings]
    is_wide = numeric and len(x) > 2 and x.max() > WIDEST_LINEAR * np.diff(x[order]).min() > x.min() > 0
    summaries = pd.concat([by_setting[place].summary for place in order])
    sets = max((tables.sets for tables in by_setting), key=len)
    (leader, *others_shown), declared = shown_sets(sets), by_name(sets)
    names = [*leader.swept, *leader.beside, SECONDS, *(name for each in others_shown for name in each.swept)]
    metrics = [
        declared[own] for own in dict.fromkeys(names) if own in summaries and summaries[own].notna().any()
    ]
    for metric in metrics:
        figure, (panel,) = panels(1, 1, (0.7 * WIDTH_IN, 3.6))
        for agent, own in by_agent(summaries):
            estimates = metric.drawn(own[[metric.name, *bounds_of(metric.name)]])
            if metric.name == SECONDS:  # an interval can reach 0, which a log axis lacks
                estimates[:, 1:] = np.nan
                panel.set_yscale("log")
            curve(panel, x[order], estimates, agent, styles[agent])
            if metric.name == SHARE and (marked := own["optima_unproved"].to_numpy() > 0).any():
                panel.plot(x[order][marked], estimates[marked, 0], **UNPROVED_RING)
        if is_wide:
            panel.set_xscale("log")
            panel.tick_params("x", which="minor", bottom=False, labelbottom=False)
        slant: Any = {} if numeric else {"rotation": 30, "ha": "right"}
        panel.set_xticks(x[order], [ticks[at] for at in order], parse_math=False, **slant)
        panel.set_xlabel(", ".join(map(in_words, [name, *others])), parse_math=False)
        panel.set_ylabel(metric.label, parse_math=False)
        add_legend(figure, [panel])
        stem = "sweep" if metric is metrics[0] else "sweep-" + re.sub(r"\W", "_", metric.name)
        yield Chart(stem, f"{metric.title} over the sweep", BANDS, figure)


def in_words(parameter: str) -> str:
    """Return a parameter's name as the label of an axis, such as "Cell radius (m)" for `cell_radius_m`."""
    unit = next((unit for unit in _UNITS if parameter.endswith(f"_{unit}")), "")
    stem = parameter.removesuffix(f"_{unit}") if unit else parameter
    text = " ".join(_WORDS.get(word, word) for word in stem.split("_") if word)
    return text[:1].upper() + text[1:] + (f" ({_UNITS[unit]})" if unit else "")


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


def ranked_chart(tables: Tables, leads: pd.DataFrame, reference: str, styles: Styles) -> Figure:
    """Draw the agents from the best down, and beside that their paired differences from the reference."""
    ranking, summary = tables.ranking, tables.ranked_summary.set_index("agent")
    figure, axes = panels(1, 2 if len(leads) else 1, (WIDTH_IN, 0.9 + 0.3 * len(summary)), sharey=True)
    estimates = ranking.drawn(summary[[ranking.name, *bounds_of(ranking.name)]])
    _dots(axes[0], pd.DataFrame(estimates, summary.index), styles)
    label = (ranking.label or ranking.name) + ", lower is better" * ranking.is_cost
    axes[0].set_xlabel(label, parse_math=False)
    if len(leads):
        paired = ranking.scale * leads[["difference", "low", "high"]].reindex(summary.index)
        paired.loc[reference, "difference"] = 0
        axes[1].axvline(0, color="0.4", linewidth=0.8)
        _dots(axes[1], paired, styles)
        unit = "points" if ranking.unit == "%" else ranking.unit
        label = f"Paired difference from {shortened(reference, 20)}" + (f" ({unit})" if unit else "")
        axes[1].set_xlabel(label, parse_math=False)
    labels = [shortened(agent) + _remarks(row) for agent, row in summary.iterrows()]
    axes[0].set_yticks(range(len(summary)), labels, parse_math=False)
    axes[0].set_ylim(len(summary) - 0.5, -0.5)
    return figure


def _remarks(row: pd.Series) -> str:
    planned = row["episodes"] + row["failed"] + row["missing"]
    remarks = [row["knowledge"]] if "knowledge" in row else []
    remarks += [f"{row[kind]:.0f} of {planned:.0f} {kind}" for kind in ("failed", "missing") if row[kind]]
    return f" ({', '.join(remarks)})" if remarks else ""


def _dots(panel: Axes, estimates: pd.DataFrame, styles: Styles) -> None:
    rows = zip(estimates.index, np.asarray(estimates, float), strict=True)
    for place, (agent, (mean, low, high)) in enumerate(rows):
        panel.plot([low, high], [place, place], color=styles[agent]["color"], linewidth=1.4)
        panel.plot(mean, place, markersize=7, **styles[agent])
