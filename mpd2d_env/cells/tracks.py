"""Positions that replace the random waypoints: those of a trace, or of a user's own mobility."""

from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.bridge.stepping import Batch
from mpd2d_env.config import Config


def lay_tracks(batch: Batch, cells: int | slice, positions_m: Floats, ids: Ints, n_intervals: int) -> None:
    """Give cells (frames, N, 2) positions and (frames, N) who is at them. Few frames shorten the episode."""
    frames = len(ids)
    batch.track_m[cells, :frames], batch.track_ids[cells, :frames] = positions_m, ids
    batch.clock["n_frames"][cells] = frames
    batch.clock["n_intervals"][cells] = min(frames, n_intervals)


def tracks_of_trace(config: Config, sites_m: Floats) -> tuple[Floats, Ints]:
    from mpd2d_env.traces.tracks import trace_tracks  # the readers are slow to import

    sizes = {
        name: getattr(config, name) for name in ("n_users", "n_intervals", "interval_s", "cell_radius_m")
    }
    return trace_tracks(config, **sizes, sites=config.n_sites if config.sites is None else sites_m)
