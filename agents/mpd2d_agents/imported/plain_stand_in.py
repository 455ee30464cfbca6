"""This stand-in lets a user's policy play in any family of environments.

A *stand-in* is an environment that simulates nothing. Its intervals are problems that an agent is asked
about, and the actions that it is given become that agent's answers.
"""

from collections.abc import Callable
from typing import Any, Self

import gymnasium as gym

from mpd2d_env import InputError
from mpd2d_env.families import family_posing

MOST_RESETS = 100  # A wrapper that ended every episode at once would never let an interval be played.
Exchange = Callable[[Any], Any]  # It hands in an allocation, and waits for the next interval's problem.


class PlainStandIn(gym.Env[Any, Any]):
    """A stand-in with the spaces of the problem's own environment. Its reward is 0 and its `info` is empty.

    A family that needs more names a class with the same methods as its `stand_in`.
    """

    def __init__(self, problem: Any) -> None:
        real = family_posing(problem).make(problem.config)
        self.observation_space, self.action_space = real.observation_space, real.action_space
        self.config = problem.config

    @classmethod
    def for_problem(cls, problem: Any) -> Self:
        """Return the stand-in for an episode that starts with this problem."""
        return cls(problem)

    def start(self, problem: Any, exchange: Exchange, seed: int) -> None:
        """Take the episode's first problem, and the function that gives each later one."""
        self._problem, self._exchange, self._resets = problem, exchange, 0
        super().reset(seed=seed)

    def explained(self, error: BaseException) -> BaseException:
        """Return the error that the user should see in place of one that the policy raised."""
        return error

    def problem(self) -> Any:
        return self._problem

    def action_masks(self) -> Any:
        return self._problem.action_masks()

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        """Show the present problem again, since only the agent's caller can start another episode."""
        self._resets = one_more_reset(self._resets)
        return self._problem.observation(), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Answer the present problem, and return once the agent is asked about the next interval."""
        self._problem, self._resets = self._exchange(self._problem.requested_by(action)), 0
        return self._problem.observation(), 0.0, False, False, {}


def stand_in_for(problem: Any, trained_on: tuple[gym.Space[Any], gym.Space[Any]] | None = None) -> Any:
    """Return the stand-in of the problem's family. It must have any spaces that a policy was `trained_on`."""
    family = family_posing(problem)
    cell = (family.part("stand_in") if family.stand_in else PlainStandIn).for_problem(problem)
    if trained_on not in (None, (cell.observation_space, cell.action_space)):
        raise InputError(
            f"this agent was trained on other spaces than this environment of {family.name} has; it needs "
            "the family and the sizes of its training"
        )
    return cell


def one_more_reset(resets: int) -> int:
    """Count a reset within one interval, and refuse a loop that does nothing else."""
    if resets >= MOST_RESETS:
        raise InputError("agent: its loop or its wrappers keep resetting the environment, and never step it")
    return resets + 1
