"""This example defines a path loss, a mobility model and a reward of your own.

From the checkout, any command takes them by name:

    mpd2d evaluate --set path_loss=examples.own_models:wall --set mobility=examples.own_models:commute
"""

import gymnasium as gym
import numpy as np

from mpd2d_env import Config, Outcome, Problem


def wall(positions_m: np.ndarray, config: Config) -> np.ndarray:
    """Return the loss in dB: one power law for all links, and 20 dB more through a wall along x = 50 m."""
    distances_m = np.linalg.norm(positions_m[:, None] - positions_m[None], axis=2)
    east = positions_m[:, 0] > 50
    return 30 + 35 * np.log10(np.maximum(distances_m, 1)) + 20 * (east[:, None] != east[None])


def commute(config: Config, rng: np.random.Generator) -> np.ndarray:
    """Everyone walks east along a street 30 m wide, and is in the cell while within 100 m of its middle."""
    starts_m = rng.uniform([-180, 40], [100, 70], (config.n_users, 2))
    times_s = config.interval_s * np.arange(config.n_intervals + 1)
    positions_m = starts_m + times_s[:, None, None] * [config.speed_mps, 0]
    positions_m[np.abs(positions_m[..., 0]) > 100] = np.nan
    return positions_m


def megabits_per_joule(problem: Problem, outcome: Outcome) -> float:
    """Return the delivered megabits per joule."""
    return outcome.delivered_mbps.sum() * problem.config.interval_s / max(outcome.energy_j, 1e-9)


if __name__ == "__main__":
    env = gym.make("MPD2D-v0", path_loss=wall, mobility=commute, reward=megabits_per_joule)
    env.reset(seed=0)
    _, reward, _, _, info = env.step(env.action_space.sample())
    print(f"{info['users_present']} users on the street got {reward:.2f} Mbit per joule")
