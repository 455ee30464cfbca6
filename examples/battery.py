"""A task of your own: sending by WiFi drains a battery, and every flat battery lowers the reward."""

import gymnasium as gym
import numpy as np

from mpd2d_agents import train_agent
from mpd2d_experiments import evaluate


class Battery(gym.Wrapper):
    def __init__(self, env, lasts):
        super().__init__(env)
        self.lasts, charge = lasts, gym.spaces.Box(0, 1, (env.unwrapped.config.n_users,))
        self.observation_space = gym.spaces.Dict({**env.observation_space, "charge": charge})

    def reset(self, **options):
        observation, info = self.env.reset(**options)
        self.charge = np.ones(self.observation_space["charge"].shape, np.float32)
        return observation | {"charge": self.charge.copy()}, info

    def step(self, action):
        entries = np.array(action).reshape(-1, 3)
        entries[self.charge == 0, 1] = 0  # A user with a flat battery cannot send by WiFi.
        observation, reward, terminated, truncated, info = self.env.step(entries.ravel())
        senders = [tx - 1 for tx, _, mode in self.env.unwrapped.links if mode == "outband"]
        self.charge[senders] = np.maximum(self.charge[senders] - 1 / self.lasts, 0)
        info = info | {"flat_share": np.mean(self.charge == 0)}
        observation = observation | {"charge": self.charge.copy()}
        return observation, reward - 10 * info["flat_share"], terminated, truncated, info


def task(lasts=8, **parameters):
    return Battery(gym.make("MPD2D-v0", **{"n_users": 20, "cell_radius_m": 60} | parameters), lasts)


if __name__ == "__main__":
    train_agent("runs/battery", env=task, steps=9600)
    print(evaluate(["runs/battery", "search", "demm", "cellular"], env=task, episodes=10, optimum_every=0))
