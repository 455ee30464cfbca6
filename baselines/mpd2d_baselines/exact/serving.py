"""This is the main loop of a solver process, which serves `Models` over standard input and output.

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


def serve(server: object) -> None:
    """Answer each (method, arguments) with (result, error, CPU seconds)."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # on Windows, where Ctrl-C reaches this process too
    inbox, answers = take_the_pipes()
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
