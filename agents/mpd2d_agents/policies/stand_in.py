"""Makes an agent of a loop that steps an environment.

The loop is given a *stand-in*: an environment that simulates nothing. Its intervals are the problems that the
agent is asked about, and the actions that it gets become the agent's answers. The loop keeps its place in a
thread of its own, which runs only while the agent's caller waits.
"""

import contextlib
import copy
import queue
import sys
import threading
import warnings
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.envs.registration import EnvSpec

from mpd2d_env import Problem
from mpd2d_env.adapters.cell import CellView
from mpd2d_env.arrays import Allocation
from mpd2d_env.errors import InputError, InputWarning
from mpd2d_env.families import Family, family_posing
from mpd2d_env.plugins import load_models, reset_method, reward_from
from mpd2d_env.spaces import CELL_KEYS, EXTRA_KEYS
from mpd2d_env.tasks import flat_additions, flat_spaces, user_rows

Loop = Callable[[Any], object]  # plays an episode in the environment that it is given
MOST_RESETS = 100  # A wrapper that ended every episode at once would never let an interval be played.


class TrainedOn(NamedTuple):
    """The spaces of the environment that a policy was trained in, without its wrappers."""

    observations: gym.Space[Any]
    actions: gym.Space[Any] | None = None
    n_users: int | None = None  # given only if the policy fits any other number too

    def checked(self, problem: Any) -> gym.Space[Any]:
        """Refuse a problem that lacks what the policy saw, and return the space that it is to be shown."""
        family = family_posing(problem)
        (shown, actions), trained = family.spaces_of(problem), self.observations
        if not (isinstance(trained, spaces.Dict) and isinstance(shown, spaces.Dict)):
            check_space("observations", trained, shown, family)
            return trained
        if getattr(problem, "task", None):
            shown = spaces.Dict({**shown, **flat_spaces(problem.task.added)})
        for key in sorted(trained.keys() - {"present"}):  # Every cell can show that one.
            size, is_per_user = spaces.flatdim(trained[key]), self.n_users and key not in CELL_KEYS
            needed = size // self.n_users * problem.n_users if self.n_users and is_per_user else size
            if (given := spaces.flatdim(shown[key]) if key in shown.spaces else 0) != needed:
                raise _misfit(f"{needed} numbers under {key!r}", given or "none", family)
        if self.n_users:
            return spaces.Dict({key: shown[key] for key in shown if key in trained.spaces})
        check_space("actions", self.actions or actions, actions, family)
        return trained


def check_space(name: str, trained: gym.Space[Any], given: gym.Space[Any], family: Family) -> None:
    """Refuse a space of observations or actions that is not that of training."""

    def described(space: gym.Space[Any]) -> str:
        if isinstance(space, spaces.Box):
            return f"shape {space.shape} from {space.low.min():g} to {space.high.max():g}"
        return f"{type(space).__name__} of size {spaces.flatdim(space)}"

    if trained != given:
        raise _misfit(f"{name} of {described(trained)}", described(given), family)


def _misfit(trained: str, given: object, family: Family) -> InputError:
    return InputError(
        f"this agent was trained with {trained}, and here it would get {given}. It needs the "
        f"{family.shaping} of its training, and its wrappers, such as stacked frames: give those to "
        "agent_from_model, or a policy for one user to agent_from_user_policy, and in a command name that "
        "agent as module:object"
    )


def observation_in(space: gym.Space[Any], problem: Any) -> Any:
    """Return a problem's observation with just the keys of this space."""
    seen = problem.observation()
    if not isinstance(space, spaces.Dict):
        return seen
    seen |= flat_additions(problem.task) if getattr(problem, "task", None) else {}
    return {
        key: seen[key] if key in seen else np.ones(part.shape or (), np.float32)
        for key, part in space.items()
    }


