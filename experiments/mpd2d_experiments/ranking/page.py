"""Writes the leaderboard's page and its picture from what a suite has."""

import math
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from mpd2d_env.atomic import write_atomically
from mpd2d_experiments.metrics.common import SECONDS
from mpd2d_experiments.metrics.estimates import Estimate, mean_interval
from mpd2d_experiments.ranking.plan import DENSE, EXACT, NOISY_DELIVERED, SEARCH_DELIVERED, TRAINED
from mpd2d_experiments.ranking.records import Record
from mpd2d_experiments.ranking.suite import Curves, NoiseSettings
from mpd2d_experiments.report import style
from mpd2d_experiments.report.wording import lead_metric, mean_cell, number, paired_leads
from mpd2d_experiments.running.folder import PARTIAL

PAGE, PICTURE = "leaderboard.md", "images/leaderboard-curves.png"


def write_page(
    folder: Path,
    records: Sequence[Record],
    curves: Sequence[Curves],
    ablations: NoiseSettings,
    suite: str | None,
    left_out: Sequence[str] = (),
) -> None:
    """Write the page and its picture. `suite` is None if the records do not make one."""
    if curves:
        style.save(_picture(curves), folder / PICTURE, dpi=110)
    page = page_of(records, curves, ablations, suite, left_out)
    write_atomically(folder / PAGE, f"{page}\n{PARTIAL}\n" if left_out else page)


def page_of(
    records: Sequence[Record],
    curves: Sequence[Curves],
    ablations: NoiseSettings,
    suite: str | None,
    left_out: Sequence[str] = (),
) -> str:
    template = jinja2.Template(
        Path(__file__).with_name("page.md.jinja").read_text(encoding="utf-8"),
        trim_blocks=True,
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
    )
    rows = [row for record in records for row in record.rows.values()]
    return template.render(
        tables=list(map(table_of, records)),
        delivered=[gain for own in records if own.board.title == DENSE for gain in delivered_gains(own)],
        trainings=[(own, _command(own.options), _final_shares(own)) for own in curves],
        versions={
            name: " or ".join(sorted({row.versions.get(name, "unknown") for row in rows})) or "unknown"
            for name in ("mpd2d", "python", "torch", "platform")
        },
        **dict(ablations),
        rows={agent for record in records for agent in record.rows},
        has_replays=all(record.replays for record in records),
        first_seed=min((record.board.first_seed for record in records), default=0),
        own_trainings=[own.options["env"] for own in curves if own.label == TRAINED and "env" in own.options],
        suite=suite,
        left_out=left_out,
        picture=PICTURE,
    )


def _command(options: Mapping[str, Any]) -> str:
    words = ["mpd2d", "train"]
    for name, value in options.get("parameters", {}).items():
        words += ["--set", f"{name}={value}"]
    for name in (name for name in options if name != "parameters"):
        words += [f"--{name.replace('_', '-')}", str(options[name])]
    return shlex.join(words)


def _final_shares(curves: Curves) -> str:
    return ", ".join(f"{100 * run['share_of_search'][-1]:.1f}" for run in curves.runs)


def _picture(curves: Sequence[Curves]) -> Figure:
    figure, axes = style.panels(1, 2, (10, 3.6))
    drawn = [own for own in curves if len(own.runs) > 1]
    styles = style.styles_for([own.label for own in drawn])
    for own in drawn:
        shares = 100 * np.array([run["share_of_search"] for run in own.runs], float)
        band = np.column_stack([shares.mean(0), shares.min(0), shares.max(0)])
        panel = axes[own.options.get("policy") == "gnn"]
        style.curve(panel, own.runs[0]["steps"], band, own.label, styles[own.label])
    titles = ("Policies that see the observation", "The graph policy, in one pass")
    for panel, title in zip(axes, titles, strict=True):
        if drawn:
            demm = 100 * drawn[0].runs[0]["demm_share_of_search"][0]
            panel.axhline(demm, color="0.4", linewidth=1, linestyle=(0, (1, 2)), label="demm")
        panel.set(title=title, xlabel="Steps", ylabel="z, % of search")
        panel.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        panel.locator_params("x", nbins=5)
    style.add_legend(figure, axes)
    return figure


DELIVERED_RIVALS = (SEARCH_DELIVERED, *EXACT, "search", "demm", "cellular", NOISY_DELIVERED)


def table_of(record: Record) -> dict[str, Any]:
    """Return what the page's template needs of one board."""
    board = record.board
    tables = record.tables(reference := board.reference(None))
    ranking, leads, lead = tables.ranking, paired_leads(tables), lead_metric(tables.ranking)
    shown = {
        heading or tables.metrics[name].label: tables.metrics[name]
        for name, heading in tables.leader.leaderboard.items()
        if name in tables.metrics and tables.has_values(name)
    }

    def against(agent: str) -> str:
        if agent == reference:
            return ""
        difference = Estimate(*lead.scale * leads.loc[agent, ["difference", "low", "high"]])
        return _with_interval(difference, ranking.decimals + 1)

    def cells(row: dict[Any, Any]) -> list[str]:
        return [
            _label(row["agent"]) + (f" ({row['knowledge']})" if "knowledge" in row else ""),
            " ".join(mean_cell(row, ranking)).strip(),
            *([] if record.optima else [against(row["agent"])]),
            *(number(row[metric.name], metric) for metric in shown.values()),
            f"{1000 * row[SECONDS]:,.1f}",
        ]

    table = {
        "record": record, "board": board, "rows": list(map(cells, tables.ranked_summary.to_dict("records"))),
        "headings": list(shown), "ranking": ranking, "ranked_by": tables.leader.ranked_by or ranking.label,
        "reference": reference,
    }  # fmt: skip
    return table | (_of_the_optima(record) if record.optima else {})


def delivered_gains(record: Record) -> list[tuple[str, str]]:
    """Return how much more of the `delivered` reward `gnn-delivered` earns than each of its rivals."""
    rows = record.rows.items()
    earned = {agent: [own.metrics["reward_delivered"] for own in row.episodes] for agent, row in rows}
    rewards, ours = pd.DataFrame(earned), "gnn-delivered"
    rivals = [rival for rival in DELIVERED_RIVALS if {rival, ours} <= set(rewards)]
    return [(_label(own), _with_interval(mean_interval(rewards[ours] - rewards[own]), 3)) for own in rivals]


def _of_the_optima(record: Record) -> dict[str, Any]:
    states = pd.concat(pd.DataFrame(dict(optima), dtype=float) for optima in record.optima)
    unproved, first = states[states["proved"] == 0], record.board.agents[0]
    worst = {}
    for agent in (each for each in record.rows if each in ("search", "gnn")):
        by_episode = zip(record.optima, record.rows[agent].episodes, strict=True)
        worst[agent] = np.nanmin([optima.shares(own.z) for optima, own in by_episode])
    return {
        "is_exact": first in EXACT,
        "slowest_s": record.rows[first].slowest_s,
        "gap": 100 * (1 - unproved["best"] / unproved["bound"]).mean(),
        "unbounded": int(unproved["bound"].isna().sum()),
        "worst": [f"`{agent}` has {100 * share:.1f}%" for agent, share in worst.items()],
    }


def _label(agent: str) -> str:
    return agent if " " in agent else f"`{agent}`"


def _with_interval(difference: Estimate, decimals: int) -> str:
    mean, _, high = difference
    return f"{mean:+.{decimals}f}" + ("" if math.isnan(high) else f" ± {high - mean:.{decimals}f}")
