"""A picture of the cells: users shaded by satisfaction, links coloured by mode. It needs no display."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray

from mpd2d_env.drawing.film import Film as Film
from mpd2d_env.drawing.film import pixels_of
from mpd2d_env.drawing.panel import MODE_COLOURS
from mpd2d_env.drawing.scene import Scene as Scene
from mpd2d_env.drawing.sheet import Sheet
from mpd2d_env.problem import Links, Problem

__all__ = ["MODE_COLOURS", "draw_decision", "picture_of"]


def draw_decision(problem: Problem, links: Links, title: str = "") -> Figure:
    """The cells under feasible `links`, with the satisfaction that they leave."""
    outcome = problem.score(links)
    satisfaction_bits = np.where(problem.present, outcome.satisfaction, np.nan)
    scene = Scene(
        problem.config, problem.positions_m, satisfaction_bits, outcome.links, outcome.new_links,
        problem.sites_m, problem.serving,
    )  # fmt: skip
    return draw(scene, title)


def picture_of(figure: Figure) -> NDArray[np.uint8]:
    """(height, width, 3) pixels."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return pixels_of(canvas)


def draw(scene: Scene, title: str) -> Figure:
    """A figure of its own for one scene. A `Film` is quicker for the pixels of many."""
    sheet = Sheet(scene.setting())
    sheet.show(scene, title)
    return sheet.figure
