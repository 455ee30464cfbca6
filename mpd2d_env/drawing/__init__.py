"""Pictures of cells, with users shaded by satisfaction or losses and links coloured by mode."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray

from mpd2d_env.drawing.scene import Scene as Scene
from mpd2d_env.drawing.scene import scene_of
from mpd2d_env.drawing.sheet import MODE_COLOURS, Sheet, pixels_of
from mpd2d_env.drawing.sheet import Film as Film
from mpd2d_env.problem import Links, Problem

__all__ = ["MODE_COLOURS", "draw_decision", "picture_of"]


def draw_decision(problem: Problem, links: Links, title: str = "") -> Figure:
    """Draw the cells with these links on a matplotlib `Figure`, with users shaded by their satisfaction.

    That is the satisfaction after the interval. With traffic, the shade is the share of bits lost so far.

    Args:
        problem: The interval to draw.
        links: Feasible links, as a Boolean mask of shape (links,) or a list of `[tx, rx, mode]`.
        title: The text above the picture.
    """
    return draw(scene_of(problem, problem.score(links)), title)


def picture_of(figure: Figure) -> NDArray[np.uint8]:
    """Render a matplotlib `Figure` as RGB values from 0 to 255, with shape (height, width, 3).

    Args:
        figure: What to render, such as the result of `draw_decision`.
    """
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return pixels_of(canvas)


def draw(scene: Scene, title: str) -> Figure:
    """Draw one scene on a new `Figure`. A `Film` is quicker for the pixels of many scenes."""
    sheet = Sheet(scene.view())
    sheet.show(scene, title)
    return sheet.figure
