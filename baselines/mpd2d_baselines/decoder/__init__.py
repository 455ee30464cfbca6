"""The decoder turns a score for each candidate link into a feasible allocation.

Every heuristic builds on it, and so do the learned agents, which import its compiled parts from here.
"""

from mpd2d_baselines.decoder.kernels.decode import decode_scores as decode_scores
from mpd2d_baselines.decoder.kernels.decode_cells import decode_cells as decode_cells
from mpd2d_baselines.decoder.kernels.presolve import viable as viable
