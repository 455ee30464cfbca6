"""The search is simulated annealing on the paper's objective z or, in `refining`, on any other goal."""

from mpd2d_baselines.search.agent import Search
from mpd2d_baselines.search.kernels.refine import Goal as Goal
from mpd2d_baselines.search.kernels.refine import value_of as value_of

__all__ = ["Search"]
