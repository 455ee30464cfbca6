"""Positions that replace the random waypoints: those of a trace, or of a user's own mobility."""

from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.bridge.stepping import Batch


def lay_tracks(batch: Batch, cells: int | slice, positions_m: Floats, ids: Ints, n_intervals: int) -> None:
    """Give cells (frames, N, 2) positions and (frames, N) who is at them. Few frames shorten the episode."""
    frames = len(ids)
    batch.track_m[cells, :frames], batch.track_ids[cells, :frames] = positions_m, ids
    batch.clock["n_frames"][cells] = frames
    batch.clock["n_intervals"][cells] = min(frames, n_intervals)
