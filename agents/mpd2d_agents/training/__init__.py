"""This package is behind `mpd2d train`.

A run's `settings` choose a recipe from a table such as that in `recipes`. The loop in `run` then plays the
recipe's stages, validates the agent, and keeps both in the run's `folder`.
"""
