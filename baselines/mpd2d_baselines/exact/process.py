"""Each solver runs in a process of its own.

Inside the caller's process a solver would ignore Ctrl-C, print to its terminal, share HiGHS's threads with
the caller's own models, and keep whatever memory it leaks. A process can be ended, and is replaced now and
then. CBC and OR-Tools could not even share one, since each brings its own build of the same libraries.
"""

import atexit
import contextlib
import os
import pickle
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

MOST_USES = 1000  # a process is replaced after this many decisions, in case its solver leaks
_idle: dict[str, list["SolverProcess"]] = defaultdict(list)  # by server
_solver_seconds = 0.0


def cpu_seconds() -> float:
    """Read a CPU clock that also counts the exact agents' solvers, which run in other processes.

    Returns:
        `time.process_time()` plus the CPU seconds that solvers have spent on this process's problems.
    """
    return time.process_time() + _solver_seconds


class SolverProcess:
    """This runs a `server`, a module beside this file, which answers pickled requests until input ends."""

    def __init__(self, server: str) -> None:
        self.uses = 0
        self.child = subprocess.Popen(
            [sys.executable, "-P", *(Path(__file__).with_name(f"{name}.py") for name in ("serving", server))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,  # Ctrl-C is the caller's to handle
        )

    def ask(self, method: str, *arguments: Any, timed: bool = True) -> Any:
        global _solver_seconds
        assert self.child.stdin
        assert self.child.stdout
        try:
            pickle.dump((method, arguments), self.child.stdin)
            self.child.stdin.flush()
            answer, error, seconds = pickle.load(self.child.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            self.stop()
            raise RuntimeError(f"the solver's process crashed (exit code {self.child.returncode})") from None
        _solver_seconds += seconds if timed else 0.0
        if error:
            raise RuntimeError(f"the solver failed: {error}")
        return answer

    def stop(self) -> None:
        self.child.kill()
        self.child.wait()
        self.close_pipes()

    def close_pipes(self) -> None:
        for pipe in filter(None, (self.child.stdin, self.child.stdout)):
            with contextlib.suppress(OSError):
                pipe.close()


@contextlib.contextmanager
def solver_process(server: str) -> Iterator[SolverProcess]:
    """Lend a running solver process for one decision.

    The process is kept for the next decision, unless this one is interrupted or fails.
    """
    process = _take(server)
    try:
        # This also waits for a new process, whose start counts towards no time limit and no decision.
        process.ask("clear", timed=process.uses > 0)
        yield process
    except BaseException:
        process.stop()
        raise
    process.uses += 1
    if process.uses < MOST_USES:
        _idle[server].append(process)
    else:
        process.stop()


def _take(server: str) -> SolverProcess:
    with contextlib.suppress(IndexError):
        while (process := _idle[server].pop()).child.poll() is not None:
            process.stop()
        return process
    return SolverProcess(server)


@atexit.register
def _stop_idle() -> None:
    for processes in _idle.values():
        while processes:
            processes.pop().stop()


def _disown() -> None:
    """Forget the idle processes in a forked child, because they still belong to the parent."""
    for processes in _idle.values():
        for process in processes:
            process.close_pipes()
            process.child.returncode = 0
    _idle.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown)
