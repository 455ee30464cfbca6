"""Measures one agent on one seed of a board, in the same way for our rows and for a user's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from pydantic import StrictBool, StrictFloat, TypeAdapter

from mpd2d_baselines import Decision, cpu_seconds, decide
from mpd2d_env.families import KNOWLEDGE
from mpd2d_env.seeds import agent_generator
from mpd2d_experiments.evaluation.episode import Episode, as_columns
from mpd2d_experiments.metrics.common import SECONDS
from mpd2d_experiments.metrics.declaring import Step
from mpd2d_experiments.ranking.records import OF_EVERY_ROW, Measured
from mpd2d_experiments.ranking.replay import Replay

_COLUMNS = TypeAdapter(dict[str, list[StrictFloat | StrictBool | None]])


@dataclass(frozen=True)
class RankedEpisode:
    """Checks a recorded episode, and then measures an agent on its seed."""

    episode: Episode
    replay: Replay
    ranks_by_share: bool

    def __call__(self) -> Measured:
        states = self.replay.states(self.episode.environment(), self.episode.seed)
        return measure(self.episode, states if self.ranks_by_share else ())[0]


def measure(episode: Episode, states: Sequence[Any] = ()) -> tuple[Measured, list[Any]]:
    """Have an agent play its own episode and then decide any fixed states. Its actions are returned too."""
    steps: list[Step] = []
    # Other work on the machine disturbs the CPU time less than it does the clock.
    columns = replace(episode, keeps_frames=False, clock=cpu_seconds)(steps.append)["intervals"]
    columns["cpu_seconds"] = columns.pop(SECONDS)
    if knowledge := episode.spec.knowledge:
        columns["knowledge"] = [float(KNOWLEDGE.index(knowledge))] * len(steps)
    answers = [(step.problem, step.decision) for step in steps]
    if states:
        agent, rng = episode.agent(episode.environment()), agent_generator(episode.seed)
        answers = [(problem, decide(agent, problem, rng)) for problem in states]
    actions = [step.problem.action_for(step.decision.allocation) for step in steps]
    return columns | as_columns([_judged(*answer) for answer in answers]), actions


def check_columns(columns: Any, needed: set[str] = OF_EVERY_ROW) -> None:
    """Raise a `ValueError` for a stored table that is damaged."""
    checked = _COLUMNS.validate_python(columns)
    if not needed <= checked.keys() or len(set(map(len, checked.values()))) != 1:
        raise ValueError("should have all its columns, equally long")


def _judged(problem: Any, decision: Decision) -> dict[str, float]:
    bound = decision.bound if decision.bound is not None and math.isfinite(decision.bound) else math.nan
    z = problem.objective(decision.allocation)
    return {"z": z, "proved": decision.status == "optimal", "bound": bound}
