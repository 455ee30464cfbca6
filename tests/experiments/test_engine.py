"""Real workers, really killed: the tables always equal those of an unbroken run in one process."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import psutil
import pytest

from mpd2d_env import InputError
from mpd2d_experiments import evaluate

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")]

AGENTS = """
import ctypes, os, pathlib, resource, time
import numpy as np

HERE = pathlib.Path(__file__).parent

def gated(problem, rng):
    if (HERE / "hold").exists():
        (HERE / "hold").unlink()
        (HERE / f"pid-{os.getpid()}").touch()
        time.sleep(600)
    print("chatter")
    return np.random.random(len(problem.candidates)) < 0.5

def crashing(problem, rng):
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    ctypes.string_at(0)
"""
NAMES = "demm,troubled:gated"
OPTIONS = {"episodes": 2, "parameters": {"n_intervals": 3}, "optimum_every": 0}
COMMAND = f"evaluate --agents {NAMES} --episodes 2 --set n_intervals=3 --optimum-every 0 --out out".split()


@pytest.fixture
def unbroken(tmp_path, monkeypatch):
    """Afterwards the gated agent stalls once, in the first process that calls it."""
    (tmp_path / "troubled.py").write_text(AGENTS)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    table = timeless(evaluate(NAMES, jobs=0, **OPTIONS).episodes)
    (tmp_path / "hold").touch()
    yield table
    del sys.modules["troubled"]


def timeless(table):
    return table.drop(columns="decision_seconds")


def wait_for(condition):
    deadline = time.monotonic() + 300  # a first run compiles
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def stalled_worker():
    mark = wait_for(lambda: next(Path().glob("pid-*"), None))
    mark.unlink()
    return psutil.Process(int(mark.name.removeprefix("pid-")))


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_ctrl_c_and_kill_9_lose_nothing_and_leave_no_worker(unbroken):
    arguments = [sys.executable, "-m", "mpd2d_experiments", *COMMAND, "--jobs", "1"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    for ending, code, words in ((signal.SIGINT, 130, "Interrupted"), (signal.SIGKILL, -9, "1 of 4 tasks")):
        Path("hold").touch()
        with subprocess.Popen(arguments, env=environment, stderr=subprocess.PIPE, text=True) as command:
            try:
                worker = stalled_worker()
                finished = wait_for(lambda: next(Path("out/tasks").glob("setting*"), None))
                with pytest.raises(InputError, match="another run is writing"):
                    evaluate(NAMES, out="out", **OPTIONS)
                command.send_signal(ending)
                assert words in command.communicate(timeout=60)[1]
            finally:
                command.kill()
        assert command.returncode == code
        wait_for(lambda worker=worker: is_gone(worker))
    kept = finished.read_bytes()
    resumed = evaluate(NAMES, out="out", jobs=0, **OPTIONS)
    pd.testing.assert_frame_equal(timeless(resumed.episodes), unbroken, check_exact=True)
    assert finished.read_bytes() == kept


def test_two_jobs_give_the_same_tables_even_if_a_worker_is_killed(unbroken):
    with ThreadPoolExecutor() as background:
        running = background.submit(evaluate, NAMES, jobs=2, **OPTIONS)
        stalled_worker().kill()
    pd.testing.assert_frame_equal(timeless(running.result().episodes), unbroken, check_exact=True)


def test_a_crash_fails_its_episode_by_name_and_spares_the_rest(unbroken):
    with pytest.warns(RuntimeWarning, match="failed"):
        evaluation = evaluate("demm,troubled:crashing", jobs=1, **OPTIONS | {"episodes": 1})
    assert evaluation.failures == ["troubled:crashing, episode 0 (seed 0): its process crashed (SIGSEGV)"]
    assert evaluation.episodes["delivered_mbps"][0] == unbroken["delivered_mbps"][0]


def test_a_dask_cluster_gives_the_same_tables_even_if_it_loses_a_worker(unbroken):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, ThreadPoolExecutor() as background:
        running = background.submit(evaluate, NAMES, scheduler=cluster.scheduler_address, **OPTIONS)
        ours = stalled_worker()
        assert ours.ppid() in [nanny.pid for nanny in cluster.workers.values()]
        ours.parent().kill()
        episodes = running.result().episodes
    pd.testing.assert_frame_equal(timeless(episodes), unbroken, check_exact=True)
    assert is_gone(ours)
