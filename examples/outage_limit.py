"""A Lagrange multiplier holds the uplinks' outage under a limit, while an agent maximises the summed rate.

The wrapper subtracts the multiplier times the outage from the reward. After each episode it raises the
multiplier if the outage was above the limit, and lowers it otherwise. Any learner can train on it. To be
quick, the agent here learns nothing: it takes the best of a few searches that weigh the uplinks differently.
"""

import gymnasium as gym
import numpy as np

from mpd2d_baselines.spectrum import Search
from mpd2d_env.spectrum import SpectrumProblem


class OutageLimit(gym.Wrapper):
    def __init__(self, env, limit=0.1, step_size=5.0):
        super().__init__(env)
        self.limit, self.step_size, self.multiplier, self.outages = limit, step_size, 0.0, []

    def reset(self, **options):
        if self.outages:
            excess = np.mean(self.outages) - self.limit
            self.multiplier, self.outages = max(self.multiplier + self.step_size * excess, 0.0), []
        return self.env.reset(**options)

    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        self.outages.append(info["uplink_outage_share"])
        return observation, reward - self.multiplier * self.outages[-1], terminated, truncated, info


def best_response(problem, multiplier, rng):
    """Return an allocation that earns much of the wrapper's reward, by the expected gains."""
    snapshot, is_uplink, options = (
        problem.snapshot(),
        np.arange(len(problem.weights)) < len(problem.fixed),
        [],
    )
    for uplink_weight in (1, 2, 4, 16):
        weighted = SpectrumProblem.from_snapshot(
            snapshot | {"weights": np.where(is_uplink, uplink_weight, 1)}
        )
        options.append(problem.score(Search(kicks=10)(weighted, rng)))
    return max(options, key=lambda own: own.reward - multiplier * own.info["uplink_outage_share"]).choices


def mean_outage(env, episodes):
    rng, outages = np.random.default_rng(0), []
    for seed in range(episodes):
        env.reset(seed=seed)
        truncated = False
        while not truncated:
            problem = env.unwrapped.problem()
            *_, truncated, info = env.step(problem.action_for(best_response(problem, env.multiplier, rng)))
            outages.append(info["uplink_outage_share"])
    return np.mean(outages[len(outages) // 2 :])  # once the multiplier has settled


if __name__ == "__main__":
    for limit in (1.0, 0.1):
        env = OutageLimit(gym.make("MPD2D-Spectrum-v0", reward="sum_rate", n_steps=10), limit)
        print(f"limit {limit:.0%}: outage {mean_outage(env, 100):.1%}, multiplier {env.multiplier:.1f}")
