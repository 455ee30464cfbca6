"""The random agent is the baseline that every other agent should beat."""

from dataclasses import dataclass

import numpy as np

from mpd2d_baselines.agent import Decision, repaired
from mpd2d_env import Problem


@dataclass(frozen=True)
class Random:
    """This agent draws each entry of the action uniformly from what `action_masks()` allows, and repairs."""

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Decision:
        """Draw an action, and repair it.

        Args:
            problem: The interval to decide.
            rng: The generator from which the action is drawn.

        Returns:
            A feasible decision, which counts the links that the repair changed.
        """
        entries = problem.action_entries()
        lots = rng.random(len(entries))
        # Each entry also draws a lot for choosing no link. The first three are the eNB's, and go unused.
        winning = rng.random(3 * (problem.n_users + 1))[3:]
        np.maximum.at(winning, entries, lots)
        return repaired(problem, Decision(lots == winning[entries]))
