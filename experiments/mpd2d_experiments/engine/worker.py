"""A worker process reads pickled work from standard input, and writes back what the work returns."""

import ctypes
import os
import pickle
import queue
import signal
import sys
import threading
import warnings
from typing import Any, BinaryIO

from mpd2d_env.errors import InputWarning
from mpd2d_experiments.engine.tasks import attempt
from mpd2d_experiments.output.text import warnings_as_notes

IDLE_S = 120  # a cluster's workers outlive a client that is killed, and would keep their processes for ever
_PR_SET_PDEATHSIG = 1


def take_the_pipes() -> tuple[queue.SimpleQueue[Any], BinaryIO]:
    """Take standard input and output for a parent's pickled requests, and for the answers to them.

    The pipes move to private descriptors, so that no `print()`, `input()` or talkative solver reaches them.
    Descriptor 0 then reads nothing, which Windows needs too: importing NumPy there waits for any thread
    that is reading from it (NumPy's issue 24290). The workers of `mpd2d evaluate` start in the same way.
    """
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    return inbox, answers


def _listen(requests: BinaryIO, inbox: queue.SimpleQueue[Any]) -> None:
    """End this process, even in the middle of a solve, as soon as its caller is gone."""
    try:
        while True:
            inbox.put(pickle.load(requests))
    finally:
        os._exit(0)


def serve() -> None:
    inbox, answers = take_the_pipes()
    if sys.platform == "linux":  # also ends a process whose compiled code never lets the listener run
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

    def next_work() -> object:
        try:
            request = inbox.get(timeout=IDLE_S)
        except queue.Empty:
            os._exit(0)
        return pickle.loads(request)()

    while True:
        answer = attempt(next_work)
        sys.stdout.flush()
        pickle.dump(answer, answers)
        answers.flush()


if __name__ == "__main__":
    with warnings_as_notes():
        warnings.simplefilter("ignore", InputWarning)  # the parent has read the same input, and said so
        serve()
