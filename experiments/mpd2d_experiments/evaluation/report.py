"""This module writes report.html, which needs no other file, and the charts and animations beside it."""

import base64
import hashlib
import json
import pkgutil
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

from mpd2d_env import InputError
from mpd2d_env.atomic import atomic_path, write_atomically
from mpd2d_experiments.engine.inventory import PARTIAL
from mpd2d_experiments.evaluation import wording
from mpd2d_experiments.evaluation.findings import Findings
from mpd2d_experiments.evaluation.replay import packed_replay
from mpd2d_experiments.evaluation.standings import paired_leads, standings_of
from mpd2d_experiments.evaluation.wishes import Wishes
from mpd2d_experiments.metrics.charts import BANDS, MOST_BANDS, Chart, Played, over_the_sweep
from mpd2d_experiments.metrics.common import SHARE, UNPROVED
from mpd2d_experiments.metrics.declaring import label_of, shown_sets
from mpd2d_experiments.metrics.ranked_chart import ranked_chart
from mpd2d_experiments.output.column import narrow, save_as_vectors
from mpd2d_experiments.output.style import png_of, shortened, styles_for
from mpd2d_experiments.studies.study import Camera, Frame

PAGE, RANKED = "report.html", "ranking"
DPI, PHONE_DPI = 110, 200
FRAME_MS = 400
QUESTIONS = {  # Each heads the charts with these names. Any other chart comes under the last.
    "How does that change with the setting?": ("load", "sweep"),
    "Where do the bits go?": ("demand", "backlog", "modes"),
    "Who is left behind?": ("jain", "flows", "users", "links", "sites"),
    "What does a decision cost?": ("quality",),
    "What else was measured?": (),
}


class Picture(NamedTuple):
    """This is a chart as the page embeds it."""

    title: str
    caption: str
    address: str
    narrow_address: str = ""  # of its layout for a phone


def publish(findings: Findings, path: Path, wishes: Wishes) -> list[str]:
    """Write the page and its pictures into the folder `path`. Returns what had to be left out, and why."""
    outline, films, left_out = findings.outline, findings.films, []
    pictures = {chart.name: _saved(chart, path, wishes.charts) for chart in _charts(findings)}
    write_atomically(path / PAGE, _page(findings, pictures).encode(errors="replace"))
    camera = None
    try:
        if films and wishes.gif:
            camera = outline.study.camera(outline.plain_parameters(outline.settings[-1]))
    except InputError as error:  # a value that only another release takes
        left_out.append(f"the pictures of the cell: {error}")
    for agent in wishes.gif:
        name = re.sub(r"[^\w.=-]+", "_", agent)[-80:]
        if name != agent:  # two labels can be spelt alike once they are fit for a file's name
            name += f"-{outline.labels.index(agent) + 1}"
        if camera and agent in films:
            _animate(camera, films[agent], agent, path / f"episode-{name}.gif")
        else:
            left_out.append(f"episode-{name}.gif: the first episode of {agent} is not there to be drawn")
    return left_out


def _saved(chart: Chart, path: Path, formats: Sequence[str]) -> Picture:
    _thin_bands(chart.figure)
    write_atomically(path / f"{chart.name}.png", png := png_of(chart.figure, DPI))
    if formats or chart.name == RANKED:
        narrow(chart.figure)
    for suffix in formats:
        save_as_vectors(chart.figure, path / f"{chart.name}.{suffix}")
    title = f"{chart.title} at {label_of(chart.swept)}" if chart.swept else chart.title
    for_phones = _address(png_of(chart.figure, PHONE_DPI)) if chart.name == RANKED else ""
    return Picture(title, chart.caption, _address(png), for_phones)


