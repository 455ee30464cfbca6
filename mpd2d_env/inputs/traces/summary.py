"""A summary says what was understood of a trace, in numbers that a user can check."""

from typing import Any

import numpy as np

from mpd2d_env.inputs.traces.reading import read_trace
from mpd2d_env.inputs.traces.trace import legs
from mpd2d_env.settings.trace_options import TraceOptions


def summarise(options: TraceOptions) -> dict[str, Any]:
    """Summarise the whole trace, whether inside the cell or not.

    Args:
        options: The file's path, in `trace`, and how to read it.

    Returns:
        Plain JSON values: the format and columns, the number of people, the times, extent and speeds, and the
            reader's notes. `x_range`, `y_range` and `enb` are in the file's own coordinates. The speeds are
            None if nobody has two positions.
    """
    trace = read_trace(options)
    length_m, duration_s = legs(trace.time_s, trace.xy_m, trace.status)
    return {
        "format": trace.format,
        "columns": trace.columns,
        "users": len(trace.names),
        "peak_users": trace.peak_users(),
        "still": trace.still,
        "start_s": trace.start_s,
        "duration_s": round(trace.end_s - trace.start_s, 9),
        "x_range": trace.bounds[:, 0].tolist(),
        "y_range": trace.bounds[:, 1].tolist(),
        "enb": list(trace.frame.origin),
        "extent_m": np.ptp(trace.xy_m, axis=0).round(9).tolist(),
        "farthest_m": round(float(np.hypot(*trace.xy_m.T).max()), 9),
        "mean_speed_mps": round(float(length_m.sum() / duration_s.sum()), 9) if len(length_m) else None,
        "max_speed_mps": round(float((length_m / duration_s).max()), 9) if len(length_m) else None,
        "notes": trace.notes,
    }
