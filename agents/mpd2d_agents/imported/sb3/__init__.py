"""A user's own Stable-Baselines3 model as an agent, under the wrappers that it was trained with."""
