"""This module writes a run's curves for TensorBoard.

torch's `SummaryWriter` writes from a thread, which a full disk ends with a traceback that names no file. So
each event is appended at once here, in TensorBoard's own records.
"""

import math
import time
from pathlib import Path

from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.record_writer import RecordWriter


class Board:
    """A new file of events in `folder`. It replaces what earlier files have from `first_step` on."""

    def __init__(self, folder: Path, first_step: int) -> None:
        folder.mkdir(exist_ok=True)
        self._path = folder / f"events.out.tfevents.{time.time():.6f}.mpd2d"
        self._append(file_version="brain.Event:2")
        self._append(step=first_step, session_log=SessionLog(status=SessionLog.START))

    def log(self, group: str, metrics: dict[str, float], steps: int) -> None:
        """Add a point to the curve of each metric that exists."""
        known = {name: value for name, value in metrics.items() if math.isfinite(value)}
        values = [Summary.Value(tag=f"{group}/{name}", simple_value=value) for name, value in known.items()]
        self._append(step=steps, summary=Summary(value=values))

    def _append(self, **fields: object) -> None:
        try:
            with self._path.open("ab") as file:
                RecordWriter(file).write(Event(wall_time=time.time(), **fields).SerializeToString())
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self._path)) from error
