"""The search is simulated annealing on the paper's objective z or, in `refining`, on any other goal."""

from mpd2d_baselines.search.agent import Search

__all__ = ["Search"]
