"""Train a continuous-action algorithm on link scores, and let the decoder keep every action feasible."""

import gymnasium as gym
from stable_baselines3 import SAC

from mpd2d_agents import ScoresAsAction, agent_from_model
from mpd2d_baselines import decide

env = ScoresAsAction(gym.make("mpd2d_env:MPD2D-v0", n_users=10, cell_radius_m=40, max_neighbours=3))
model = SAC("MultiInputPolicy", env, gamma=0, buffer_size=1000, batch_size=32, seed=0).learn(150)

observation, _ = env.reset(seed=0)
scores, _ = model.predict(observation, deterministic=True)
problem = env.unwrapped.problem()
_, reward, _, _, info = env.step(scores)
print(f"{len(scores)} scores gave {len(env.unwrapped.links)} links with {info['repairs']} repairs")

decision = decide(agent_from_model(model), problem, env.np_random)  # as `mpd2d evaluate` would call it
print("the same links as an agent:", problem.links(decision.allocation) == env.unwrapped.links)
