"""Tracks are positions that replace the random waypoints. A trace or a user's own mobility gives them."""

from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.bridge.stepping import Batch


def lay_tracks(batch: Batch, cells: int | slice, positions_m: Floats, ids: Ints, n_intervals: int) -> None:
    """Give cells positions of shape (frames, N, 2), and the ids of shape (frames, N) of who is at them.

    If there are fewer frames than `n_intervals`, the episode is shortened.
    """
    frames = len(ids)
    batch.track_m[cells, :frames], batch.track_ids[cells, :frames] = positions_m, ids
    batch.clock["n_frames"][cells] = frames
    batch.clock["n_intervals"][cells] = min(frames, n_intervals)
