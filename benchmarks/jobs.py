"""This measures how much faster two jobs are than one on a MILP sweep."""

import time
from collections.abc import Iterator

from benchmarks.ratios import Ratio
from mpd2d_experiments import evaluate


def two_against_one() -> Iterator[Ratio]:
    """Compare the wall-clock times from the call to the tables, the start of the workers included."""
    evaluate("milp", episodes=1, parameters={"n_intervals": 2}, jobs=1)  # compiles the kernels
    seconds, tables = {}, {}
    for jobs in (1, 2):
        started = time.perf_counter()
        evaluation = evaluate(
            "milp", episodes=30, sweep={"n_users": [30, 40, 50]}, time_limit_s=None, jobs=jobs
        )
        seconds[jobs] = time.perf_counter() - started
        tables[jobs] = evaluation.episodes.drop(columns="decision_seconds")
    assert tables[1].equals(tables[2])
    basis = f"{seconds[1]:.1f} and {seconds[2]:.1f} s for {len(tables[1])} episodes, with equal tables"
    yield Ratio("time of a MILP sweep, 1 job ÷ 2 jobs", seconds[1] / seconds[2], basis)
