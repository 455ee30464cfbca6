"""The machinery under the kernels: its cache, and doing without its tricks."""

import json
import os
import subprocess
import sys

import numba
import numpy as np

from mpd2d_env.compiler import cache, tricks
from mpd2d_env.kernels import kernel


def folder_for(source):
    cache._folder_for.cache_clear()
    return cache.writable_folder(str(source), "")


def test_a_change_to_any_source_beside_a_kernel_gives_it_a_new_cache(tmp_path):
    (tmp_path / "kernel.py").touch()
    (tmp_path / "callee.py").write_text("A = 1")
    before = folder_for(tmp_path / "kernel.py")
    assert folder_for(tmp_path / "kernel.py") == before
    (tmp_path / "callee.py").write_text("A = 2")
    assert folder_for(tmp_path / "kernel.py") != before


def test_an_install_that_cannot_be_written_to_caches_for_the_user_or_not_at_all(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "kernel.py").touch()
    blocked = tmp_path / "__pycache__"
    blocked.touch()  # a file in the folder's place stops root too
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    assert folder_for(tmp_path / "kernel.py").parent == tmp_path / "home" / "mpd2d"
    monkeypatch.setenv("XDG_CACHE_HOME", str(blocked))
    assert folder_for(tmp_path / "kernel.py") is None


def test_a_kernel_can_be_typed_at_a_prompt():
    exec("@kernel\ndef total(values): return values.sum()", names := {"kernel": kernel})
    assert names["total"](np.arange(4)) == 6


def test_a_trick_that_numba_refuses_is_left_out(monkeypatch):
    monkeypatch.setitem(tricks.NO_WRAPPERS, "an_option_that_is_gone", True)
    assert set(tricks.TRIALS) - set(tricks.passed_trials()) == {"no_wrappers", "link_only"}


SHARING = """
import numpy as np
from mpd2d_env.compiler import threads, tricks
from mpd2d_env.compiler.threads import NO_JOB, borrowed, finish_job, join, spin_wait, take_job
from mpd2d_env.kernels import inline, kernel

@inline
def square(number):
    return number * number

@kernel
def work(arrays, queue, calls, leads):
    join(calls, leads)
    (squares,) = borrowed(arrays)
    job = take_job(queue, len(squares), leads)
    while job != NO_JOB:
        squares[job] += square(job)
        finish_job(queue)
        job = take_job(queue, len(squares), leads)
    return spin_wait(queue, calls, len(squares), leads)

threads.share(work, ((squares := np.zeros(11, np.int64),),), 11, 3)
print([len(tricks.in_use()), squares.tolist()])
"""


def test_plain_numba_still_does_every_job_once_on_several_threads():
    settings = os.environ | {"MPD2D_TRICKS_OFF": "all"}
    plain = subprocess.run([sys.executable, "-c", SHARING], env=settings, capture_output=True)
    assert json.loads(plain.stdout) == [0, [job**2 for job in range(11)]]
