"""Runs functions in a child process, which can crash or be killed without harm to its parent."""

import contextlib
import ctypes
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar

Result = TypeVar("Result")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_PR_SET_PDEATHSIG = 1
_starting = threading.Lock()


class CrashError(RuntimeError):
    """A child process died before it answered."""


class ChildProcess:
    """One fresh interpreter, since CBC can hang under fork. Functions and results travel by cloudpickle.

    It leaves Ctrl-C to its parent and prints only to standard error. On Linux it dies with the thread that
    made it, even under `kill -9`.
    """

    def __init__(self) -> None:
        import loky  # Most programs never start a process.

        self._executor = loky.ProcessPoolExecutor(1, initializer=_detach, env=_ONE_THREAD)
        with _starting:
            # Dask's and Stable-Baselines3's workers are daemons, which Python forbids to have children.
            parent = multiprocessing.current_process()
            was_daemon, parent.daemon = parent.daemon, False
            try:
                pid = self._executor.submit(os.getpid)
            finally:
                parent.daemon = was_daemon
        self.pid: int = pid.result()

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Return what the function returns in the child, or raise what it raises there."""
        from loky.process_executor import TerminatedWorkerError

        try:
            return self._executor.submit(function, *arguments).result()
        except TerminatedWorkerError as error:
            ending = str(error).partition("{")[2].partition("}")[0]  # such as SIGSEGV(-11)
            raise CrashError(f"its process crashed ({ending or 'for no known reason'})") from None

    def kill(self) -> None:
        """End the child, even in the middle of a call."""
        with contextlib.suppress(OSError):
            os.kill(self.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
        self._executor.shutdown()


def _detach() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
