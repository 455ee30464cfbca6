"""A `Film` renders one scene after another, without drawing again the parts that stay the same."""

import threading
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from numpy.typing import NDArray

from mpd2d_env.drawing.scene import Scene
from mpd2d_env.drawing.sheet import Sheet


class Film:
    """Each frame equals a fresh drawing of its scene, pixel for pixel, and is the caller's to keep."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        # The last item is the background's pixels.
        self._kept: tuple[Sheet, FigureCanvasAgg, Any] | None = None

    def frame(self, scene: Scene, title: str) -> NDArray[np.uint8]:
        """Return the RGB pixels of a scene, with shape (height, width, 3)."""
        with self._lock:
            setting = scene.setting()
            if self._kept is None or self._kept[0].setting != setting:
                self._kept = _with_background(Sheet(setting))
            sheet, canvas, background = self._kept
            sheet.show(scene, title)
            canvas.restore_region(background)
            renderer = canvas.get_renderer()
            for artist in sheet.foreground():
                for part in _ticks_of(artist) if isinstance(artist, Axis) else [artist]:
                    part.draw(renderer)
            return pixels_of(canvas)


def pixels_of(canvas: FigureCanvasAgg) -> NDArray[np.uint8]:
    """Return a canvas's RGB pixels. Copying channel by channel is several times as fast as in one go."""
    rgba = np.asarray(canvas.buffer_rgba())
    return np.stack([rgba[..., channel] for channel in range(3)], axis=-1)


def _ticks_of(axis: Axis) -> list[Artist]:
    """Return an axis's ticks that are in view, so that they can be drawn without the axis.

    Drawing the axis itself would first measure every label twice, to place a name that it does not have.
    """
    axis.get_majorticklabels()  # brings the ticks up to date
    low, high = axis.get_view_interval()
    slack = 1e-10 * (high - low)
    return [tick for tick in axis.get_major_ticks() if low - slack <= tick.get_loc() <= high + slack]


def _with_background(sheet: Sheet) -> tuple[Sheet, FigureCanvasAgg, Any]:
    canvas, foreground = FigureCanvasAgg(sheet.figure), sheet.foreground()
    for artist in foreground:
        artist.set_visible(False)
    canvas.draw()
    for artist in foreground:
        artist.set_visible(True)
    return sheet, canvas, canvas.copy_from_bbox(sheet.figure.bbox)
