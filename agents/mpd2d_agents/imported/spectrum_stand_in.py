"""The stand-in for sub-channels and power also gives the reward, `info` and outcome of the real network."""

import math
from typing import Any

from mpd2d_agents.imported.plain_stand_in import PlainStandIn
from mpd2d_env.spectrum import SpectrumOutcome, SpectrumProblem
from mpd2d_env.spectrum.observation import observation_space
from mpd2d_env.spectrum.outcome import named
from mpd2d_env.spectrum.problem import LocalProblem


class SpectrumStandIn(PlainStandIn):
    """This stand-in has no `true_problem`, and learns how a step went only from the next problem."""

    def __init__(self, problem: SpectrumProblem) -> None:
        self.config, self.radio = problem.config, problem.radio
        self.observation_space, self.action_space = observation_space(self.radio), self.radio.action_space()
        if isinstance(problem, LocalProblem):
            del self.observation_space.spaces["known_gains"]

    def last_outcome(self) -> SpectrumOutcome | None:
        return self._problem.last

    outcome = property(last_outcome)

    def action_for(self, allocation: Any) -> Any:
        return self._problem.action_for(allocation)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        return super().reset(seed=seed, options=options)[0], named()

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation = super().step(action)[0]
        if isinstance(self._problem, LocalProblem):  # No pair knows the network's reward or its metrics.
            return observation, math.nan, False, False, {}
        last = self.outcome
        return observation, last.reward if last else 0.0, False, False, dict(last.info) if last else named()
