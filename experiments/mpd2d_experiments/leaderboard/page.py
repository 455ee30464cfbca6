"""The leaderboard as Markdown, with its picture."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from mpd2d_agents.training.settings import Settings
from mpd2d_env.files.atomic import write_atomically
from mpd2d_experiments.engine.inventory import PARTIAL
from mpd2d_experiments.leaderboard.plan import DENSE, Plan
from mpd2d_experiments.leaderboard.tables import delivered_gains, intervals_of, table_of
from mpd2d_experiments.output import style

PAGE, PICTURE = "leaderboard.md", "images/leaderboard-curves.png"
Results = list[list[dict[str, Any]]]  # by training or board, then by seed


class Origin(NamedTuple):
    """What the page says of how its results came about."""

    versions: dict[str, str]
    samples: int  # of the shipped graph policies
    noise: dict[str, float]
    by_parts: bool = False  # whether `gnn` and its ablation combine their samples part by part


def write_page(
    folder: Path, plan: Plan, curves: Results, played: Results, origin: Origin, left_out: Sequence[str] = ()
) -> None:
    """Write the page and its picture into `folder`. `plan` has only the finished boards and trainings, and
    `left_out` names the others.
    """
    frames = [
        intervals_of(results, board.ranks_by_share)
        for board, results in zip(plan.boards, played, strict=True)
    ]
    dense = [frame for board, frame in zip(plan.boards, frames, strict=True) if board.title == DENSE]
    template = jinja2.Template(
        Path(__file__).with_name("page.md.jinja").read_text(encoding="utf-8"),
        trim_blocks=True,
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
    )
    page = template.render(
        tables=list(map(table_of, plan.boards, frames)),
        delivered=delivered_gains(dense[0]) if dense else [],
        trainings=[
            (training, Settings.of(**training.options).command(), runs[0]["steps"][-1], _final_shares(runs))
            for training, runs in zip(plan.trainings, curves, strict=True)
        ],
        **origin._asdict(),
        rows={agent for board in plan.boards for agent in board.agents},
        left_out=left_out,
        picture=PICTURE,
    )
    if plan.trainings:
        style.save(_curves(plan, curves), folder / PICTURE, dpi=110)
    write_atomically(folder / PAGE, f"{page}\n{PARTIAL}\n" if left_out else page)


def _final_shares(runs: list[dict[str, Any]]) -> str:
    return ", ".join(f"{100 * run['share_of_search'][-1]:.1f}" for run in runs)


def _curves(plan: Plan, curves: Results) -> Figure:
    figure, axes = style.panels(1, 2, (10, 3.6))
    drawn = [
        (training, runs) for training, runs in zip(plan.trainings, curves, strict=True) if training.seeds > 1
    ]
    styles = style.styles_for([training.label for training, _ in drawn])
    for training, runs in drawn:
        shares = 100 * np.array([run["share_of_search"] for run in runs], float)
        panel = axes[training.options.get("policy") == "gnn"]
        band = np.column_stack([shares.mean(0), shares.min(0), shares.max(0)])
        style.curve(panel, runs[0]["steps"], band, training.label, styles[training.label])
    for panel, title in zip(
        axes, ("Policies that see the observation", "The graph policy, in one pass"), strict=True
    ):
        if drawn:
            demm = 100 * drawn[0][1][0]["demm_share_of_search"][0]
            panel.axhline(demm, color="0.4", linewidth=1, linestyle=(0, (1, 2)), label="demm")
        panel.set(title=title, xlabel="Steps", ylabel="z, % of search")
        panel.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        panel.locator_params("x", nbins=5)
    style.add_legend(figure, axes)
    return figure
