"""The charts that only a report with traffic has."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpd2d_env.settings.parameters import LOADS
from mpd2d_experiments.metrics import demand_chart
from mpd2d_experiments.metrics.charts import (
    BANDS,
    WIDTH_IN,
    Chart,
    Played,
    Styles,
    by_agent,
    logarithmic,
    quality_chart,
)
from mpd2d_experiments.metrics.core_charts import modes_chart
from mpd2d_experiments.metrics.declaring import by_name, label_of
from mpd2d_experiments.metrics.sites import SITES
from mpd2d_experiments.metrics.tables import Tables, bounds_of
from mpd2d_experiments.metrics.traffic import LOAD, TRAFFIC
from mpd2d_experiments.output.estimates import mean_intervals
from mpd2d_experiments.output.style import add_legend, curve, panels, shortened

MOST_LOAD_CURVES = 8
WIDEST_LINEAR = 20  # the highest load over the lowest; beyond that the axis is logarithmic
_SHARE = "On-time share (%)"
_MAIN = ("on_time_share", "delay_s")
_METRICS = by_name([TRAFFIC])


def charts(shown: Played, settings: Sequence[Played], styles: Styles) -> Iterator[Chart]:
    """Yield the chart of a sweep over the load, and those of the setting that is `shown`."""
    swept, tables, interval_s = shown
    has_demand = tables.has_values(TRAFFIC.ranking)
    if series := load_series(settings):
        caption = f"The load is that of all flows, as measured. {BANDS}"
        yield Chart("load", "On-time share against offered load", caption, against_load(series, styles))
    yield from demand_chart.charts(shown)
    if len(tables.intervals):
        caption = (
            "The panels show what is still waiting after each interval, what was lost in it, and the D2D "
            f"links that were set up. {BANDS}"
        )
        yield Chart(
            "backlog", "Backlog over time", caption, backlog_over_time(tables, styles, interval_s), swept
        )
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
            curve(panel, over_time.index * interval_s, over_time, agent, styles[agent])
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
    ranked.set(
        xlabel="Users of all episodes, from the worst served to the best (%)",
        ylabel=_SHARE,
        xlim=(0, 100),
        ylim=(0, 102),
    )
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


def load_series(settings: Sequence[Played]) -> dict[str, pd.DataFrame]:
    """Return the summaries along a swept load or number of users, by the rest of their settings."""
    varied = [
        name
        for name in (LOAD, *LOADS, "n_users")
        if len({str(each.swept.get(name)) for each in settings}) > 1
    ]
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
                estimates = heading.scale * own[[metric, *bounds_of(metric)]]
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
