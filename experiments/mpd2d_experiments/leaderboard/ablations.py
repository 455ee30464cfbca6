"""The graph policy's decoder and sampling without its network: what is left is what learning adds."""

from dataclasses import dataclass

import numpy as np

from mpd2d_baselines import Greedy, decode
from mpd2d_baselines.decoder.decoding import decode_by_parts
from mpd2d_env import Problem
from mpd2d_env.arrays import Allocation, Floats


@dataclass(frozen=True)
class RandomScores:
    """Every link is tried, in a random order."""

    fits_any_cell = True

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Allocation:
        return decode(problem, 1 - rng.random(len(problem.candidates)))


@dataclass(frozen=True)
class NoisyValues:
    """The best by `reward` of greedy's allocation and `samples - 1` on link values with log-normal noise.

    `by_parts` and `passes` are those of the graph policy.
    """

    samples: int
    noise: float
    reward: str = "dema"
    by_parts: bool = False
    passes: int = 1
    fits_any_cell = True

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Allocation:
        def sampler(shown: Problem, count: int) -> Floats:
            return shown.link_values() * rng.lognormal(0, self.noise, (count, shown.n_links))

        if self.by_parts:
            sampled = decode_by_parts(problem, sampler, self.samples - 1, self.passes)
        else:
            sampled = decode(problem, sampler(problem, self.samples - 1), self.reward)
        rivals = Greedy()(problem, rng).allocation, sampled
        return max(rivals, key=lambda allocation: problem.reward(allocation, self.reward))
