"""This package draws cells, with users shaded by satisfaction or losses, and links coloured by mode.

It needs no display.
"""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray

from mpd2d_env.drawing.scene import Scene as Scene
from mpd2d_env.drawing.sheet import MODE_COLOURS, Sheet, pixels_of
from mpd2d_env.drawing.sheet import Film as Film
from mpd2d_env.problem import Links, Problem

__all__ = ["MODE_COLOURS", "draw_decision", "picture_of"]


def draw_decision(problem: Problem, links: Links, title: str = "") -> Figure:
    """Draw the cells with these links active, and shade the users by their satisfaction afterwards.

    With traffic, the users are shaded by the share of their bits that they have lost so far instead.

    Args:
        problem: The interval to draw.
        links: Feasible links, as a Boolean mask of shape (links,) or a list of `[tx, rx, mode]`.
        title: The text above the picture.

    Returns:
        A matplotlib `Figure`, which can be saved with its `savefig`.
    """
    outcome = problem.score(links)
    satisfaction_bits = np.where(problem.present, outcome.satisfaction, np.nan)
    scene = Scene(
        problem.config, problem.positions_m, satisfaction_bits, outcome.links, outcome.new_links,
        problem.sites_m, problem.serving, outcome.traffic.user_on_time_share if outcome.traffic else None,
    )  # fmt: skip
    return draw(scene, title)


def picture_of(figure: Figure) -> NDArray[np.uint8]:
    """Render a matplotlib `Figure` as pixels.

    Args:
        figure: What to render, such as the result of `draw_decision`.

    Returns:
        RGB values from 0 to 255, with shape (height, width, 3).
    """
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return pixels_of(canvas)


def draw(scene: Scene, title: str) -> Figure:
    """Draw one scene on a new `Figure`. A `Film` is quicker for the pixels of many scenes."""
    sheet = Sheet(scene.setting())
    sheet.show(scene, title)
    return sheet.figure
