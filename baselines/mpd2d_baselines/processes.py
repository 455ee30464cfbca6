"""Child processes that run functions, and can crash or be killed without harm to their parent.

loky starts them, so a script needs no `__main__` guard. Its executor is not used: that replaces a worker
whose memory has grown, together with a solver's models, and it leaks semaphores when a process is killed.
"""

import contextlib
import ctypes
import gc
import io
import multiprocessing
import multiprocessing.resource_tracker
import os
import pickle
import signal
import sys
import threading
import traceback
import weakref
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

import cloudpickle

Result = TypeVar("Result")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_SAFE_PATH = "PYTHONSAFEPATH"  # keeps a user's `queue.py` from hiding the real one while Python starts
_PR_SET_PDEATHSIG = 1


class CrashError(RuntimeError):
    """A child process died before it answered."""


class ChildProcess:
    """A fresh interpreter, since CBC can hang under fork. Functions and results travel by cloudpickle.

    The child has its parent's `sys.path` and working directory. It leaves Ctrl-C to its parent, reads no
    input and prints only to standard error. It ends when this object or its parent is gone, even by
    `kill -9`. Any thread may use it, but only one at a time.

    Args:
        resident: An object that is copied into the child and stays there, for `ask`.
    """

    def __init__(self, resident: object = None) -> None:
        self._pipe, pipe = multiprocessing.Pipe()
        lifeline, held_end = multiprocessing.Pipe(duplex=False)
        weakref.finalize(self, held_end.close)
        started: Future[Any] = Future()
        arguments = (pipe, lifeline, sys.path, resident)
        self._watcher = threading.Thread(target=_start_and_watch, args=(started, arguments), daemon=True)
        self._watcher.start()
        self._process = started.result()
        self.pid: int = self._process.pid
        pipe.close()
        lifeline.close()
        self.call(os.getpid)  # waits until the child is ready

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Return what the function returns in the child, or raise what it raises there.

        Raises:
            CrashError: The child has died. An interrupted call kills it too.
        """
        return self._exchange(function, arguments)

    def ask(self, method: str, *arguments: Any) -> Any:
        """Call a method of the resident object, as `call` calls a function."""
        return self._exchange(method, arguments)

    def kill(self) -> None:
        """End the child, even in the middle of another thread's call."""
        if self._watcher.is_alive():
            with contextlib.suppress(OSError):
                os.kill(self.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
            self._watcher.join()

    def _exchange(self, *request: Any) -> Any:
        pickled = cloudpickle.dumps(request)
        try:
            self._pipe.send_bytes(pickled)
            self._pipe.poll(None)  # Ctrl-C would not end a read once CBC has run in this process.
            answer = self._pipe.recv_bytes()
        except (EOFError, OSError):
            self._watcher.join(1)  # so that a child that is exiting keeps its own exit code
            self.kill()
            code = self._process.returncode
            ending = next((each.name for each in signal.Signals if -each == code), f"exit code {code}")
            raise CrashError(f"its process crashed ({ending})") from None
        except BaseException:
            self.kill()
            raise
        result, remote_traceback = pickle.loads(answer)
        if remote_traceback:
            raise result from RuntimeError(f"in a child process:\n{remote_traceback}")
        return result


def _start_and_watch(started: Future[Any], arguments: tuple[Any, ...]) -> None:
    """Start a child and wait for its end, since Linux kills it when the thread that started it ends."""
    try:
        from loky.backend import process, resource_tracker  # Most programs never start a process.

        if os.name == "posix":
            os.putenv(_SAFE_PATH, "1")  # for the two helper processes that loky needs
            multiprocessing.resource_tracker.ensure_running()
            resource_tracker.ensure_running()
            os.putenv(_SAFE_PATH, os.environ.get(_SAFE_PATH, ""))
            # The child inherits a blocked Ctrl-C. Starting those helpers later would unblock it.
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        settings = _ONE_THREAD | {_SAFE_PATH: "1"}
        child = process.LokyProcess(target=_child_main(), args=arguments, daemon=False, env=settings)
        with contextlib.ExitStack() as streams:  # loky flushes both, though a program may have neither
            if sys.stdout is None:
                streams.enter_context(contextlib.redirect_stdout(io.StringIO()))
            if sys.stderr is None:
                streams.enter_context(contextlib.redirect_stderr(io.StringIO()))
            # `start` would refuse in a daemon, such as Dask's workers, and make the exit wait for the child.
            running = child._Popen(child)  # noqa: SLF001
    except BaseException as error:
        started.set_exception(error)
    else:
        started.set_result(running)
        running.wait()


def _child_main() -> Callable[..., None]:
    """Return the child's main function. A local one is pickled by value, so the child need not import us."""

    def main(pipe: Any, lifeline: Any, path: list[str], resident: object) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        gc.set_threshold(20_000)  # Frequent collections would take a tenth of the time of its imports.
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        with contextlib.suppress(OSError):
            os.dup2(2, 1)
        sys.path[:] = path
        del os.environ[_SAFE_PATH]
        multiprocessing.set_start_method(None, force=True)  # loky has made itself the default
        if sys.platform == "linux":  # This also ends compiled code that lets no other thread run.
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
            os.register_at_fork(after_in_child=pipe.close)  # or a forked copy would hide a crash
        threading.Thread(target=exit_with_parent, args=(lifeline,), daemon=True).start()
        with contextlib.suppress(EOFError, OSError):
            while True:
                pipe.send_bytes(answer(pipe.recv_bytes(), resident))
        os._exit(0)

    def answer(request: bytes, resident: object) -> bytes:
        try:
            function, arguments = pickle.loads(request)
            function = getattr(resident, function) if isinstance(function, str) else function
            return cloudpickle.dumps((function(*arguments), None))
        except BaseException as error:
            return cloudpickle.dumps((error, traceback.format_exc()))
        finally:
            with contextlib.suppress(Exception):
                sys.stdout.flush()

    def exit_with_parent(lifeline: Any) -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(0)

    return main
