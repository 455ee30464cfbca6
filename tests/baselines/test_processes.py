"""Child processes: what they inherit, how they fail, and that none outlives its parent or makes noise."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

from mpd2d_baselines.processes import ChildProcess, CrashError

pytestmark = pytest.mark.slow

HEAD = """
import ctypes, multiprocessing, os, signal, sys, threading, time
from mpd2d_baselines.processes import ChildProcess
"""


@pytest.fixture
def start(tmp_path):
    """Starts a script that has no `__main__` guard, in a process group of its own."""

    def started(source):
        (tmp_path / "script.py").write_text(HEAD + source)
        (folder := tmp_path / "work").mkdir()
        (folder / "random.py").write_text("raise SystemExit('a file in the working directory was run')")
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        return subprocess.Popen(
            [sys.executable, "../script.py"], cwd=folder, text=True, start_new_session=True, **pipes
        )

    return started


def test_a_child_has_its_parents_path_and_folder_and_raises_what_it_raises(tmp_path, monkeypatch):
    (tmp_path / "own_module.py").write_text("ANSWER = 42")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path, ""])
    monkeypatch.setattr(sys, "stdout", None)
    child = ChildProcess([3, 4])
    assert child.call(lambda: (__import__("own_module").ANSWER, Path.cwd())) == (42, tmp_path)
    with pytest.raises(ZeroDivisionError):
        child.call(divmod, 1, 0)
    assert [child.ask("pop"), child.ask("pop"), child.call(os.getpid)] == [4, 3, child.pid]


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c_ends_a_call_even_if_a_library_has_asked_for_reads_to_go_on(tmp_path):
    def interrupt_and_work():
        time.sleep(0.1)
        os.kill(os.getppid(), signal.SIGINT)
        time.sleep(20)
        (tmp_path / "finished").touch()

    signal.siginterrupt(signal.SIGINT, False)  # as CBC does
    try:
        with pytest.raises(KeyboardInterrupt):
            ChildProcess().call(interrupt_and_work)
    finally:
        signal.siginterrupt(signal.SIGINT, True)
    assert not (tmp_path / "finished").exists()


@pytest.mark.parametrize(
    ("ending", "call"), [("SIGTERM", (signal.raise_signal, signal.SIGTERM)), ("exit code 3", (os._exit, 3))]
)
def test_a_crash_says_how_the_child_ended(ending, call):
    child = ChildProcess()
    for _ in range(2):
        with pytest.raises(CrashError, match=ending):
            child.call(*call)


def test_a_child_outlives_the_thread_that_made_it_and_another_thread_can_kill_it():
    with ThreadPoolExecutor(1) as pool:
        child = pool.submit(ChildProcess).result()
    child.call(time.sleep, 0.1)
    with ThreadPoolExecutor(1) as pool:
        sleeping = pool.submit(child.call, time.sleep, 99)
        child.kill()
        assert isinstance(sleeping.exception(), CrashError)


def test_a_child_that_is_dropped_ends():
    child = ChildProcess()
    process = psutil.Process(child.pid)
    del child
    assert not psutil.wait_procs([process], timeout=20)[1]


def test_daemons_and_forks_have_children_and_a_child_leaves_input_and_output_alone(start):
    program = start("""
child = ChildProcess()
daemon = multiprocessing.get_context("fork").Process(target=lambda: ChildProcess().call(int), daemon=True)
daemon.start(), daemon.join()
if not os.fork():
    sys.exit(ChildProcess().call(int))
child.call(print, "aside")
print(daemon.exitcode, os.wait()[1], child.call(os.read, 0, 9), input())
""")
    assert program.communicate("typed\n", timeout=60) == ("0 0 b'' typed\n", "aside\n")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends code that holds the interpreter's lock")
@pytest.mark.parametrize("victim", ["parent", "child"])
def test_kill_9_leaves_no_orphan_and_no_noise(start, victim):
    program = start("""
def nested():
    def stuck():
        print(os.getppid(), file=sys.stderr, flush=True)
        ctypes.PyDLL(None).sleep(99)
    ChildProcess().call(stuck)
try:
    ChildProcess().call(nested)
except RuntimeError as error:
    print(error)
""")
    child = int(program.stderr.readline())
    os.kill(program.pid if victim == "parent" else child, signal.SIGKILL)
    said = "" if victim == "parent" else "its process crashed (SIGKILL)\n"
    assert program.communicate(timeout=20) == (said, "")  # an orphan would hold the pipes open


@pytest.mark.parametrize("ending", ["sys.exit(0)", "os._exit(0)"])
def test_ctrl_c_while_children_start_prints_nothing(start, ending):
    program = start(f"""
try:
    print(flush=True)
    while True:
        ChildProcess()
except KeyboardInterrupt:
    {ending}
""")
    program.stdout.readline()
    time.sleep(0.4)
    os.killpg(program.pid, signal.SIGINT)
    assert program.communicate(timeout=20) == ("", "")
