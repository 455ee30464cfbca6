"""The agent that every other should beat."""

from dataclasses import dataclass

import numpy as np

from mpd2d_baselines.agent import Decision, repaired
from mpd2d_env import Problem
from mpd2d_env.model.actions import DOWNLINK, LTE, WIFI
from mpd2d_env.model.tables import ENB, OUTBAND


@dataclass(frozen=True)
class Random:
    """Draw each entry of the action uniformly among the choices that `action_masks()` allows, and repair."""

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Decision:
        tx, rx, mode = problem.candidates.T
        entries = np.where(tx == ENB, 3 * rx + DOWNLINK, 3 * tx + np.where(mode == OUTBAND, WIFI, LTE))
        lots = rng.random(len(entries))
        winning = rng.random(3 * (problem.n_users + 1))  # the lots of choosing nothing
        np.maximum.at(winning, entries, lots)
        return repaired(problem, Decision(lots == winning[entries]))
