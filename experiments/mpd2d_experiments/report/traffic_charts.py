"""The charts that only a report with traffic has."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from mpd2d_env.drawing import MODE_COLOURS
from mpd2d_env.settings.parameters import LOADS
from mpd2d_experiments.metrics.declaring import by_name, label_of
from mpd2d_experiments.metrics.estimates import mean_intervals
from mpd2d_experiments.metrics.sites import SITES
from mpd2d_experiments.metrics.tables import Tables, bounds_of
from mpd2d_experiments.metrics.traffic import CAUSES, D2D_MODES, D2D_ROUTES, LOAD, PARTS, ROUTES, TRAFFIC
from mpd2d_experiments.report.cell_charts import modes_chart
from mpd2d_experiments.report.charts import (
    BANDS,
    WIDEST_LINEAR,
    WIDTH_IN,
    Chart,
    SettingTables,
    Styles,
    by_agent,
    logarithmic,
    quality_chart,
)
from mpd2d_experiments.report.style import MODE_NAMES, add_legend, curve, panels, shortened

MOST_LOAD_CURVES = 8
_SHARE = "On-time share (%)"
_MAIN = ("on_time_share", "delay_s")
_METRICS = by_name([TRAFFIC])


def traffic_charts(
    shown: SettingTables, settings: Sequence[SettingTables], styles: Styles
) -> Iterator[Chart]:
    """Yield the chart of a sweep over the load, and those of the setting that is `shown`."""
    swept, tables, interval_s = shown
    has_demand = tables.has_values(TRAFFIC.ranking)
    if series := load_series(settings):
        caption = f"The load is that of all flows, as measured. {BANDS}"
        yield Chart("load", "On-time share against offered load", caption, against_load(series, styles))
    yield from _demand_charts(shown)
    if len(tables.intervals):
        caption = (
            "The panels show what is still waiting after each interval, what was lost in it, and the D2D "
            f"links that were set up. {BANDS}"
        )
        figure = backlog_over_time(tables, styles, interval_s)
        yield Chart("backlog", "Backlog over time", caption, figure, swept)
    if has_demand and len(tables.ledgers["users"]):
        caption = (
            "A user's share is the bits carried over the bits carried or lost, on the flows that the user "
            "is an end of. Someone who takes over a seat is another user. One with nothing carried or lost "
            "is left out above, and white below. What is still waiting does not count, which flatters "
            "those who arrive just before the end."
        )
        yield Chart("users", "On-time share of each user", caption, users_on_time(tables, styles), swept)
    if len(tables.intervals):
        yield modes_chart(shown, ", even while it is coming up or has nothing to send")
    if has_demand:
        caption = (
            "A higher share, a lower delay and less time are better. Bars are 95% intervals, and times are "
            "by the wall clock."
        )
        yield quality_chart(shown, styles, _MAIN, caption)


def backlog_over_time(tables: Tables, styles: Styles, interval_s: float) -> Figure:
    figure, axes = panels(1, 3, (WIDTH_IN, 3.4))
    for panel, metric in zip(axes, ("backlog_mbit", "lost_mbps", "new_links"), strict=True):
        for agent, own in by_agent(tables.intervals):
            over_time = mean_intervals(own.groupby("interval")[metric])
            estimates = _METRICS[metric].drawn(over_time)
            curve(panel, over_time.index * interval_s, estimates, agent, styles[agent])
        panel.set(xlabel="Time (s)", ylabel=_METRICS[metric].label, ylim=(0, None))
    add_legend(figure, axes)
    return figure


def users_on_time(tables: Tables, styles: Styles) -> Figure:
    figure, (ranked, each) = panels(2, 1, (WIDTH_IN, 6.4))
    for agent, own in by_agent(tables.ledgers["users"].dropna(subset="on_time_share")):
        shares = 100 * np.sort(own["on_time_share"])
        ranked.plot(
            100 * (np.arange(len(shares)) + 0.5) / len(shares), shares, label=agent, linewidth=1.4,
            markersize=4.5, markevery=max(1, len(shares) // 10), **styles[agent],
        )  # fmt: skip
    label = "Users of all episodes, from the worst served to the best (%)"
    ranked.set(xlabel=label, ylabel=_SHARE, xlim=(0, 100), ylim=(0, 102))
    _user_by_user(figure, each, tables.ledgers["users"], "their site" if SITES in tables.sets else "the eNB")
    add_legend(figure, [ranked])
    return figure


def _user_by_user(figure: Figure, panel: Axes, users: pd.DataFrame, mast: str) -> None:
    """Draw every user of the first of the episodes that most agents have played."""
    seed = users.groupby("seed")["agent"].nunique().idxmax()
    users = users[users["seed"] == seed]
    distances_m = users.groupby("user")["distance_m"].first().sort_values()
    shares = users.groupby(["agent", "user"])["on_time_share"].first().unstack()
    shares = shares.reindex(index=users["agent"].unique(), columns=distances_m.index)
    image = panel.imshow(
        100 * shares, vmin=0, vmax=100, cmap="cividis", aspect="auto", interpolation="nearest"
    )
    ticks = np.unique(np.linspace(0, len(distances_m) - 1, 9).round().astype(int))
    panel.set_xticks(ticks, [f"{metres:.0f}" for metres in distances_m.iloc[ticks]])
    panel.set_yticks(range(len(shares)), [shortened(agent, 24) for agent in shares.index], parse_math=False)
    panel.set_xlabel(
        f"The {len(distances_m)} users of seed {seed}, in order of mean distance from {mast} (m)"
    )
    panel.grid(False)
    figure.colorbar(image, ax=panel, label=_SHARE, pad=0.01)


def load_series(settings: Sequence[SettingTables]) -> dict[str, pd.DataFrame]:
    """Return the summaries along a swept load or number of users, by the rest of their settings."""
    loads = (LOAD, *LOADS, "n_users")
    varied = [name for name in loads if len({str(each.swept.get(name)) for each in settings}) > 1]
    series: dict[str, list[pd.DataFrame]] = {}
    for swept, tables, _ in settings:
        if varied and tables.has_values(TRAFFIC.ranking):
            rest = label_of({name: value for name, value in swept.items() if name != varied[0]})
            series.setdefault(rest, []).append(tables.summary)
    return {rest: pd.concat(summaries) for rest, summaries in list(series.items())[-MOST_LOAD_CURVES:]}


def against_load(series: dict[str, pd.DataFrame], styles: Styles) -> Figure:
    figure, axes = panels(len(series), 2, (WIDTH_IN, 0.8 + 3 * len(series)), sharey="col")
    for row, (rest, summaries) in enumerate(series.items()):
        for panel, metric in zip(axes[2 * row :], _MAIN, strict=False):
            heading = _METRICS[metric]
            for agent, own in by_agent(summaries):
                own = own[own["offered_mbps"] > 0].sort_values("offered_mbps")
                estimates = heading.drawn(own[[metric, *bounds_of(metric)]])
                curve(panel, own["offered_mbps"], estimates, agent, styles[agent])
            label = _SHARE if metric == "on_time_share" else heading.label
            panel.set(xlabel="Offered load (Mbit/s)", ylabel=label)
            offered_mbps = summaries["offered_mbps"]
            if offered_mbps.max() > WIDEST_LINEAR * offered_mbps[offered_mbps > 0].min():
                logarithmic(panel)
            else:
                panel.set_xlim(left=0)
            panel.set_title(shortened(rest, 50), fontsize="medium", parse_math=False)
    axes[0].set_ylim(0, 102)
    axes[1].set_ylim(bottom=0)
    add_legend(figure, axes)
    return figure


# In the order of `PARTS`, what is carried is blue, what waits is grey, and what is lost is yellow to red.
_PART_COLOURS = ("#1B4F8A", "#5B9BD5", "#B5DAF2", "#E2E2E2", "#A62A17", "#EE8A3C", "#F7D070", "#5C1A33")
_NUMBER_IN = 0.28  # a narrower piece of a bar has no room for its number


def _demand_charts(shown: SettingTables) -> Iterator[Chart]:
    """Yield the chart of the setting that is `shown`, unless its folder lacks the parts of the demand."""
    if shown.tables.has_values(PARTS[0].name):
        caption = (
            "Each bar at the top is all that an agent was offered, and its blue pieces add up to the on-time "
            "share. The panels below show in which modes the direct and relayed bits went, and how many "
            "links were set up, which carry nothing while they come up, or had to be repaired. All are "
            "means."
        )
        yield Chart("demand", "Why an agent lost", caption, demand_by_fate(shown.tables.summary), shown.swept)


def demand_by_fate(summary: pd.DataFrame) -> Figure:
    """Draw a stacked bar of each agent's demand, and below them its modes and its new links."""
    means = summary[summary["episodes"] > 0].set_index("agent")
    figure = Figure(figsize=(WIDTH_IN, 2.6 + 0.62 * len(means)), layout="constrained")
    axes = figure.subplot_mosaic([["demand", "demand"], ["modes", "links"]], sharey=True)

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
    set_up = {"idle while coming up": means["new_links"]}
    _stack(axes["links"], set_up, ("#332288",), "Links set up per interval")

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
