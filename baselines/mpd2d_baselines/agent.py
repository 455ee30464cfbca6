"""The protocol that all agents share, `decide`, which checks their answers, and the random agent."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from mpd2d_env import InputError, Problem
from mpd2d_env.plugins import reset_method
from mpd2d_env.problem import Links


@dataclass(frozen=True, eq=False)
class Decision:
    """An agent's answer for one interval, together with what the agent knows of its quality.

    Attributes:
        allocation: A Boolean mask of shape (links,) over the problem's candidates. For sub-channels and power
            it is a sub-channel and watts for each pair.
        status: It is `optimal` only if that is proved, `time_limit` or `too_large` if an exact solver stopped
            short of a proof, `repaired` if the repair changed the answer, and otherwise `feasible`.
        bound: A proved upper bound on the objective z, or None if the agent has none.
        repairs: The number of links that the repair changed in the agent's own answer.
        repairs_by: Those links by constraint, as `Problem.repairs` counts them, or else nothing.
    """

    allocation: NDArray[Any]
    status: str = "feasible"
    bound: float | None = None
    repairs: int = 0
    repairs_by: Mapping[str, int] = field(default_factory=dict)


class Agent(Protocol):
    """Any callable that takes a problem and a random generator, and returns a decision."""

    def __call__(self, problem: Any, rng: np.random.Generator, /) -> Decision | Links | NDArray[Any]:
        """Decide which links are active in one interval.

        An agent that keeps state has a method `reset()` too, which `decide` calls as each episode starts.

        Args:
            problem: The interval to decide.
            rng: The only source of randomness that the agent may use.

        Returns:
            A `Decision`, a Boolean mask of shape (links,), or a list of (tx, rx, mode) links. For
            sub-channels and power it is a `Decision`, or a sub-channel and watts for each pair.
        """


def decide(agent: Agent, problem: Any, rng: np.random.Generator) -> Decision:
    """Ask an agent for its answer, and return it as the environment would apply it.

    Args:
        agent: The agent to ask. If it has a method `reset()`, that is called first in interval 0.
        problem: The interval to decide. The agent gets a copy, so it cannot change what it is judged by. With
            sub-channels, an agent whose `knowledge` is local gets only `problem.local()`.
        rng: The random generator that is passed to the agent.

    Returns:
        A decision whose allocation is feasible and is not the agent's own array. It counts any links that
        the repair changed.

    Raises:
        InputError: The answer is malformed, or its bound is below its own objective z.
    """
    if hasattr(agent, "reset") and problem.interval == 0 and (reset := reset_method(agent)):
        reset()
    is_local = hasattr(problem, "local") and getattr(agent, "knowledge", None) == "local"
    answer = agent(problem.local() if is_local else copy.deepcopy(problem), rng)
    try:
        given = answer if isinstance(answer, Decision) else Decision(answer)  # type: ignore[arg-type]
        allocation, bound = problem.allocation(given.allocation), given.bound
        bound = None if bound is None else float(bound)
        decision = Decision(allocation, str(given.status), bound, int(given.repairs), dict(given.repairs_by))
    except (TypeError, ValueError) as error:
        raise InputError(f"the agent's answer is malformed: {error}") from None
    decision = repaired(problem, decision)
    if decision.bound is not None:
        z = problem.objective(decision.allocation)
        if not decision.bound >= z - 1e-6 * abs(z):
            raise InputError(f"the agent's bound {decision.bound} is below the z of its own answer, {z}")
    return decision


def repaired(problem: Problem, decision: Decision) -> Decision:
    """Return the decision with its allocation made feasible, and with the changed links counted."""
    allocation = problem.repair(decision.allocation)
    changes = int(np.count_nonzero(allocation != decision.allocation))
    if changes == 0:
        return decision
    counts = problem.repairs(decision.allocation)
    repairs_by = {kind: count + decision.repairs_by.get(kind, 0) for kind, count in counts.items()}
    return Decision(allocation, "repaired", decision.bound, decision.repairs + changes, repairs_by)


def check_time_limit(seconds: float | None) -> None:
    """Refuse a time limit that is neither None nor a positive number of seconds."""
    if seconds is not None and not seconds > 0:
        raise InputError(f"time limit: should be a positive number of seconds, got {seconds}")


@dataclass(frozen=True)
class Random:
    """Draws each entry of the action uniformly from what `action_masks()` allows."""

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Decision:
        """Draw an action from `rng` and repair it. The decision counts the links that the repair changed."""
        entries = problem.action_entries()
        draws = rng.random(len(entries))
        # Each entry also has a draw for choosing no link. The first three are the eNB's, and go unused.
        winning = rng.random(3 * (problem.n_users + 1))[3:]
        np.maximum.at(winning, entries, draws)
        return repaired(problem, Decision(draws == winning[entries]))
