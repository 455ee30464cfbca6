"""Measures how long a first run spends on compiling."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from benchmarks.ratios import Ratio
from benchmarks.stepping import FIRST_STEP

COMMAND = ["-m", "mpd2d_experiments"]
RUNS = {
    "a step": ["-c", FIRST_STEP],
    "a step with traffic": ["-c", FIRST_STEP.replace("MPD2D-v0", "MPD2D-Traffic-v0")],
    "`mpd2d evaluate`": [*COMMAND, "evaluate", "--episodes", "1", "--out", "results"],
    "`mpd2d train`": [*COMMAND, "train", "--self-imitation-steps", "1", "--validation-episodes", "1"],
}


def seconds_of(arguments: list[str], cache: str | None = None) -> float:
    """Time a run of Python with this cache of kernels, or else with an empty one."""
    with tempfile.TemporaryDirectory() as folder:
        cache = cache or folder
        settings = os.environ | {"NUMBA_CACHE_DIR": cache, "XDG_CACHE_HOME": cache}
        started = time.perf_counter()
        subprocess.run(
            [sys.executable, *arguments], cwd=folder, env=settings, check=True, capture_output=True
        )
        return time.perf_counter() - started


def compiling() -> Iterator[Ratio]:
    """Time each run with an empty cache, and then again with the cache that it has filled."""
    for name, arguments in RUNS.items():
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = (seconds_of(arguments, cache) for _ in range(2))
        basis = f"{cold:.1f} and {warm:.1f} s, so {cold - warm:.0f} s of compiling"
        yield Ratio(f"time of {name}, the first ÷ a later one", cold / warm, basis)
