"""The machinery under the kernels: its cache, and doing without its tricks."""

import json
import os
import subprocess
import sys

import gymnasium as gym
import numba
import numpy as np
import pytest

from mpd2d_env.compiler import cache
from mpd2d_env.compiler.cache import digest_of
from mpd2d_env.compiler.jit import NOTICE, core_kernel, optional
from mpd2d_env.kernels import kernel, routine

pytestmark = pytest.mark.slow

SESSION = """
import importlib, pathlib, sys
sys.dont_write_bytecode = True
sys.path.append("library")
import helper, mine
answers = []
for factor in sys.argv[1:]:
    path = pathlib.Path(helper.__file__)
    path.write_text(path.read_text().partition("FACTOR =")[0] + f"FACTOR = {factor}")
    importlib.reload(helper), importlib.reload(mine)
    answers.append([mine.scaled(10), sum(mine.scaled.stats.cache_hits.values())])
print(answers)
"""


@pytest.fixture
def session(tmp_path):
    """Gives a helper one factor after another in a process. Returns each result, and if it was cached."""
    head = "from mpd2d_env.kernels import kernel, routine\n"
    body = "FACTOR * x if x < 99 else times(x - 1) + times(x - 2)"  # which cannot be copied into its caller
    (tmp_path / "library").mkdir()
    (tmp_path / "library/helper.py").write_text(f"{head}@routine\ndef times(x): return {body}\nFACTOR = 0")
    (tmp_path / "mine.py").write_text(f"{head}import helper\n@kernel\ndef scaled(x): return helper.times(x)")
    settings = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}

    def run(*factors):
        command = [sys.executable, "-c", SESSION, *map(str, factors)]
        return json.loads(subprocess.check_output(command, cwd=tmp_path, env=settings))

    return run


def test_a_kernel_follows_a_helper_that_is_edited_and_reloaded(session):
    assert session(2) == [[20, 0]]
    assert session(2, 3, 2, "3  # a comment") == [[20, 1], [30, 0], [20, 1], [30, 1]]
    assert session(4, 2, 3) == [[40, 0], [20, 1], [30, 1]]


def test_a_damaged_cache_is_compiled_again(session, tmp_path):
    session(2, 3, 4)
    damages = (
        lambda whole: b"",
        lambda whole: whole[:-99],
        lambda whole: whole[:999] + bytes(99) + whole[1098:],
    )
    for path, damage in zip(tmp_path.glob("__pycache__/*.kernel"), damages, strict=True):
        path.write_bytes(damage(path.read_bytes()))
    assert session(2, 3, 4, 2) == [[20, 0], [30, 0], [40, 0], [20, 1]]


def test_only_code_and_the_values_that_it_reads_decide_the_digest():
    def digest(source):
        exec(source + "\n@routine\ndef outer(x): return inner(x)", names := {"routine": routine, "np": np})
        return digest_of(names["outer"])

    source = 'TABLE = np.arange(3)\nOTHER = 1\n@routine\ndef inner(x):\n  "Text."\n  return TABLE[x] + 1'
    for old, new in (("Text", "Other words"), ("OTHER = 1", "# A remark\n\nOTHER = 2")):
        assert digest(source.replace(old, new)) == digest(source)
    for old, new in (("+ 1", "+ 2"), ("+ 1", "- 1"), ("+ 1", "+ 1.0"), ("(3)", "(3)[::-1]")):
        assert digest(source.replace(old, new)) != digest(source)


