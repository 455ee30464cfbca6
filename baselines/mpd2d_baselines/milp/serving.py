"""The main loop of a solver process, which puts a server's `Models` behind standard input and output.

It runs as a script. Neither it nor a server imports anything of MPD2D, so that it starts quickly.
"""

import importlib.util
import os
import pickle
import queue
import signal
import sys
import threading
import time
from typing import Any, BinaryIO


def serve(server: object) -> None:
    """Answer each (method, arguments) with (result, error, CPU seconds)."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # on Windows, where Ctrl-C reaches this process too
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # solvers print in spite of being told not to
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    while True:
        (method, arguments), started = inbox.get(), time.process_time()
        try:
            result, error = getattr(server, method)(*arguments), None
        except Exception as raised:
            result, error = None, f"{type(raised).__name__}: {raised}"
        pickle.dump((result, error, time.process_time() - started), answers)
        answers.flush()


def _listen(requests: BinaryIO, inbox: queue.SimpleQueue[Any]) -> None:
    """End this process, even in the middle of a solve, as soon as its caller is gone."""
    try:
        while True:
            inbox.put(pickle.load(requests))
    finally:
        os._exit(0)


if __name__ == "__main__":
    spec = importlib.util.spec_from_file_location("server", sys.argv[1])
    assert spec
    assert spec.loader
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    serve(module.Models())
