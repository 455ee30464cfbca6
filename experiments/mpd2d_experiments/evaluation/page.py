"""Writes report.html, which needs no other file, and the charts and animations beside it."""

import base64
import gzip
import hashlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

from mpd2d_env import InputError
from mpd2d_env.atomic import atomic_path, write_atomically
from mpd2d_experiments.evaluation.results import Description, Results
from mpd2d_experiments.metrics.cell import CORE
from mpd2d_experiments.metrics.common import SHARE, UNPROVED
from mpd2d_experiments.metrics.declaring import Values, label_of, shown_sets
from mpd2d_experiments.metrics.sites import SITES
from mpd2d_experiments.metrics.spectrum import PAYLOAD, SPECTRUM, STANDARD, SUM_RATE
from mpd2d_experiments.metrics.traffic import TRAFFIC
from mpd2d_experiments.report import wording
from mpd2d_experiments.report.cell_charts import cell_charts, site_charts
from mpd2d_experiments.report.charts import MOST_BANDS, Chart, SettingTables, ranked_chart, sweep_charts
from mpd2d_experiments.report.column import narrow, save_as_vectors
from mpd2d_experiments.report.outputs import Outputs
from mpd2d_experiments.report.spectrum_charts import spectrum_charts
from mpd2d_experiments.report.style import name_setting, png_of, shortened, styles_for
from mpd2d_experiments.report.traffic_charts import traffic_charts
from mpd2d_experiments.report.wording import paired_leads, standings_of
from mpd2d_experiments.running.folder import PARTIAL
from mpd2d_experiments.studies.study import Camera, Frame, Study

PAGE, RANKED = "report.html", "ranking"
DPI, PHONE_DPI = 110, 180
FRAME_MS = 400
MOST_BYTES = 2_000_000  # of the replay's packed scenes
MOST_MARKS = 200_000  # users and links in all scenes, which bounds the time to pack and unpack them
CHARTS = {
    CORE.name: cell_charts,
    SITES.name: site_charts,
    TRAFFIC.name: traffic_charts,
    **{each.name: spectrum_charts for each in (SPECTRUM, SUM_RATE, STANDARD, PAYLOAD)},
}
QUESTIONS = {  # Each heads the charts with these names. Any other chart comes under the last.
    "How does that change with the setting?": ("load", "sweep"),
    "Where do the bits go?": ("demand", "backlog", "modes"),
    "Who is left behind?": ("jain", "flows", "users", "links", "sites"),
    "What does a decision cost?": ("quality",),
    "What else was measured?": (),
}
_HERE = Path(__file__).parent
_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(_HERE), autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
)


class Picture(NamedTuple):
    """A chart as the page embeds it."""

    title: str
    caption: str
    address: str
    narrow_address: str  # of its layout for a phone


def publish(results: Results, path: Path, outputs: Outputs) -> list[str]:
    """Write the page and its pictures into the folder `path`. Returns what had to be left out, and why."""
    description, films, left_out = results.description, results.films, []
    pictures = {chart.name: _saved(chart, description, path, outputs.charts) for chart in _charts(results)}
    write_atomically(path / PAGE, _page(results, pictures).encode(errors="replace"))
    camera = None
    try:
        if films and outputs.gif:
            camera = description.study.camera(description.plain_parameters(description.settings[-1]))
    except InputError as error:  # a stored value that is no longer valid
        left_out.append(f"the pictures of the cell: {error}")
    for agent in outputs.gif:
        name = re.sub(r"[^\w.=-]+", "_", agent)[-80:]
        if name != agent:  # two labels can be spelt alike once they are fit for a file's name
            name += f"-{description.labels.index(agent) + 1}"
        if camera and agent in films:
            _animate(camera, films[agent], agent, path / f"episode-{name}.gif")
        else:
            left_out.append(f"episode-{name}.gif: the first episode of {agent} is not there to be drawn")
    return left_out


def _saved(chart: Chart, description: Description, path: Path, formats: Sequence[str]) -> Picture:
    _thin_bands(chart.figure)
    name_setting(chart.figure, description.setting_in_words(dict(chart.swept or {})))
    write_atomically(path / f"{chart.name}.png", png := png_of(chart.figure, DPI))
    narrow(chart.figure)
    for suffix in formats:
        save_as_vectors(chart.figure, path / f"{chart.name}.{suffix}")
    title = f"{chart.title} at {label_of(chart.swept)}" if chart.swept else chart.title
    return Picture(title, chart.caption, _address(png), _address(png_of(chart.figure, PHONE_DPI)))


