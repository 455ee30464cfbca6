"""A cell as the pixels that `render()` returns."""

import numpy as np
from numpy.typing import NDArray

from mpd2d_env.cells.batch import Cells


def render(cells: Cells, cell: int) -> NDArray[np.uint8]:
    """The interval last played, or the coming one if none has been."""
    from mpd2d_env.drawing import draw, picture_of, scene_of  # matplotlib is slow to import

    scene = scene_of(cells.problem(cell), [])
    interval = int(cells.batch.clock[cell, 0]["interval"])
    if outcome := cells.outcome(cell):
        played_m = cells.batch.played_m[cell]
        scene = scene._replace(
            positions_m=np.nan_to_num(played_m[:, :2]),
            satisfaction_bits=np.where(np.isnan(played_m[:, 0]), np.nan, outcome.satisfaction),
            links=outcome.links,
            new_links=outcome.new_links,
        )
    return picture_of(draw(scene, f"Interval {interval}" if interval else "Before the first interval"))
