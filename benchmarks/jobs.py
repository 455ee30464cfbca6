"""How much faster two jobs are than one on a MILP sweep. Run it on a machine that is otherwise idle."""

import json
import time

from mpd2d_experiments import evaluate


def measure(episodes: int = 12) -> dict:
    """Wall-clock seconds from the call to the tables, the start of the workers included."""
    evaluate("milp", episodes=1, parameters={"n_intervals": 2}, jobs=1)  # compiles the kernels
    seconds, tables = {}, {}
    for jobs in (1, 2):
        started = time.perf_counter()
        evaluation = evaluate(
            "milp", episodes=episodes, sweep={"n_users": [30, 40, 50]}, time_limit_s=None, jobs=jobs
        )
        seconds[jobs] = time.perf_counter() - started
        tables[jobs] = evaluation.episodes.drop(columns="decision_seconds")
    return {
        "episodes": len(tables[1]),
        "one_job_seconds": seconds[1],
        "two_jobs_seconds": seconds[2],
        "speedup": seconds[1] / seconds[2],
        "same_results": tables[1].equals(tables[2]),
    }


if __name__ == "__main__":
    print(json.dumps(measure(), indent=1))
