"""A wrapper turns sub-channels and power into the task of delivering a payload before a deadline.

Each pair has to deliver its payload within the episode, and falls silent once it has. The reward adds the
uplinks' rate to the pairs' progress, as is common in studies of vehicle-to-vehicle links.
"""

import gymnasium as gym
import numpy as np

import mpd2d_env  # noqa: F401 (registers the ids)


class PayloadBeforeDeadline(gym.Wrapper):
    def __init__(self, env, payload_mbit=1.0, uplink_weight=0.01):
        super().__init__(env)
        if env.unwrapped.config.power != "levels":
            raise ValueError("this wrapper silences a pair by the action 0, and so needs power='levels'")
        self.config, self.payload_mbit, self.uplink_weight = env.unwrapped.config, payload_mbit, uplink_weight
        left = gym.spaces.Box(0, 1, (self.config.n_pairs,), np.float32)
        self.observation_space = gym.spaces.Dict({**env.observation_space, "payload_left": left})

    def reset(self, **options):
        observation, info = self.env.reset(**options)
        self.left = np.ones(self.config.n_pairs)  # as shares of the payload
        return observation | {"payload_left": self.left.astype(np.float32)}, info | {"delivered_share": 0.0}

    def step(self, action):
        observation, _, terminated, truncated, info = self.env.step(np.where(self.left > 0, action, 0))
        sent_mbit = self.env.unwrapped.outcome.rates_mbps[-self.config.n_pairs :] * self.config.step_s
        progress = np.minimum(sent_mbit / self.payload_mbit, self.left)
        self.left = self.left - progress
        reward = float(progress.sum()) + self.uplink_weight * info["uplink_mbps"]
        info = info | {"delivered_share": float(np.mean(self.left == 0))}
        return (
            observation | {"payload_left": self.left.astype(np.float32)},
            reward,
            terminated,
            truncated,
            info,
        )


def delivered_share(payload_mbit, episodes=20):
    """Return the share of payloads that random actions deliver within 5 steps, which are 100 ms."""
    env, shares = PayloadBeforeDeadline(gym.make("MPD2D-Spectrum-v0", n_steps=5), payload_mbit), []
    env.action_space.seed(0)
    for seed in range(episodes):
        env.reset(seed=seed)
        truncated = False
        while not truncated:
            *_, truncated, info = env.step(env.action_space.sample())
        shares.append(info["delivered_share"])
    return np.mean(shares)


if __name__ == "__main__":
    for payload_mbit in (0.25, 1, 2):
        print(f"{payload_mbit} Mbit: {delivered_share(payload_mbit):.0%} of the payloads arrive in time")
