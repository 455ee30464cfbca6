"""This package makes an agent of a user's Stable-Baselines3 (SB3) model, with its own wrappers."""
