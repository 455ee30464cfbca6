"""This agent has a compiled part, in which each user takes its best WiFi link to a receiver that is free.

mpd2d evaluate --agents examples.own_kernel:agent,wifi
"""

import numpy as np

from mpd2d_env import Problem
from mpd2d_env.kernels import NONE, Allocation, Tables, kernel, link_value


@kernel
def add_wifi(p: Tables, active: Allocation) -> None:
    receives = np.zeros(len(p.nodes), np.bool_)
    for node in p.nodes:
        best, best_value = NONE, 0.0
        for slot in p.slots[node.first_slot : node.end_slot]:
            if slot.outband != NONE and not receives[slot.neighbour]:
                value = link_value(p.links[slot.outband], 0.0)
                if value > best_value:
                    best, best_value = slot.outband, value
        if best != NONE:
            active[best] = receives[p.links[best].rx] = True


def agent(problem: Problem, rng: np.random.Generator) -> Allocation:
    active = problem.legacy()
    add_wifi(problem.tables(), active)
    return active
