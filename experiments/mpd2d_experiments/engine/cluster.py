"""This module runs tasks on a Dask cluster.

Each of Dask's threads hands its task to a process of ours. A solver that crashes then takes no Dask
worker with it, and CBC, which is not thread-safe, runs alone however the workers were started.
"""

import contextlib
import uuid
from collections.abc import Generator, Sequence
from typing import Any

import cloudpickle

from mpd2d_env.errors import InputError, require
from mpd2d_experiments.engine.identity import code_digest
from mpd2d_experiments.engine.processes import Processes
from mpd2d_experiments.engine.tasks import Failure, Task, Work

CONNECT_S = 10
_PROCESSES: dict[str, Processes] = {}  # on a Dask worker, by run: no run meets another's imported modules


def run_on_cluster(
    tasks: Sequence[Task], address: str, head_start: Work | None
) -> Generator[tuple[Task, Any], None, None]:
    """Yield each task with its result or `Failure`, as it ends. Dask reassigns a lost worker's tasks."""
    distributed = require("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler: no Dask scheduler answers at {address!r}: {error}") from None
    run, code = uuid.uuid4().hex, code_digest()
    with client:
        try:
            futures = {
                client.submit(
                    _run,
                    run,
                    code,
                    head_start,
                    cloudpickle.dumps(task.work),
                    key=f"mpd2d-{run}{place}",
                    priority=-place,
                ): task
                for place, task in enumerate(tasks)
            }
            for future in distributed.as_completed(futures, loop=client.loop):
                try:
                    answer = future.result()
                except Exception as error:  # workers that keep dying, or that lack this package
                    answer = Failure(f"on the cluster, {type(error).__name__}: {error}".splitlines()[0])
                yield futures.pop(future), answer
                future.release()
        finally:
            with contextlib.suppress(Exception):  # the scheduler may be what was lost
                client.cancel(list(futures))
                client.run(_end, run, on_error="ignore")


def _run(run: str, code: str, head_start: Work | None, pickled_work: bytes) -> Any:
    if code != code_digest():
        return Failure("a worker has other MPD2D code than this machine: install the same, and restart it")
    return _PROCESSES.setdefault(run, Processes(head_start)).run(pickled_work)


def _end(run: str) -> None:
    _PROCESSES.setdefault(run, Processes()).close()
