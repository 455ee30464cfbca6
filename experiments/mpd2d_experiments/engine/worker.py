"""A worker process reads pickled work from standard input, and writes back what the work returns."""

import ctypes
import os
import pickle
import queue
import signal
import sys
import warnings

from mpd2d_baselines.exact.serving import take_the_pipes
from mpd2d_env.errors import InputWarning
from mpd2d_experiments.engine.tasks import attempt
from mpd2d_experiments.output.text import warnings_as_notes

IDLE_S = 120  # a cluster's workers outlive a client that is killed, and would keep their processes for ever
_PR_SET_PDEATHSIG = 1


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
