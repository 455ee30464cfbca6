"""An episode recorded as its seed and actions, which are far smaller than its states and give them all.

Two numbers of each state show whether a replay has reached the recorded one. They are compared with a
tolerance, where a hash would change with the last bit of another machine's arithmetic.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, Field, FiniteFloat, model_validator

from mpd2d_env import InputError

MISMATCH = "the replayed states are not the recorded ones"
Z_TOLERANCE = 1e-9  # relative
CHECKSUM_TOLERANCE = 1e-4  # absolute, since an observation has float32 numbers of about 1


class Replay(BaseModel):
    """One recorded episode. Each list has an entry for each interval."""

    actions: list[list[int | FiniteFloat]] = Field(min_length=1)
    z: list[FiniteFloat]
    """The objective that each action reached."""
    checksums: list[FiniteFloat]
    """A weighted sum of the observation that came before each action."""

    @classmethod
    def of(cls, env: Any, seed: int, actions: Sequence[Any]) -> Self:
        """Record the episode that these actions give in an unwrapped environment."""
        flat = [np.ravel(action).tolist() for action in actions]
        _, z, checksums = zip(*_played(env, seed, flat), strict=True)
        return cls(actions=flat, z=list(z), checksums=[round(each, 6) for each in checksums])

    def states(self, env: Any, seed: int) -> list[Any]:
        """Return the problem of each interval, or raise an `InputError` if one is not the recorded one."""
        problems = []
        try:
            for at, (problem, z, checksum) in enumerate(_played(env, seed, self.actions)):
                if not abs(checksum - self.checksums[at]) <= CHECKSUM_TOLERANCE:
                    raise ValueError("the observation differs")
                if not math.isclose(z, self.z[at], rel_tol=Z_TOLERANCE, abs_tol=Z_TOLERANCE):
                    raise ValueError(f"z is {z:.12g} and should be {self.z[at]:.12g}")
                problems.append(problem)
        except ValueError as error:
            raise InputError(f"{MISMATCH}: in interval {len(problems) + 1} of seed {seed}, {error}") from None
        return problems

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not len(self.actions) == len(self.z) == len(self.checksums):
            raise ValueError("its lists should be equally long")
        return self


def _played(env: Any, seed: int, actions: Sequence[Any]) -> Iterator[tuple[Any, float, float]]:
    """Yield the problem of each interval, the z of its action, and the checksum of its observation."""
    (observation, _), space = env.reset(seed=seed), env.action_space
    for left, action in zip(reversed(range(len(actions))), actions, strict=True):
        problem, checksum = env.problem(), _checksum(observation)
        played = np.array(action, space.dtype).reshape(space.shape)
        observation, _, terminated, truncated, _ = env.step(played)
        if (terminated or truncated) != (left == 0):
            raise ValueError(f"the episode should have {len(actions)} intervals")
        yield problem, float(env.last_outcome().objective), checksum


def _checksum(observation: Any) -> float:
    by_key = observation if isinstance(observation, Mapping) else {"": observation}
    parts = [by_key[key] for key in sorted(by_key)]
    values = np.concatenate([np.ravel(part) for part in parts], dtype=np.float64)
    return float((values * np.cos(np.arange(len(values)))).sum())