class StandIn(CellView, gym.Env[Any, Any]):
    """An environment that shows a user's wrappers the agent's problems, with their rewards and masks."""

    def __init__(self, problem: Any, trained_on: TrainedOn | None = None) -> None:
        self.family = family_posing(problem)
        self._problem, self._config, self._outcome = problem, self.family.config_of(problem), None
        self.observation_space, self.action_space = self.family.spaces_of(problem)
        self.task: Any = getattr(problem, "task", None)
        self.added, self._shows_task = self.task and self.task.added, False
        if self.task and (trained_on is None or trained_on.observations == self.task.space):
            self.show_task()
        elif trained_on:
            self.observation_space = trained_on.checked(problem)
        self.spec = EnvSpec(next(iter(self.family.ids)))  # Wrappers look here for the limit of a `TimeLimit`.

    def show_task(self) -> None:
        """Give the observations, rewards and `info` of the user's task, and not those of the cell inside."""
        self._shows_task, self.observation_space = True, self.task.space

    def show_basic_keys(self) -> None:
        """Give only the keys of the observation that every cell has."""
        shown: Any = self.family.spaces_of(self._problem)[0]
        basic = {key: shown[key] for key in shown if key not in EXTRA_KEYS | {"present"}}
        self._shows_task, self.observation_space = False, spaces.Dict(basic)

    def start(self, exchange: Callable[[Any], Any], seed: int) -> None:
        """Take the function that hands in an allocation and waits for the next interval's problem."""
        self._exchange, self._resets = exchange, 0
        knows_all = "reward" in self.config.own_models and not self.family.hides_the_present
        self._own_rewards = load_models(self.config, "reward", 1) if knows_all else []
        for reward in self._own_rewards:
            reward.start_episode(seed)
        super().reset(seed=seed)

    def problem(self) -> Any:
        return self._problem

    def last_outcome(self) -> Any:
        return self._outcome

    @property
    def links(self) -> list[list[Any]]:
        return self.outcome.links if self.outcome else []

    @property
    def radio(self) -> Any:
        return self._problem.radio

    def action_masks(self) -> Any:
        return self._problem.action_masks()

    def render(self) -> None:
        return None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        """Show the present problem again, since only the agent's caller can start another episode."""
        if self._resets >= MOST_RESETS:
            raise InputError(
                "agent: its loop or its wrappers keep resetting the environment, and never step it"
            )
        self._resets, self._outcome = self._resets + 1, None
        if self._shows_task:
            return self._problem.task.observation, dict(self._problem.task.info)
        return observation_in(self.observation_space, self._problem), self.family.first_info(self._problem)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Answer the present problem, and return once the agent is asked about the next interval."""
        problem = self._problem
        self._problem, self._resets = self._exchange(problem.requested_by(action)), 0
        self._outcome, reward, info = self.family.step_between(problem, action, self._problem)
        if self._shows_task:
            task = self._problem.task
            return task.observation, task.reward, False, False, dict(task.info)
        for own in self._own_rewards:
            reward = reward_from(own, problem, self._outcome)
        return observation_in(self.observation_space, self._problem), reward, False, False, info


class LoopAgent:
    """An agent that runs `loop` once per episode. Without state, it can decide intervals out of order."""

    def __init__(
        self,
        loop: Loop,
        trained_on: TrainedOn | None = None,
        keeps_state: bool = True,
        knowledge: str = "central",
    ) -> None:
        self.loop, self._trained_on = loop, trained_on
        self.keeps_state, self.knowledge = keeps_state, knowledge
        self._episode: _Episode | None = None

    def reset(self) -> None:
        """Forget the episode, so that the next problem starts one."""
        self._episode = None

    def check_fit(self, problem: Any) -> None:
        """Raise an `InputError` if the spaces show that it cannot play the cell of this problem."""
        StandIn(problem, self._trained_on)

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
            episode = _Episode(self.loop, StandIn(problem, self._trained_on), seed)
        answer = episode.decide(problem)
        self._episode = episode
        return answer

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_episode": None}


class PolicyAgent(LoopAgent):
    """An agent whose loop plays `policy`. An experiment identifies it by that policy's weights."""

    def __init__(self, policy: Any, *of_the_loop: Any) -> None:
        super().__init__(*of_the_loop)
        self.policy = policy


@dataclass(frozen=True, eq=False)
class SharedPolicyAgent:
    """An agent that asks one policy about all users at once, and requests the links that they choose."""

    policy: Callable[[Any], Any]

    @property
    def knowledge(self) -> str:
        return getattr(self.policy, "knowledge", "local")

    def reset(self) -> None:
        if reset := reset_method(self.policy):
            reset()

    def __call__(self, problem: Any, rng: np.random.Generator) -> Any:
        view = family_posing(problem).role_view({})  # Only its spaces depend on the parameters.
        rows, width = user_rows(view, problem), getattr(self.policy, "width", 0)
        if getattr(problem, "task", None) and width == (plain := view.observe(problem)).shape[1]:
            rows = plain  # The policy was trained without the keys that the task adds.
        actions = self.policy(rows)
        actions = actions.detach().cpu().numpy() if hasattr(actions, "detach") else actions
        return problem.requested_by(view.action(problem, actions))


class _Over(BaseException):
    """Unwinds a loop whose episode nobody will continue."""


class _Episode:
    def __init__(self, loop: Loop, env: StandIn, seed: int) -> None:
        self.interval = 0
        self._problems: queue.SimpleQueue[Problem | None] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[Allocation | BaseException] = queue.SimpleQueue()
        arguments = loop, env, seed, self._problems, self._answers
        thread = threading.Thread(target=_run, args=arguments, daemon=True)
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
        thread.join(0.2)  # so that the loop's `finally` blocks run before the next episode starts


def _run(
    loop: Loop, env: StandIn, seed: int, problems: queue.SimpleQueue[Any], answers: queue.SimpleQueue[Any]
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
        env.start(exchange, seed)
        next_problem()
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
        answers.put(_explained(error, env))


def _explained(error: BaseException, env: StandIn) -> BaseException:
    """Return the error that a policy raised, with the cell named if that is the likely cause."""
    advice = f"It may need the {env.family.shaping} of its training"
    key = error.args[0] if isinstance(error, KeyError) and error.args else None
    if isinstance(key, str) and key in EXTRA_KEYS and key not in env.problem().observation():
        refusal = InputError(f"this agent reads {key!r}, which this cell does not show. {advice}")
        refusal.__cause__ = error
        return refusal
    if not isinstance(error, InputError) and any(word in str(error) for word in ("shape", "size")):
        error.add_note(f"{advice}.")
    return error


def for_one_episode(found: Any) -> Any:
    """Return the object to use for one episode: `found` itself if it can be reset, and otherwise a copy."""
    if reset_method(found):
        return found
    try:
        return copy.deepcopy(found)
    except Exception as error:  # Copying a user's object can raise anything.
        warnings.warn(
            f"{type(found).__name__} cannot be copied ({error}) and has no reset(), so any state that it "
            "keeps passes from episode to episode",
            InputWarning,
            stacklevel=2,
        )
        return found
