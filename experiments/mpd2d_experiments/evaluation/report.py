"""report.html, which needs no other file, and the pictures saved beside it."""

import base64
import io
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import jinja2
import numpy as np
from PIL import Image

from mpd2d_env import Config, InputError
from mpd2d_env.drawing import Film, Scene
from mpd2d_env.files.atomic import atomic_path, write_atomically
from mpd2d_experiments.engine.inventory import PARTIAL
from mpd2d_experiments.evaluation import charts, site_charts, traffic_charts, wording
from mpd2d_experiments.evaluation.findings import Findings
from mpd2d_experiments.evaluation.outline import label_of
from mpd2d_experiments.evaluation.results import Frame
from mpd2d_experiments.output.style import png_of, styles_for

PAGE = "report.html"
DPI = 110
FRAME_MS = 400

_CHARTS = {  # each with the table that it is drawn from
    "jain": (
        charts.jain_over_time,
        "intervals",
        "Jain's index over time",
        "Means over the episodes, with 95% bands.",
    ),
    "modes": (
        charts.modes_over_time,
        "intervals",
        "Throughput by mode over time",
        "Planned throughput counts every active link at its interference-free rate. The black line is what "
        "flows receive end to end.",
    ),
    "flows": (
        charts.flow_distribution,
        "flow_rates",
        "Delivered rate per flow",
        "Every flow counts once in every interval. Further right is better.",
    ),
    "quality": (
        charts.quality_against_time,
        "summary",
        "Quality against decision time",
        "Up and to the left is better. Bars are 95% intervals, and times are by the wall clock. A * marks "
        "an agent whose share rests on optima that were not all proved.",
    ),
}
_TRAFFIC_CHARTS = {
    "backlog": (
        traffic_charts.backlog_over_time,
        "intervals",
        "Backlog over time",
        "What is still waiting after each interval, what was lost in it, and the D2D links that were set up. "
        "Means over the episodes, with 95% bands.",
    ),
    "users": (
        traffic_charts.users_on_time,
        "users",
        "On-time share of each user",
        "Bits carried over bits carried or lost, on the flows that a user is an end of. Someone who takes "
        "over a slot is another user. One with nothing carried or lost is left out above, and white below. "
        "What is still waiting does not count, which flatters those who arrive just before the end.",
    ),
    "modes": (
        charts.modes_over_time,
        "intervals",
        "Throughput by mode over time",
        "Planned throughput counts every active link at its interference-free rate, even while it is coming "
        "up or has nothing to send. The black line is what flows receive end to end.",
    ),
    "quality": (
        charts.quality_against_time,
        "summary",
        "Quality against decision time",
        "A higher share, a lower delay and less time are better. Bars are 95% intervals, and times are by "
        "the wall clock.",
    ),
}
_PER_SITE = (
    "Means over all intervals and episodes. Users and handovers are the same under every agent. A flow "
    "counts at its sender's site, and a downlink flow at its receiver's. The numbers are in sites.csv."
)


class Picture(NamedTuple):
    title: str
    caption: str
    png: bytes

    @property
    def address(self) -> str:
        return f"data:image/png;base64,{base64.b64encode(self.png).decode()}"


def publish(findings: Findings, path: Path, gif: Sequence[str]) -> list[str]:
    """Write the page and its pictures into the folder `path`. Returns what had to be left out, and why."""
    outline, films, left_out = findings.outline, findings.films, []
    pictures = _charts(findings)
    for name, picture in pictures.items():
        write_atomically(path / f"{name}.png", picture.png)

    try:
        cell = outline.cell(outline.settings[-1])
    except InputError as error:  # a value that only another release takes
        films = {}
        left_out.append(f"the pictures of the cell: {error}")
    cells, film = [], Film()
    for agent, frames in films.items():
        _still(film, cell, frames, len(frames), agent).save(png_file := io.BytesIO(), "png")
        cells.append(Picture(agent, f"interval {len(frames)}", png_file.getvalue()))
    write_atomically(path / PAGE, _page(findings, list(pictures.values()), cells).encode(errors="replace"))

    for agent in gif:
        name = re.sub(r"[^\w.=-]+", "_", agent)[-80:]
        if name != agent:  # two labels can be spelt alike once they are fit for a file's name
            name += f"-{outline.agents.index(agent) + 1}"
        if agent in films:
            _animate(film, cell, films[agent], agent, path / f"episode-{name}.gif")
        else:
            left_out.append(f"episode-{name}.gif: the first episode of {agent} is not there to be drawn")
    return left_out