def _address(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def _thin_bands(figure: Figure) -> None:
    """Take the bands out of a panel that has so many that they would blur together."""
    for panel in figure.axes:
        bands = [each for each in panel.collections if each.get_gid() == "band"]
        if len(bands) > MOST_BANDS:
            for band in bands:
                band.remove()
            panel.relim()
            (low, high), top = panel.get_ylim(), panel.dataLim.y1
            panel.set_ylim(low, min(high, top + 0.05 * (top - low)) if top > low else high)


def _played(results: Results) -> list[SettingTables]:
    settings = zip(results.description.settings, results.by_setting, strict=True)
    every = (
        SettingTables(swept, tables.with_runs_averaged(), results.description.interval_s(swept))
        for swept, tables in settings
    )
    return [each for each in every if each.tables.summary["episodes"].any()]


def _shown(played: Sequence[SettingTables]) -> SettingTables:
    """Return the last setting that was played, or the last with a value of a ranking other than the share."""
    measured = (each for each in played if each.tables.has_values(each.tables.leader.ranking))
    ranked = [each for each in measured if each.tables.leader.ranking != SHARE]
    return (ranked or played)[-1]


def _charts(results: Results) -> Iterator[Chart]:
    """Yield the ranked chart, those of the sets that are shown, and the chart over a sweep."""
    if not (played := _played(results)):
        return
    description, styles, shown = results.description, styles_for(results.description.labels), _shown(played)
    figure = ranked_chart(shown.tables, paired_leads(shown.tables), description.reference, styles)
    yield Chart(RANKED, "The agents from the best down", "", figure, shown.swept)
    drawers = filter(None, (CHARTS.get(each.name) for each in shown_sets(shown.tables.sets)))
    charts = [chart for draw in drawers for chart in draw(shown, played, styles)]
    if len(description.settings) > 1:
        charts += sweep_charts(description.settings, results.by_setting, styles)
    summary = pd.concat([tables.summary for tables in results.by_setting])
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


def _page(results: Results, pictures: dict[str, Picture]) -> str:
    description, played = results.description, _played(results)
    sections = [
        {
            "label": label_of(swept),
            "groups": wording.groups_of(tables),
            "summary": wording.summary_cells(tables, ranked=True),
            "differences": wording.difference_cells(tables),
            "notes": wording.footnotes(tables),
        }
        for swept, tables in zip(description.settings, results.by_setting, strict=True)
    ]
    lead: dict[str, Any] = {}
    order = description.labels
    if played:
        swept, tables, _ = _shown(played)
        lead = {
            "label": label_of(swept),
            "standings": standings_of(tables, description.reference),
            "notes": wording.footnotes(tables),
            "verdict": wording.verdict(tables),
            "is_cost": tables.ranking.is_cost,
        }
        order = tables.ranked_summary["agent"].tolist()
    films = {agent: results.films[agent] for agent in order if agent in results.films}
    best, *others = films or [""]
    second = next((agent for agent in (description.reference, *others) if agent in others), best)
    ranked, rest = pictures.pop(RANKED, None), list(QUESTIONS)[-1]
    answers = {
        question: [pictures.pop(name) for start in names for name in list(pictures) if name.startswith(start)]
        for question, names in QUESTIONS.items()
    }
    script = (_HERE / "replay.js").read_text("utf-8")
    page = _TEMPLATES.get_template(f"{PAGE}.jinja").render(
        description=description,
        lead=lead,
        ranked=ranked,
        answers=answers | {rest: list(pictures.values())},
        replay=packed_replay(description.study, films, description.config | description.settings[-1]),
        first_shown=(best, second),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        sections=sections,
        explained=wording.explained_sets(results.by_setting),
        ranks_by_share=any(tables.leader.ranking == SHARE for tables in results.by_setting),
        gaps=results.gaps,
        manifest=json.dumps(results.manifest, indent=1, ensure_ascii=False),
    )
    return f"{page}\n{PARTIAL}" if results.is_partial else page


def _animate(camera: Camera, frames: list[Frame], agent: str, path: Path) -> None:
    stills = (Image.fromarray(camera(frame, f"{agent}, interval {at}")) for at, frame in enumerate(frames, 1))
    with atomic_path(path) as draft:
        next(stills).save(draft, save_all=True, append_images=stills, duration=FRAME_MS, loop=0)


def packed_replay(study: Study, films: Mapping[str, list[Frame]], parameters: Values) -> str | None:
    """Return the agents' scenes as JSON, compressed and in Base64, or None if there are none to show.

    If they are too large, only every second, fourth or further interval is kept, and in the end only the
    first agents. Base64 cannot hold markup, so no label can leave the script's data.
    """
    agents, length = list(films), min(map(len, films.values()), default=0)
    if not length or (first := study.scene(films[agents[0]][-1])) is None:
        return None
    stride, marks = 1, len(first["nodes"]) + len(first["links"])
    while agents:
        shown = range(length - 1, -1, -stride)[::-1]
        if marks * len(shown) * len(agents) <= MOST_MARKS:
            scenes = [[study.scene(films[agent][at]) for at in shown] for agent in agents]
            intervals, key = [at + 1 for at in shown], study.scene_key(parameters)
            content = {"agents": agents, "intervals": intervals, "scenes": scenes, "key": key}
            packed = gzip.compress(json.dumps(content, separators=(",", ":")).encode(), 6, mtime=0)
            if len(packed) <= MOST_BYTES * 3 / 4:
                return base64.b64encode(packed).decode()
        stride, agents = 2 * stride, agents if len(shown) > 1 else agents[: len(agents) // 2]
    return None
