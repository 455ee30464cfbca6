"""The ranked chart answers the first question of a report: which agent is best, and by how much."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpd2d_experiments.metrics.charts import WIDTH_IN, Styles
from mpd2d_experiments.metrics.tables import Tables, bounds_of
from mpd2d_experiments.output.style import panels, shortened


def ranked_chart(tables: Tables, leads: pd.DataFrame, reference: str, styles: Styles) -> Figure:
    """Draw the agents from the best down, and beside that their paired differences from the reference."""
    ranking, summary = tables.ranking, tables.ranked_summary.set_index("agent")
    figure, axes = panels(1, 2 if len(leads) else 1, (WIDTH_IN, 0.9 + 0.3 * len(summary)), sharey=True)
    _dots(axes[0], ranking.scale * summary[[ranking.name, *bounds_of(ranking.name)]], styles)
    axes[0].set_xlabel(ranking.label or ranking.name)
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
    for place, (agent, (mean, low, high)) in enumerate(
        zip(estimates.index, np.asarray(estimates, float), strict=True)
    ):
        panel.plot([low, high], [place, place], color=styles[agent]["color"], linewidth=1.4)
        panel.plot(mean, place, markersize=7, **styles[agent])
