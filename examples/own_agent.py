"""This example writes an agent of your own, and evaluates it beside DEMM.

Run it with `python examples/own_agent.py`, or from this folder with
`mpd2d evaluate --agents own_agent:best_wifi_first,demm`.
"""

import numpy as np

from mpd2d_env import MODES, Problem
from mpd2d_experiments import evaluate


def best_wifi_first(problem: Problem, rng: np.random.Generator) -> np.ndarray:
    """From the legacy allocation, switch on every WiFi link that still fits, the most valuable first."""
    allocation = problem.legacy()
    wifi = np.flatnonzero(problem.candidates[:, 2] == MODES.index("outband"))
    for link in wifi[np.argsort(-problem.link_values()[wifi])]:
        allocation[link] = True
        allocation[link] = not problem.violations(allocation)
    return allocation


if __name__ == "__main__":
    evaluation = evaluate([best_wifi_first, "demm", "cellular"], episodes=3, parameters={"n_intervals": 10})
    print(evaluation.summary[["agent", "share_of_optimum", "planned_mbps", "repairs"]].round(2))
