"""This module divides the first run's compilation among the workers."""

from mpd2d_baselines import Demm, Search
from mpd2d_experiments.inputs.agents import warm_up


def share_compilation(turn: int) -> None:
    """Have every second worker start with the agents' kernels, while the others start with the cell's.

    Each then finds in Numba's cache what the other has compiled meanwhile.
    """
    if turn % 2:
        warm_up(Search())
        warm_up(Demm())
