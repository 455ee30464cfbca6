"""report.html, which needs no other file, and the pictures saved beside it."""

import base64
import io
import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
from PIL import Image

from mpd2d_env import Config
from mpd2d_env.drawing import Scene, draw, picture_of
from mpd2d_env.files.atomic import atomic_path, write_atomically
from mpd2d_experiments.engine.folder import Folder
from mpd2d_experiments.evaluation import charts, wording
from mpd2d_experiments.evaluation.experiment import Experiment
from mpd2d_experiments.evaluation.tables import Tables
from mpd2d_experiments.style import png_of, styles_for

DPI = 110
FRAME_MS = 400
Frame = dict[str, Any]

_CHARTS = {
    "jain": (charts.jain_over_time, "Jain's index over time", "Means over the episodes, with 95% bands."),
    "modes": (
        charts.modes_over_time,
        "Throughput by mode over time",
        "Planned throughput counts every active link at its interference-free rate. The black line is what "
        "flows receive end to end.",
    ),
    "flows": (
        charts.flow_distribution,
        "Delivered rate per flow",
        "Every flow counts once in every interval. Further right is better.",
    ),
    "quality": (
        charts.quality_against_time,
        "Quality against decision time",
        "Up and to the left is better. Bars are 95% intervals, and times are by the wall clock. A * marks "
        "an agent whose share rests on optima that were not all proved.",
    ),
}


class Picture(NamedTuple):
    title: str
    caption: str
    png: bytes

    @property
    def address(self) -> str:
        return f"data:image/png;base64,{base64.b64encode(self.png).decode()}"


def publish(
    folder: Folder,
    experiment: Experiment,
    by_setting: Sequence[Tables],
    films: Mapping[str, list[Frame]],
    failures: Sequence[str],
    gif: Sequence[str],
) -> None:
    """`films` are the agents' first episodes in the last setting, which is also the one that is charted."""
    setting, styles = experiment.settings[-1], styles_for(experiment.labels)
    pictures = {}
    if len(by_setting) > 1 and any(len(tables.intervals) for tables in by_setting):
        png = png_of(charts.over_the_sweep(experiment, by_setting, styles), DPI)
        pictures["sweep"] = Picture("Over the sweep", "Means over the episodes, with 95% bands.", png)
    if len(by_setting[-1].intervals):
        for name, (chart, title, caption) in _CHARTS.items():
            png = png_of(chart(by_setting[-1], styles, setting.config.interval_s), DPI)
            pictures[name] = Picture(f"{title} at {setting.label}" if setting.swept else title, caption, png)
    for name, picture in pictures.items():
        write_atomically(folder.path / f"{name}.png", picture.png)

    cells = []
    for agent, frames in films.items():
        _still(setting.config, frames, len(frames), agent).save(png_file := io.BytesIO(), "png")
        cells.append(Picture(agent, f"interval {len(frames)}", png_file.getvalue()))
    sections = [
        {
            "label": point.label,
            "summary": wording.summary_cells(tables.summary),
            "differences": wording.difference_cells(tables.differences),
            "notes": wording.footnotes(tables.summary),
        }
        for point, tables in zip(experiment.settings, by_setting, strict=True)
    ]
    templates = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    page = templates.from_string(Path(__file__).with_name("report.html.jinja").read_text("utf-8")).render(
        experiment=experiment,
        changed={
            name: value
            for name, value in folder.manifest["experiment"]["config"].items()
            if name in setting.config.model_fields_set
        },
        headings=wording.HEADINGS,
        sections=sections,
        pictures=pictures.values(),
        cells=cells,
        failures=failures,
        manifest=json.dumps(folder.manifest, indent=1, ensure_ascii=False),
    )
    write_atomically(folder.path / "report.html", page.encode(errors="replace"))

    for agent in filter(films.__contains__, gif):
        name = re.sub(r"[^\w.=-]+", "_", agent)[-80:]
        if name != agent:  # two labels can be spelt alike once they are fit for a file's name
            name += f"-{experiment.labels.index(agent) + 1}"
        _animate(setting.config, films[agent], agent, folder.path / f"episode-{name}.gif")


def _animate(config: Config, frames: list[Frame], agent: str, path: Path) -> None:
    stills = (_still(config, frames, interval, agent) for interval in range(1, len(frames) + 1))
    with atomic_path(path) as draft:
        next(stills).save(draft, save_all=True, append_images=stills, duration=FRAME_MS, loop=0)


def _still(config: Config, frames: list[Frame], interval: int, agent: str) -> Image.Image:
    frame = frames[interval - 1]
    scene = Scene(
        config, np.array(frame["positions_m"]), np.array(frame["satisfaction_bits"], float), frame["links"]
    )
    pixels = picture_of(draw(scene, f"{agent}, interval {interval}"))
    return Image.fromarray(pixels)
