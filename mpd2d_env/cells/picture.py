"""This module turns a cell into the pixels that `render()` returns."""

import weakref
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from mpd2d_env.cells.batch import Cells

if TYPE_CHECKING:
    from mpd2d_env.drawing import Film, Scene

# Films are kept beside the batches, so that a copy or pickle of an environment has no matplotlib figure.
_films: "weakref.WeakKeyDictionary[Cells, Film]" = weakref.WeakKeyDictionary()


def render(cells: Cells, cell: int) -> NDArray[np.uint8]:
    from mpd2d_env.drawing import Film  # matplotlib is slow to import

    interval = int(cells.batch.clock[cell, 0]["interval"])
    title = f"Interval {interval}" if interval else "Before the first interval"
    return _films.setdefault(cells, Film()).frame(scene_in(cells, cell), title)


def scene_in(cells: Cells, cell: int) -> "Scene":
    """Return the scene of the interval last played, or of the coming one if none has been played."""
    from mpd2d_env.drawing import Scene

    problem, outcome = cells.problem(cell), cells.outcome(cell)
    if outcome is None:
        bits = np.where(problem.present, cells.batch.nodes["satisfaction_bits"][cell], np.nan)
        shares = np.full(len(bits), np.nan) if problem.config.has_traffic else None
        return Scene(
            problem.config, problem.positions_m, bits, [], [], problem.sites_m, problem.serving, shares
        )
    played_m = cells.batch.played_m[cell]
    return Scene(
        problem.config,
        positions_m=np.nan_to_num(played_m[:, :2]),
        satisfaction_bits=np.where(np.isnan(played_m[:, 0]), np.nan, outcome.satisfaction),
        links=outcome.links,
        new_links=outcome.new_links,
        sites_m=problem.sites_m,
        serving=played_m[:, 2].astype(np.int64),
        on_time_share=outcome.traffic.user_on_time_share if outcome.traffic else None,
    )
