"""One agent's episode, played and measured. This is what a worker does."""

import contextlib
import functools
import math
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from numbers import Real
from typing import Annotated, Any

import numpy as np
from pydantic import Field, StrictFloat, TypeAdapter

from mpd2d_baselines import Agent, Decision, decide
from mpd2d_env import InputError
from mpd2d_env.families import Family
from mpd2d_env.readers.inputs import HeldInputs
from mpd2d_env.registration import MODE_SELECTION
from mpd2d_env.seeds import agent_generator
from mpd2d_env.tasks import OwnTask
from mpd2d_experiments.agents import is_built_in, seeded_agent
from mpd2d_experiments.evaluation.agent_specs import AgentSpec
from mpd2d_experiments.metrics.common import COUNTS
from mpd2d_experiments.metrics.declaring import NO_METRICS, RETURN, Step, Values, by_name, measured
from mpd2d_experiments.studies import STUDIES
from mpd2d_experiments.studies.study import Study

Result = dict[str, Any]  # an episode as it is stored: its intervals, its frames, and the rows of each ledger
_SOLVER_STREAM = 2  # The exact solver draws from this stream of a seed.
_INTERVALS = TypeAdapter(dict[str, Annotated[list[StrictFloat | None], Field(min_length=1)]])
_MEANS = TypeAdapter(dict[str, StrictFloat])
_stateless: dict[tuple[str, str], Agent] = {}  # the trained agents that can play again, by content and cell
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
        _, reward, terminated, truncated, info = env.step(problem.action_for(decision.allocation))
        is_over = terminated or truncated
        yield Step(problem, decision, env.last_outcome(), reward, seconds, info=info)


def as_columns(rows: list[dict[str, float]]) -> dict[str, list[float | None]]:
    """Return rows as the columns that JSON stores, with None in place of NaN."""
    names = dict.fromkeys(name for row in rows for name in row)
    return {
        name: [None if math.isnan(row.get(name, math.nan)) else row[name] for row in rows] for name in names
    }


def _numbers_in(info: Values) -> dict[str, float]:
    """Return the numeric keys of an `info`. An array counts with its mean, and {a: {b: 1}} gives a_b."""
    # Under "episode", Gymnasium's statistics repeat our return and length, beside a wall-clock time.
    nested = {
        key: _numbers_in(own) for key, own in info.items() if isinstance(own, dict) and key != "episode"
    }
    info = {f"{key}_{name}": value for key in nested for name, value in nested[key].items()} | dict(info)
    arrays = {key: own for key, own in info.items() if isinstance(own, np.ndarray | np.generic)}
    means = {key: own.mean() for key, own in arrays.items() if own.size and own.dtype.kind in "biuf"}
    return {str(key): float(own) for key, own in (dict(info) | means).items() if isinstance(own, Real)}


@dataclass(frozen=True)
class Episode:
    """The work of one task. Calling it plays the episode and returns its `Result`."""

    family: Family
    make: Callable[[], Any]  # gives the environment
    held: HeldInputs
    metric_sets: tuple[str, ...]  # the names of those that apply
    spec: AgentSpec
    seed: int
    optimum_every: int
    time_limit_s: float | None
    allow_pickle: bool
    keeps_frames: bool
    directory: str  # where relative paths and users' modules are looked for
    clock: Callable[[], float] | None = None  # times the decisions, in place of the wall clock

    def environment(self) -> Any:
        """Return a new environment at the start of this episode."""
        with contextlib.suppress(OSError):  # a cluster need not share this machine's folders
            os.chdir(self.directory)
        with self.held:
            env = self.make()
        env.reset(seed=self.seed)  # compiles the cell's kernels before the agents': see `Runner.head_start`
        STUDIES[self.family].prepare(env.unwrapped)
        return env

    def agent(self, env: Any) -> Agent:
        """Return a fresh agent that is warmed up, given the environment at the start of this episode."""
        if agent := _stateless.get(key := (self.spec.content, repr(env.config))):
            return agent
        agent = seeded_agent(lambda: self.spec.load(self.time_limit_s, self.allow_pickle), self.seed)
        if self.spec.files or _is_cold(self.spec.content, env.config):  # weights are loaded anew
            self.spec.warm_up(agent, env.problem())
        if self.spec.files and is_built_in(agent):
            _stateless[key] = agent
        return agent

    def __call__(self, watch: Callable[[Step], None] = lambda step: None) -> Result:
        study = STUDIES[self.family]
        agent = self.agent(env := self.environment())
        # A user's code sets itself up in its first decision, and a rehearsal could change its state.
        first_is_timed = self.spec.is_ours or is_built_in(agent) or study.n_intervals(env.config) == 1

        sets = [each for each in study.all_sets if each.name in self.metric_sets]
        metrics = by_name(sets).values()
        ledgers = [each.ledger() for each in sets if each.ledger]
        infos, added, has_own_reward = [], [], bool(getattr(env.unwrapped, "own_reward", None))
        at_reset = _numbers_in(env.view.info) if isinstance(env, OwnTask) else {}
        rows, frames, n_frames = [], [], study.most_frames(env.config) if self.keeps_frames else 0
        for interval, played in enumerate(play(env, agent, self.seed, self.family, self.clock)):
            seconds = played.seconds if interval or first_is_timed else math.nan
            step = replace(played, seconds=seconds, best=self._best(study, agent, played, interval))
            rows.append(measured(metrics, step))
            watch(step)
            infos.append(getattr(step.outcome, "info", {}))
            if isinstance(env, OwnTask):
                added.append(_numbers_in(step.info))
                has_own_reward |= env.view.extra_reward != 0
            for ledger in ledgers:
                rows[-1] |= ledger.book(step) or {}
            if interval < n_frames:
                frames.append(study.frame(step))
        for key in (key for key in at_reset if not any(key in own for own in (infos[0], *added))):
            added[0][key] = at_reset[key]
        # What wrappers add to `info` or change in it becomes a column, with a prefix if its name is taken.
        both = zip(added, infos, strict=False)
        changed = {key for own, ours in both for key in own if own[key] != ours.get(key)}
        taken = {*by_name(study.all_sets), *NO_METRICS, RETURN}
        for row, own in zip(rows, added, strict=False):
            row |= {"task_" * (key in taken) + key: own[key] for key in own if key in changed}
        # Any other key of `info` can rank the agents too.
        means = {key: float(np.mean([own[key] for own in infos])) for key in infos[0]}
        result = {"intervals": as_columns(rows), "frames": frames, "info": means}
        return result | {"own_reward": has_own_reward} | {each.name: each.rows() for each in ledgers}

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
    _MEANS.validate_python(result.get("info", {}))
    _list_of(study.frame_model or dict).validate_python(result.get("frames"))
    for ledger in filter(None, (each.ledger for each in study.all_sets)):
        rows = _list_of(list[StrictFloat | None]).validate_python(result.get(ledger.name, []))
        most = len(ledger.columns)
        if any(not most - len(ledger.needs) <= len(row) <= most for row in rows):
            raise ValueError("a ledger's rows should have its columns")


@functools.cache
def _list_of(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(list[kind])
