"""This module makes an agent of a loop that steps an environment.

For each problem, the loop is resumed and runs up to its next step. It has a thread of its own to keep its
place. That thread and the caller take turns, and never run at the same time.
"""

import contextlib
import queue
import sys
import threading
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from mpd2d_agents.imported.plain_stand_in import stand_in_for
from mpd2d_env import InputError, Problem
from mpd2d_env.arrays import Allocation

Loop = Callable[[Any], object]  # A loop plays an episode in the environment that it is given.


class LoopAgent:
    """An agent that runs `loop` once for each episode.

    If the loop keeps no state, the agent can also be asked about intervals out of order.
    """

    def __init__(self, loop: Loop, keeps_state: bool = True, knowledge: str = "central") -> None:
        self.loop, self.keeps_state, self.knowledge = loop, keeps_state, knowledge
        self._episode: _Episode | None = None

    def reset(self) -> None:
        """Forget the episode, so that the next problem starts one."""
        self._episode = None

    def stand_in(self, problem: Problem) -> Any:
        """Return the environment for an episode that starts with this problem, as its family has it."""
        return stand_in_for(problem)

    def __call__(self, problem: Problem, rng: np.random.Generator | None) -> Allocation:
        episode, self._episode = self._episode, None  # The episode is over if anything goes wrong.
        if episode is not None and problem.interval != episode.interval + 1:
            if self.keeps_state and problem.interval > 0:
                self._episode = episode
                raise InputError(
                    "this agent may keep state, so it decides an episode's intervals once each and in "
                    f"order: after interval {episode.interval} it got {problem.interval}; call its reset() "
                    "to start anew"
                )
            episode = None
        if episode is None:
            seed = 0 if rng is None else int(rng.integers(2**31))
            episode = _Episode(self.loop, self.stand_in(problem), seed)
        answer = episode.decide(problem)
        self._episode = episode
        return answer

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_episode": None}


class _Over(BaseException):
    """This exception unwinds a loop whose episode nobody will continue."""


class _Episode:
    def __init__(self, loop: Loop, env: Any, seed: int) -> None:
        self.interval = 0
        self._problems: queue.SimpleQueue[Problem | None] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[Allocation | BaseException] = queue.SimpleQueue()
        thread = threading.Thread(
            target=_run, args=(loop, env, seed, self._problems, self._answers), daemon=True
        )
        thread.start()
        weakref.finalize(self, _end, self._problems, thread)

    def decide(self, problem: Problem) -> Allocation:
        self.interval = problem.interval
        self._problems.put(problem)
        answer = self._answers.get()
        if isinstance(answer, BaseException):
            raise answer
        return answer


def _end(problems: queue.SimpleQueue[Any], thread: threading.Thread) -> None:
    problems.put(None)
    if thread is not threading.current_thread():
        thread.join(0.2)  # This lets the loop's `finally` blocks run before the next episode starts.


def _run(
    loop: Loop, env: Any, seed: int, problems: queue.SimpleQueue[Any], answers: queue.SimpleQueue[Any]
) -> None:
    def next_problem() -> Problem:
        if (problem := problems.get()) is None:
            problems.put(None)  # A loop that catches every exception may step again.
            raise _Over
        return problem

    def exchange(requested: Allocation) -> Problem:
        answers.put(requested)
        return next_problem()

    try:
        env.start(next_problem(), exchange, seed)
        torch = sys.modules.get("torch")
        # Whether torch tracks gradients is set per thread, so the caller's choice does not reach this one.
        with torch.no_grad() if torch else contextlib.nullcontext():
            loop(env)
        raise InputError(
            f"agent: its loop returned after {env.problem().interval} intervals, before the episode's end"
        )
    except _Over:
        pass
    except BaseException as error:
        answers.put(env.explained(error))