def _address(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def _thin_bands(figure: Figure) -> None:
    """Take the bands out of a panel that has so many that they would blur together."""
    for panel in figure.axes:
        bands = [each for each in panel.collections if each.get_gid() == "band"]
        for band in bands if len(bands) > MOST_BANDS else ():
            band.remove()


def _played(findings: Findings) -> list[Played]:
    settings = zip(findings.outline.settings, findings.by_setting, strict=True)
    every = (
        Played(swept, tables.with_runs_averaged(), findings.outline.interval_s(swept))
        for swept, tables in settings
    )
    return [each for each in every if each.tables.summary["episodes"].any()]


def _shown(played: Sequence[Played]) -> Played:
    """Return the last setting that was played, or the last with a value of a ranking other than the share."""
    ranked = [
        each
        for each in played
        if (name := each.tables.leader.ranking) != SHARE and each.tables.has_values(name)
    ]
    return (ranked or played)[-1]


def _charts(findings: Findings) -> Iterator[Chart]:
    """Yield the ranked chart, those of the sets that are shown, and the chart over a sweep."""
    if not (played := _played(findings)):
        return
    outline, styles, shown = findings.outline, styles_for(findings.outline.labels), _shown(played)
    figure = ranked_chart(shown.tables, paired_leads(shown.tables), outline.reference, styles)
    yield Chart(RANKED, "The agents from the best down", "", figure, shown.swept)
    drawers = filter(None, (each.charts for each in shown_sets(shown.tables.sets)))
    charts = [chart for name in drawers for chart in pkgutil.resolve_name(name)(shown, played, styles)]
    if len(outline.settings) > 1:
        figure = over_the_sweep(outline.settings, findings.by_setting, styles)
        charts.append(Chart("sweep", "Over the sweep", BANDS, figure))
    summary = pd.concat([tables.summary for tables in findings.by_setting])
    lacking = set(map(shortened, summary["agent"][summary["failed"] + summary["missing"] > 0]))
    for chart in charts:
        _mark(chart.figure, lacking)
        yield chart


def _mark(figure: Figure, lacking: set[str]) -> None:
    """Say in a chart's legend and on its axes which agents lack episodes, since that biases their means."""

    def marked(label: str) -> str:
        return f"{label} (lacks episodes)" if label.removesuffix(f" {UNPROVED}") in lacking else label

    for text in (text for legend in figure.legends for text in legend.get_texts()):
        text.set_text(marked(text.get_text()))
    for axis in (axis for panel in figure.axes for axis in (panel.xaxis, panel.yaxis) if lacking):
        if lacking & {*(labels := [text.get_text() for text in axis.get_ticklabels()])}:
            axis.set_ticks(axis.get_ticklocs(), list(map(marked, labels)), parse_math=False)


def _page(findings: Findings, pictures: dict[str, Picture]) -> str:
    outline, played, here = findings.outline, _played(findings), Path(__file__).parent
    sections = [
        {
            "label": label_of(swept),
            "groups": wording.groups_of(tables),
            "summary": wording.summary_cells(tables, ranked=True),
            "differences": wording.difference_cells(tables),
            "notes": wording.footnotes(tables),
        }
        for swept, tables in zip(outline.settings, findings.by_setting, strict=True)
    ]
    lead: dict[str, Any] = {}
    order = outline.labels
    if played:
        swept, tables, _ = _shown(played)
        lead = {
            "label": label_of(swept),
            "standings": standings_of(tables, outline.reference),
            "notes": wording.footnotes(tables),
        }
        order = tables.ranked_summary["agent"].tolist()
    films = {agent: findings.films[agent] for agent in order if agent in findings.films}
    best, *others = films or [""]
    ranked, rest = pictures.pop(RANKED, None), list(QUESTIONS)[-1]
    answers = {
        question: [pictures.pop(name) for name in names if name in pictures]
        for question, names in QUESTIONS.items()
    }
    script = (here / "replay.js").read_text("utf-8")
    templates = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    page = templates.from_string((here / f"{PAGE}.jinja").read_text("utf-8")).render(
        outline=outline,
        lead=lead,
        ranked=ranked,
        answers=answers | {rest: list(pictures.values())},
        replay=packed_replay(outline.study, films, outline.config | outline.settings[-1]),
        first_shown=(best, next((agent for agent in (outline.reference, *others) if agent in others), best)),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        sections=sections,
        explained=wording.explained_sets(findings.by_setting),
        ranks_by_share=any(tables.leader.ranking == SHARE for tables in findings.by_setting),
        gaps=findings.gaps,
        manifest=json.dumps(findings.manifest, indent=1, ensure_ascii=False),
    )
    return f"{page}\n{PARTIAL}" if findings.gaps.missing or findings.from_tables else page


def _animate(camera: Camera, frames: list[Frame], agent: str, path: Path) -> None:
    stills = (Image.fromarray(camera(frame, f"{agent}, interval {at}")) for at, frame in enumerate(frames, 1))
    with atomic_path(path) as draft:
        next(stills).save(draft, save_all=True, append_images=stills, duration=FRAME_MS, loop=0)