def _charts(findings: Findings) -> dict[str, Picture]:
    """The charts of a single setting are of the last one with a played episode, and with demand if any."""
    outline, by_setting = findings.outline, findings.by_setting
    played = [place for place, tables in enumerate(by_setting) if tables.summary["episodes"].any()]
    if not played:
        return {}
    styles, pictures = styles_for(outline.agents), {}
    if series := traffic_charts.load_series(outline, by_setting):
        caption = "The load is that of all flows, as measured. Means over the episodes, with 95% bands."
        png = png_of(traffic_charts.against_load(series, styles), DPI)
        pictures["load"] = Picture("On-time share against offered load", caption, png)
    if len(by_setting) > 1:
        png = png_of(charts.over_the_sweep(outline.settings, by_setting, styles), DPI)
        pictures["sweep"] = Picture("Over the sweep", "Means over the episodes, with 95% bands.", png)
    last = max(played, key=lambda place: (by_setting[place].has_demand, place))
    swept, tables = outline.settings[last], by_setting[last]
    shown = _TRAFFIC_CHARTS if tables.has_traffic else _CHARTS
    if tables.has_traffic and not tables.has_demand:  # there are no shares to draw
        shown = {name: shown[name] for name in ("backlog", "modes")}
    for name, (chart, source, title, caption) in shown.items():
        if len(getattr(tables, source)):
            png = png_of(chart(tables, styles, outline.interval_s(swept)), DPI)
            pictures[name] = Picture(f"{title} at {label_of(swept)}" if swept else title, caption, png)
    if several := [place for place in played if by_setting[place].sites["site"].any()]:
        swept, title = outline.settings[several[-1]], "Load per site"
        png = png_of(site_charts.load_per_site(by_setting[several[-1]].sites, styles), DPI)
        pictures["sites"] = Picture(f"{title} at {label_of(swept)}" if swept else title, _PER_SITE, png)
    return pictures


def _page(findings: Findings, pictures: list[Picture], cells: list[Picture]) -> str:
    sections = [
        {
            "label": label_of(swept),
            "has_traffic": tables.has_traffic,
            "groups": wording.groups_of(tables),
            "summary": wording.summary_cells(tables),
            "differences": wording.difference_cells(tables),
            "notes": wording.footnotes(tables.summary),
        }
        for swept, tables in zip(findings.outline.settings, findings.by_setting, strict=True)
    ]
    templates = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    page = templates.from_string(Path(__file__).with_name(f"{PAGE}.jinja").read_text("utf-8")).render(
        outline=findings.outline,
        sections=sections,
        of_sites=wording.OF_SITES,
        on_time=wording.ON_TIME,
        pictures=pictures,
        cells=cells,
        gaps=findings.gaps,
        manifest=json.dumps(findings.manifest, indent=1, ensure_ascii=False),
    )
    return f"{page}\n{PARTIAL}" if findings.gaps.missing or findings.from_tables else page


def _animate(film: Film, config: Config, frames: list[Frame], agent: str, path: Path) -> None:
    stills = (_still(film, config, frames, interval, agent) for interval in range(1, len(frames) + 1))
    with atomic_path(path) as draft:
        next(stills).save(draft, save_all=True, append_images=stills, duration=FRAME_MS, loop=0)


def _still(film: Film, config: Config, frames: list[Frame], interval: int, agent: str) -> Image.Image:
    frame = frames[interval - 1]
    scene = Scene(
        config,
        positions_m=np.array(frame["positions_m"], float),
        satisfaction_bits=np.array(frame["satisfaction_bits"], float),
        links=frame["links"],
        new_links=frame.get("new_links", ()),
        sites_m=np.array(frame.get("sites_m", [[0, 0]]), float),
        serving=np.array(frame["serving"]) if frame.get("serving") else None,
    )
    return Image.fromarray(film.frame(scene, f"{agent}, interval {interval}"))
