"""report.html, which needs no other file, and the pictures saved beside it."""

import base64
import io
import json
import pkgutil
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import jinja2
from PIL import Image

from mpd2d_env import InputError
from mpd2d_env.files.atomic import atomic_path, write_atomically
from mpd2d_experiments.engine.inventory import PARTIAL
from mpd2d_experiments.evaluation import wording
from mpd2d_experiments.evaluation.findings import Findings
from mpd2d_experiments.metrics.charts import Chart, Played, over_the_sweep
from mpd2d_experiments.metrics.common import SHARE
from mpd2d_experiments.metrics.declaring import label_of, shown_sets
from mpd2d_experiments.output.style import png_of, styles_for
from mpd2d_experiments.studies.study import Camera, Frame

PAGE = "report.html"
DPI = 110
FRAME_MS = 400


class Picture(NamedTuple):
    """A chart, or a picture of the cell, as the page embeds it."""

    title: str
    caption: str
    png: bytes

    @property
    def address(self) -> str:
        return f"data:image/png;base64,{base64.b64encode(self.png).decode()}"


def publish(findings: Findings, path: Path, gif: Sequence[str]) -> list[str]:
    """Write the page and its pictures into the folder `path`. Returns what had to be left out, and why."""
    outline, films, left_out = findings.outline, findings.films, []
    pictures = {}
    for chart in sorted(_charts(findings), key=lambda chart: chart.swept is not None):
        title = f"{chart.title} at {label_of(chart.swept)}" if chart.swept else chart.title
        pictures[chart.name] = Picture(title, chart.caption, png_of(chart.figure, DPI))
    for name, picture in pictures.items():
        write_atomically(path / f"{name}.png", picture.png)

    cells = []
    try:
        camera = outline.study.camera(outline.plain_parameters(outline.settings[-1])) if films else None
    except InputError as error:  # a value that only another release takes
        camera = None
        left_out.append(f"the pictures of the cell: {error}")
    for agent, frames in films.items():
        if camera:
            _still(camera, frames, len(frames), agent).save(png_file := io.BytesIO(), "png")
            cells.append(Picture(agent, f"interval {len(frames)}", png_file.getvalue()))
    write_atomically(path / PAGE, _page(findings, list(pictures.values()), cells).encode(errors="replace"))

    for agent in gif:
        name = re.sub(r"[^\w.=-]+", "_", agent)[-80:]
        if name != agent:  # two labels can be spelt alike once they are fit for a file's name
            name += f"-{outline.agents.index(agent) + 1}"
        if camera and agent in films:
            _animate(camera, films[agent], agent, path / f"episode-{name}.gif")
        else:
            left_out.append(f"episode-{name}.gif: the first episode of {agent} is not there to be drawn")
    return left_out


def _charts(findings: Findings) -> Iterator[Chart]:
    """Yield the charts of the sets that are shown, and the chart over a sweep.

    The charts of a single setting are of the last one that was played, or of the last that has a value of a
    ranking of its own, such as a share of demand.
    """
    outline, styles = findings.outline, styles_for(findings.outline.agents)
    settings = [
        Played(swept, tables, outline.interval_s(swept))
        for swept, tables in zip(outline.settings, findings.by_setting, strict=True)
    ]
    played = [each for each in settings if each.tables.summary["episodes"].any()]
    if not played:
        return
    ranked = [
        each
        for each in played
        if (name := each.tables.leader.ranking) != SHARE and each.tables.has_values(name)
    ]
    shown = (ranked or played)[-1]
    for name in filter(None, (each.charts for each in shown_sets(shown.tables.sets))):
        yield from pkgutil.resolve_name(name)(shown, played, styles)
    if len(settings) > 1:
        figure = over_the_sweep(outline.settings, findings.by_setting, styles)
        yield Chart(
            "sweep", "Over the sweep", "The lines are means over the episodes, with 95% bands.", figure
        )


def _page(findings: Findings, pictures: list[Picture], cells: list[Picture]) -> str:
    sections = [
        {
            "label": label_of(swept),
            "groups": wording.groups_of(tables),
            "summary": wording.summary_cells(tables),
            "differences": wording.difference_cells(tables),
            "notes": wording.footnotes(tables),
        }
        for swept, tables in zip(findings.outline.settings, findings.by_setting, strict=True)
    ]
    templates = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    page = templates.from_string(Path(__file__).with_name(f"{PAGE}.jinja").read_text("utf-8")).render(
        outline=findings.outline,
        sections=sections,
        explained=wording.explained_sets(findings.by_setting),
        ranks_by_share=any(tables.leader.ranking == SHARE for tables in findings.by_setting),
        pictures=pictures,
        cells=cells,
        gaps=findings.gaps,
        manifest=json.dumps(findings.manifest, indent=1, ensure_ascii=False),
    )
    return f"{page}\n{PARTIAL}" if findings.gaps.missing or findings.from_tables else page


def _animate(camera: Camera, frames: list[Frame], agent: str, path: Path) -> None:
    stills = (_still(camera, frames, interval, agent) for interval in range(1, len(frames) + 1))
    with atomic_path(path) as draft:
        next(stills).save(draft, save_all=True, append_images=stills, duration=FRAME_MS, loop=0)


def _still(camera: Camera, frames: list[Frame], interval: int, agent: str) -> Image.Image:
    return Image.fromarray(camera(frames[interval - 1], f"{agent}, interval {interval}"))
