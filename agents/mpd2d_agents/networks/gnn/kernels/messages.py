"""This kernel sums messages along edges, without the array of edges by channels that a gather would fill."""

import numpy as np

from mpd2d_env.kernels import kernel


@kernel
def add_messages(ends: np.ndarray, weights: np.ndarray, to: int, said: np.ndarray, heard: np.ndarray) -> None:
    """Add each edge's weighted row of `said` to the row of `heard` in column `to` of its ends.

    Both are (copies of the graph, rows, channels).
    """
    for copy in range(len(said)):
        for edge in range(len(weights)):
            # Numba does not test an unsigned index for being negative.
            listener, speaker = np.uint64(ends[edge, to]), np.uint64(ends[edge, 1 - to])
            weight = weights[edge]
            for channel in range(said.shape[2]):
                heard[copy, listener, channel] += weight * said[copy, speaker, channel]
