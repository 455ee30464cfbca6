"""One agent's episode, played and measured. This is what a worker does."""

import contextlib
import functools
import math
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field, StrictFloat, TypeAdapter

from mpd2d_baselines import Agent, Decision, decide
from mpd2d_env import InputError
from mpd2d_env.families import Family
from mpd2d_env.readers.inputs import HeldInputs
from mpd2d_env.registration import MODE_SELECTION
from mpd2d_env.seeds import agent_generator
from mpd2d_experiments.agents import is_built_in, seeded_agent
from mpd2d_experiments.evaluation.agent_specs import AgentSpec
from mpd2d_experiments.metrics.common import COUNTS
from mpd2d_experiments.metrics.declaring import Step, by_name, measured
from mpd2d_experiments.studies import STUDIES
from mpd2d_experiments.studies.study import Study

Result = dict[str, Any]  # an episode as it is stored: its intervals, its frames, and the rows of each ledger
_SOLVER_STREAM = 2  # The exact solver draws from this stream of a seed.
_INTERVALS = TypeAdapter(dict[str, Annotated[list[StrictFloat | None], Field(min_length=1)]])
_warmed: set[tuple[str, str]] = set()  # the agents that this process has warmed up, each with its cell


def play(
    env: Any,
    agent: Agent,
    seed: int,
    family: Family = MODE_SELECTION,
    clock: Callable[[], float] | None = None,
    rng: np.random.Generator | None = None,
) -> Iterator[Step]:
    """Yield the intervals of one episode. The seed gives the cell and, by default, the agent's generator."""
    env.reset(seed=seed)
    clock = clock or time.perf_counter
    rng, is_over = rng or agent_generator(seed), False
    while not is_over:
        problem, started = family.problem_for(env, agent), clock()
        decision = decide(agent, problem, rng)
        seconds = clock() - started
        problem = env.true_problem() if family.hides_the_present else problem  # by which it is judged
        _, reward, terminated, truncated, _ = env.step(problem.action_for(decision.allocation))
        is_over = terminated or truncated
        yield Step(problem, decision, env.last_outcome(), reward, seconds)


def as_columns(rows: list[dict[str, float]]) -> dict[str, list[float | None]]:
    """Return rows as the columns that JSON stores, with None in place of NaN."""
    return {name: [None if math.isnan(row[name]) else row[name] for row in rows] for name in rows[0]}


@dataclass(frozen=True)
class Episode:
    """The work of one task. Calling it plays the episode and returns its `Result`."""

    family: Family
    parameters: dict[str, Any]
    held: HeldInputs
    metric_sets: tuple[str, ...]  # the names of those that apply
    spec: AgentSpec
    seed: int
    optimum_every: int
    time_limit_s: float | None
    allow_pickle: bool
    keeps_frames: bool
    directory: str  # where relative paths and users' modules are looked for
    clock: Callable[[], float] | None = None  # It times the decisions, in place of the wall clock.

    def environment(self) -> Any:
        """Return a new environment at the start of this episode."""
        with contextlib.suppress(OSError):  # a cluster need not share this machine's folders
            os.chdir(self.directory)
        with self.held:
            env = self.family.make(self.parameters)
        env.reset(seed=self.seed)  # compiles the cell's kernels before the agents': see `Runner.head_start`
        STUDIES[self.family].prepare(env)
        return env

    def agent(self, env: Any) -> Agent:
        """Return a fresh agent that is warmed up, given the environment at the start of this episode."""
        agent = seeded_agent(lambda: self.spec.load(self.time_limit_s, self.allow_pickle), self.seed)
        if self.spec.files or _is_cold(self.spec.content, env.config):  # weights are loaded anew
            self.spec.warm_up(agent, env.problem())
        return agent

    def __call__(self, watch: Callable[[Step], None] = lambda step: None) -> Result:
        study = STUDIES[self.family]
        agent = self.agent(env := self.environment())
        # A user's code sets itself up in its first decision, and a rehearsal could change its state.
        first_is_timed = self.spec.is_ours or is_built_in(agent) or study.n_intervals(env.config) == 1

        sets = [each for each in study.all_sets if each.name in self.metric_sets]
        metrics = by_name(sets).values()
        ledgers = [each.ledger() for each in sets if each.ledger]
        rows, frames, n_frames = [], [], study.most_frames(env.config) if self.keeps_frames else 0
        for interval, played in enumerate(play(env, agent, self.seed, self.family, self.clock)):
            seconds = played.seconds if interval or first_is_timed else math.nan
            step = replace(played, seconds=seconds, best=self._best(study, agent, played, interval))
            rows.append(measured(metrics, step))
            watch(step)
            for ledger in ledgers:
                ledger.book(step)
            if interval < n_frames:
                frames.append(study.frame(step))
        return {"intervals": as_columns(rows), "frames": frames} | {
            each.name: each.rows() for each in ledgers
        }

    def _best(self, study: Study, agent: Agent, step: Step, interval: int) -> Decision | None:
        """Return the exact solver's answer to the agent's own problem, if it is asked in this interval."""
        if not self.optimum_every:
            return None
        if study.is_the_solver(agent, self.time_limit_s):
            return step.decision
        # Seeds take turns, so that first intervals, which are easier, count no more than the others.
        config = step.problem.config
        if (interval + self.seed) % min(self.optimum_every, study.n_intervals(config)):
            return None
        if (solver := study.exact_solver(self.time_limit_s)) is None:
            raise InputError("the optimum was asked for, and this worker has no exact solver")
        if _is_cold("the solver", config):  # compiling would use up its time limit
            study.warm_up(solver, config)
        return decide(solver, step.problem, np.random.default_rng([self.seed, _SOLVER_STREAM, interval]))


def _is_cold(agent: str, config: Any) -> bool:
    """Return whether this is the first time that this process is asked about the agent in such a cell."""
    count = len(_warmed)
    _warmed.add((agent, repr(config)))
    return len(_warmed) > count


def check_result(study: Study, result: Any) -> None:
    """Raise a `ValueError` if a stored episode lacks the shape that `Episode` gives it, and so is damaged."""
    if not isinstance(result, dict):
        raise ValueError("it should be a mapping")
    intervals = _INTERVALS.validate_python(result.get("intervals"))
    if len(set(map(len, intervals.values()))) != 1:
        raise ValueError("its columns should be equally long")
    if any(count is None or count % 1 for name in COUNTS for count in intervals.get(name, ())):
        raise ValueError("its counts should be whole numbers")
    _list_of(study.frame_model or dict).validate_python(result.get("frames"))
    for ledger in filter(None, (each.ledger for each in study.all_sets)):
        rows = _list_of(list[StrictFloat | None]).validate_python(result.get(ledger.name, []))
        if any(
            not len(ledger.columns) - len(ledger.needs) <= len(row) <= len(ledger.columns) for row in rows
        ):
            raise ValueError("a ledger's rows should have its columns")


@functools.cache
def _list_of(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(list[kind])
