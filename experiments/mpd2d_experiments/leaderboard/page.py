"""This module writes the leaderboard's page, with its picture, from what a suite has."""

from collections.abc import Sequence
from pathlib import Path

import jinja2
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from mpd2d_agents.training.settings import Settings
from mpd2d_env.atomic import write_atomically
from mpd2d_experiments.engine.inventory import PARTIAL
from mpd2d_experiments.leaderboard.plan import DENSE, TRAINED
from mpd2d_experiments.leaderboard.tables import delivered_gains, table_of
from mpd2d_experiments.output import style
from mpd2d_experiments.suite.files import Ablations, Curves
from mpd2d_experiments.suite.records import Record

PAGE, PICTURE = "leaderboard.md", "images/leaderboard-curves.png"


def write_page(
    folder: Path,
    records: Sequence[Record],
    curves: Sequence[Curves],
    ablations: Ablations,
    suite: str | None,
    left_out: Sequence[str] = (),
) -> None:
    """Write the page and its picture. `suite` is None if the run is unfinished, or older than suites."""
    if curves:
        style.save(_picture(curves), folder / PICTURE, dpi=110)
    page = page_of(records, curves, ablations, suite, left_out)
    write_atomically(folder / PAGE, f"{page}\n{PARTIAL}\n" if left_out else page)


def page_of(
    records: Sequence[Record],
    curves: Sequence[Curves],
    ablations: Ablations,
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
        delivered=[
            gain for record in records if record.board.title == DENSE for gain in delivered_gains(record)
        ],
        trainings=[(own, Settings.of(**own.options).command(), _final_shares(own)) for own in curves],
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


def _final_shares(curves: Curves) -> str:
    return ", ".join(f"{100 * run['share_of_search'][-1]:.1f}" for run in curves.runs)


def _picture(curves: Sequence[Curves]) -> Figure:
    figure, axes = style.panels(1, 2, (10, 3.6))
    drawn = [own for own in curves if len(own.runs) > 1]
    styles = style.styles_for([own.label for own in drawn])
    for own in drawn:
        shares = 100 * np.array([run["share_of_search"] for run in own.runs], float)
        band = np.column_stack([shares.mean(0), shares.min(0), shares.max(0)])
        style.curve(
            axes[own.options.get("policy") == "gnn"], own.runs[0]["steps"], band, own.label, styles[own.label]
        )
    for panel, title in zip(
        axes, ("Policies that see the observation", "The graph policy, in one pass"), strict=True
    ):
        if drawn:
            demm = 100 * drawn[0].runs[0]["demm_share_of_search"][0]
            panel.axhline(demm, color="0.4", linewidth=1, linestyle=(0, (1, 2)), label="demm")
        panel.set(title=title, xlabel="Steps", ylabel="z, % of search")
        panel.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        panel.locator_params("x", nbins=5)
    style.add_legend(figure, axes)
    return figure