def test_an_install_that_cannot_be_written_to_caches_for_the_user_or_says_why_not(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    source, blocked = tmp_path / "kernel.py", tmp_path / "__pycache__"
    blocked.touch()  # a file in the folder's place stops root too
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    cache.store(source, "name", b"code")
    assert cache.load(source, "name") == b"code"
    assert (tmp_path / "home" / "mpd2d" / "name").exists()
    monkeypatch.setenv("XDG_CACHE_HOME", str(blocked))
    with pytest.warns(RuntimeWarning, match="cannot be kept .*__pycache__"):
        cache.store(source, "name", b"code")


def test_a_kernel_can_be_typed_at_a_prompt():
    exec("@kernel\ndef total(values): return values.sum()", names := {"kernel": kernel})
    assert names["total"](np.arange(4)) == 6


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


def test_plain_numba_still_does_every_job_once():
    settings = os.environ | {"MPD2D_TRICKS_OFF": "all"}
    plain = subprocess.run([sys.executable, "-c", SHARING], env=settings, capture_output=True)
    assert json.loads(plain.stdout) == [0, [job**2 for job in range(11)]]


def test_only_the_code_of_the_compilers_own_modules_decides_their_digest():
    source = b'"""Text."""\nclass A:\n  "Text."\n  def f(self):\n    "Text."\n    return "value"'
    assert cache.code_in(b"# A remark\n" + source.replace(b"Text", b"Other")) == cache.code_in(source)
    assert cache.code_in(source.replace(b"value", b"other")) != cache.code_in(source)


def test_a_core_kernel_neither_compiles_an_optional_routine_nor_hides_it_from_another_kernel():
    source = """
@routine
def halved(x: float) -> float: return x / 2
half = optional(halved)
@routine
def middle(x): return half(x) if 0 < x < 9 else x if x <= 0 else middle(x - 1) + middle(x - 2)
def outer(x): return middle(x)
"""
    exec(source, names := {"routine": routine, "optional": optional})
    core = core_kernel(names["outer"])
    assert (core(-1.0), names["halved"].signatures) == (-1, [])
    assert kernel(names["outer"])(3.0) == 1.5
    with pytest.raises(RuntimeError, match="compiled without halved"):
        core(3.0)


def test_an_edit_to_an_optional_routine_changes_the_digest_of_its_callers():
    def digest(body):
        source = f"@optional\n@routine\ndef inner(x) -> float: return {body}\ndef outer(x): return inner(x)"
        exec(source, names := {"routine": routine, "optional": optional})
        return digest_of(names["outer"])

    assert digest("x / 2") == digest("x / 2  # a remark") != digest("x / 3")


@pytest.mark.parametrize(
    "extra",
    [
        {"traffic": "files"},
        {"link_setup_s": 0.5},
        {"n_sites": 2},
        {"shadowing_db": 4},
        {"channel": "umi"},
        {"wifi_range_m": 30},
        {"initial_users": 5, "arrival_rate_per_s": 1},
        {"mean_stay_s": 4, "mean_flow_s": 4, "placement": "clustered", "memory": "none"},
    ],
    ids=str,
)
def test_a_cell_and_a_snapshot_of_it_find_every_routine_that_they_need(extra):
    env, papers = gym.make("MPD2D-v0", n_users=9, **extra), gym.make("MPD2D-v0", n_users=9, initial_users=9)
    env.reset(seed=0)
    env.step(env.action_space.sample())
    if "traffic" not in extra:  # a cell without traffic refuses a snapshot that has backlogs
        papers.reset(seed=0, options={"snapshot": env.unwrapped.snapshot()})
        papers.step(papers.action_space.sample())


PROGRAM = """
import multiprocessing, pathlib, sys
from mpd2d_baselines.processes import ChildProcess
from mpd2d_env.kernels import kernel

@kernel
def own(x):
    return x + 1

def ours(*_):
    import numpy as np
    from mpd2d_env.satisfaction import filter_series
    filter_series(np.ones(2), 1.1, 0), filter_series(np.ones(2, np.float32), 1.1, 0)

if __name__ == "__main__":
    if sys.argv[1].startswith("own"):
        own(1), ours()
    elif sys.argv[1] == "pool":
        with multiprocessing.get_context().Pool(2) as pool:
            pool.map(ours, range(2))
    else:
        for child in (ChildProcess(), ChildProcess()):
            for path in pathlib.Path(__file__).parent.glob("filter_series-*.kernel"):
                path.unlink()
            child.call(ours)
"""


def test_a_program_says_once_that_it_compiles_our_kernels(tmp_path):
    def said(how):
        settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
        done = subprocess.run([sys.executable, path, how], env=settings, capture_output=True, text=True)
        assert (done.returncode, done.stdout) == (0, "")
        return done.stderr.splitlines()

    (path := tmp_path / "program.py").write_text(PROGRAM)
    assert [said("pool"), said("children"), said("own, and ours from the cache")] == [[NOTICE], [NOTICE], []]


def test_a_first_docstring_changes_no_digest_and_swapped_constants_do():
    def digest(body):
        exec(f"def f(x):\n    {body}", found := {"__name__": "own"})
        return digest_of(found["f"])

    assert digest("x[0] = 2; x[1] = 3") == digest("'It fills x.'; x[0] = 2; x[1] = 3")
    assert digest("x[0] = 2; x[1] = 3") != digest("x[0] = 3; x[1] = 2")
