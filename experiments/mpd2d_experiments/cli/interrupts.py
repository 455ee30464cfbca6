"""Ctrl-C ends a command within a second, wherever it is.

Python raises `KeyboardInterrupt` only between its own instructions, so not inside a long compiled call, and
some libraries swallow it. A thread therefore watches for the signal, and ends the process if the command has
not ended by itself. Nothing is lost, since every file is written whole or not at all.
"""

import atexit
import contextlib
import gc
import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator

INTERRUPTED = 130  # the exit code
GRACE_S = 0.5
_SHOW_CURSOR = b"\x1b[?25h\n"  # which a progress bar hides


@contextlib.contextmanager
def prompt_interrupts() -> Iterator[None]:
    """Leave the block with exit code 130 on Ctrl-C."""
    is_main = threading.current_thread() is threading.main_thread()
    try:
        with _watched() if is_main else contextlib.nullcontext():
            yield
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    finally:
        atexit.register(gc.freeze)  # Python's last collections take a second once torch is loaded


@contextlib.contextmanager
def _watched() -> Iterator[None]:
    signals, alarm = socket.socketpair()
    alarm.setblocking(False)
    ended = threading.Event()
    previous = signal.set_wakeup_fd(alarm.fileno(), warn_on_full_buffer=False)
    threading.Thread(target=_watch, args=(signals, ended), daemon=True).start()
    try:
        yield
    finally:
        ended.set()
        signal.set_wakeup_fd(previous)
        alarm.close()


def _watch(signals: socket.socket, ended: threading.Event) -> None:
    with signals:
        while number := signals.recv(1):
            is_ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler  # and not a debugger's
            if number[0] == signal.SIGINT and is_ours and not ended.wait(GRACE_S):
                with contextlib.suppress(OSError):
                    os.write(2, (_SHOW_CURSOR if os.isatty(2) else b"") + b"Interrupted.\n")
                os._exit(INTERRUPTED)
